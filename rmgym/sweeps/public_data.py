"""Other people's files that a suite plays: where to get them, and whether they are the same."""

import zlib
from pathlib import Path
from zipfile import BadZipFile, ZipFile

from rmgym.core import InputError, error_context
from rmgym.sweeps.provenance import digest_of
from rmgym.system import read_bytes

_MOST_BYTES = 2**25
_SOURCES = {
    "topaloglu": "the 24 files rm_200_*.txt that H. Topaloglu publishes with his paper in"
    " Operations Research 57(3), 2009",
    "hotel": "hotel_bookings.csv, zipped or not: the one table of both hotels of Antonio,"
    " de Almeida and Nunes, doi:10.1016/j.dib.2018.11.126",
}


def how_to_get(name: str) -> str:
    folder = name.partition("/")[0]
    return f"put in DATA/{folder} {_SOURCES[folder]}; then pass --data DATA"


def checked_file(folder: Path, name: str, digest: str) -> Path:
    """Return the file, or the zip that holds it, if it has this SHA-256."""
    paths = [folder / name, folder / f"{name}.zip"]
    if not (path := next(filter(Path.is_file, paths), None)):
        raise InputError(f"{paths[0]} is missing; {how_to_get(name)}")
    with error_context(path):
        content = read_bytes(path, _MOST_BYTES) if path == paths[0] else _unzipped(path)
        found = digest_of(content.replace(b"\r\n", b"\n"))
        if found != digest:
            raise InputError(f"is not the suite's file: its SHA-256 is {found}, not {digest}")
    return path.resolve()


def _unzipped(path: Path) -> bytes:
    try:
        with ZipFile(path) as archive, archive.open(path.stem) as member:
            return member.read(_MOST_BYTES)
    except (BadZipFile, EOFError, KeyError, OSError, RuntimeError, zlib.error):
        raise InputError(f"is not a zip from which {path.stem} can be read") from None
