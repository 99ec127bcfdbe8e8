"""Reading users' files, writing outputs atomically, and the header of each stored format."""

import hashlib
import json
import os
import platform
import re
import shutil
import tempfile
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from importlib import metadata
from itertools import chain, count
from pathlib import Path
from typing import Any

from rmgym.inputs import limits
from rmgym.inputs.errors import InputError

# `write_together` writes into the subfolder _DRAFT, and commits by renaming it to _WRITTEN.
_DRAFT = ".rmgym-draft"
_WRITTEN = ".rmgym-written"

#: The SHA-256 of each file that this process has read as an input, by its resolved path.
INPUTS: dict[Path, str] = {}
_OUTPUTS: set[Path] = set()


_PACKAGES = "rmgym gymnasium numpy numba scipy highspy stable-baselines3 torch"


def read_text(path: Path) -> str:
    """Return the text of a UTF-8 file that has no `encoding` setting, such as a scenario file."""
    return decode(read_bytes(path, limits.FILE_BYTES), remedy="save it as UTF-8")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a file of at most `limit` bytes, and record it in `INPUTS`."""
    try:
        limits.require_at_most(path.stat().st_size, limit, "bytes in the file")
        with path.open("rb") as file:
            data = file.read(limit + 1)  # a pipe states no size
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    limits.require_at_most(len(data), limit, "bytes in the file")
    INPUTS[path.resolve()] = hashlib.sha256(data).hexdigest()
    return data


def decode(
    data: bytes,
    encoding: str | None = None,
    remedy: str = 'save it as UTF-8, or set `encoding` to its own, such as "cp1252" or "utf-16"',
) -> str:
    """Decode UTF-8, or `encoding` if given, and normalise spaces and line ends."""
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try one such as 'cp1250'") from None
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(f"is not text in {encoding or 'UTF-8'}, or is cut off; {remedy}")
    text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    # Joined files have a byte-order mark in the middle, and old programs end theirs with Ctrl-Z.
    return text.replace("\xa0", " ").replace("\ufeff", "").removesuffix("\x1a")


def parse_json(text: str) -> dict[str, Any]:
    """Return the object that `text` holds."""
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is cut off or is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError("should hold one JSON object, {...}")
    return content


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is cut off or is not valid TOML: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object's pairs as a dict, and refuse a key that is given twice."""
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise InputError(f"key {key!r} is given {times} times")
    return dict(pairs)


def require_suffix(path: str | os.PathLike[str], *suffixes: str) -> Path:
    """Return the path of an output, or refuse it if it ends in none of these suffixes."""
    if (path := Path(path)).suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{path} should be a {' or '.join(suffixes)} file")
    return path


def require_writable(path: Path) -> None:
    """Refuse an output that would replace an input, or whose folder cannot be written."""
    if path.exists() and path.resolve() not in _OUTPUTS:
        # The loop raises at the first input that is the same file as `path`.
        for _ in filter(path.samefile, filter(Path.exists, INPUTS)):
            raise InputError(f"{path} was read as an input, so nothing may write over it")
    with writing_to(path), tempfile.TemporaryFile(prefix=".rmgym-", dir=path.parent):
        pass


def unused_name(path: Path) -> Path:
    """Return the path, or if that exists the first of name-2, name-3, ... that does not."""
    numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(each for each in chain([path], numbered) if not each.exists())


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that an interruption leaves the old one in place."""
    require_writable(path)
    _OUTPUTS.add(path.resolve())
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    with writing_to(path):
        try:
            _write_to_disk(draft, content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_together(folder: Path, files: Mapping[str, bytes]) -> None:
    """Change all of these files or none, as `read_together` sees them. An empty one is deleted.

    They are written apart, take effect by one renaming, and are then moved to their places. The
    caller holds the folder's lock.
    """
    draft = folder / _DRAFT
    with writing_to(folder):
        finish_writing(folder)
        try:
            for name, content in files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                _write_to_disk(draft / name, content)
            draft.replace(folder / _WRITTEN)
        finally:
            finish_writing(folder)


def finish_writing(folder: Path) -> None:
    """Complete a `write_together` that had taken effect, and drop one that had not."""
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)
    for path in sorted((written := folder / _WRITTEN).rglob("*")):
        place = folder / path.relative_to(written)
        if path.is_dir():
            place.mkdir(exist_ok=True)
        elif path.stat().st_size:
            path.replace(place)
        else:
            place.unlink(missing_ok=True)
            path.unlink()
    shutil.rmtree(written, ignore_errors=True)


def read_together(folder: Path, *names: str) -> dict[str, bytes]:
    """Return the files of these names that exist, all as of one `write_together`."""

    def read(name: str) -> bytes:
        for path in (folder / _WRITTEN / name, folder / name):
            try:
                return path.read_bytes()
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise InputError(f"{name} cannot be read: {error.strerror}") from None
        return b""

    # Another process may be saving, so read until two readings agree.
    files = None
    while (latest := {name: read(name) for name in names}) != files:
        files = latest
    return {name: content for name, content in latest.items() if content}


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn an OSError into an InputError that names the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


def _write_to_disk(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could keep the new name and lose the content


def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the installed packages that results depend on."""
    versions = {"python": platform.python_version()}
    for name in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def header(kind: str, version: int) -> dict[str, Any]:
    """Return the keys that start a stored file: its format and that format's version."""
    return {"format": f"rmgym-{kind}", "version": version}


def check_header(content: Mapping[str, Any], kind: str, newest: int) -> None:
    """Refuse content that is not an rmgym file of this kind, or that a later release wrote."""
    version = content.get("version")
    if content.get("format") != f"rmgym-{kind}" or not isinstance(version, int):
        raise InputError(f"is not an rmgym {kind}")
    if version > newest:
        raise InputError(
            f"has {kind} format {version}, and this rmgym reads up to {newest}; upgrade rmgym"
        )
