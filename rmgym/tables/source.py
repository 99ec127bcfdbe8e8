"""Opening a table's file as a grid of cells, and the options that users set for reading it.

The file's content, and not its name, shows whether it is text, a workbook or a zip.
"""

import io
import zlib
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal
from zipfile import BadZipFile, ZipFile

from pydantic import BeforeValidator, Field

from rmgym.core import InputError, Items, Params, limits, unknown
from rmgym.system import decode, read_bytes, setting
from rmgym.tables.delimited import split
from rmgym.tables.grid import TABLE_BYTES, Grid, choose_one
from rmgym.tables.workbook import WORKBOOK_PART, read_sheet

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".zip")

# The first bytes of a zip (with members, or empty), and of an .xls or encrypted Office file.
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Members that show a zip to be an .xlsb, OpenDocument or Apple Numbers file.
_OTHER_WORKBOOKS = {"xl/workbook.bin", "content.xml", "Index/Document.iwa"}


def _listed(given: Any) -> Any:
    """Split a text at its commas. Anything else is returned as it is."""
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else given


#: Lets a list of columns be written as `a,b,c`.
COMMAS_MAKE_A_LIST = BeforeValidator(_listed)


class TableOptions(Params):
    """How to read a table. What is left as None is worked out from the file."""

    decimal: Literal[".", ","] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    #: Whether a first row of numbers, such as pandas' 0, 1, 2, is a header.
    header: Annotated[bool, Field(strict=True)] | None = None
    encoding: str | None = None
    #: A workbook's sheet, or a zip's member.
    sheet: str | None = None
    #: Columns to treat as if the file did not have them.
    ignore: Annotated[Items[str], COMMAS_MAKE_A_LIST] | None = None

    def flag_to_ignore(self, column: str, within: str = "") -> str:
        """Return the command-line flag that adds a column to `ignore`."""
        is_alone = not self.ignore and "," not in column
        return setting(f"{within}ignore", column if is_alone else [*(self.ignore or ()), column])


def read_grid(path: Path, options: TableOptions) -> Grid:
    """Return the cells of a text file, of a workbook's sheet, or of a zip's member."""
    data = read_bytes(path, TABLE_BYTES)
    if data.startswith(_OLD_OFFICE):
        raise InputError("is an .xls workbook or has a password; save it as plain .xlsx or CSV")
    if not data.startswith(_ZIP):
        return _from_text(data, options)
    try:
        return _from_zip(data, options)
    except (BadZipFile, EOFError, zlib.error):
        raise InputError("is cut off or damaged: it cannot be unzipped") from None


def _from_zip(data: bytes, options: TableOptions) -> Grid:
    """Return the cells of an .xlsx workbook, which is a zip too, or of a zipped text file."""
    archive = ZipFile(io.BytesIO(data))
    if _OTHER_WORKBOOKS.intersection(archive.namelist()):
        raise InputError("is a kind of workbook that is not read; save it as .xlsx or CSV")
    is_workbook = WORKBOOK_PART in archive.namelist()
    parts = archive.infolist() if is_workbook else [archive.getinfo(_member(archive, options))]
    size = sum(part.file_size for part in parts)
    limits.require_at_most(size, TABLE_BYTES, "bytes when unzipped")
    if is_workbook:
        return read_sheet(data, archive, options.sheet)
    try:
        with archive.open(parts[0].filename) as member:
            data = member.read(size)  # no more than the size that was checked
    except RuntimeError:
        raise InputError("has a password or an unusual compression; unzip it first") from None
    if data.startswith((*_ZIP, _OLD_OFFICE)):
        raise InputError("holds a workbook or another zip; unzip it first")
    return _from_text(data, options)


def _member(archive: ZipFile, options: TableOptions) -> str:
    """Return the name of the member that `sheet` asks for, or else of the zip's only table."""
    paths = {name: PurePosixPath(name) for name in archive.namelist() if not name.endswith("/")}
    files = [name for name, path in paths.items() if not path.name.startswith(".")]
    if options.sheet is None:
        tables = [name for name in files if paths[name].suffix.lower() in TABLE_SUFFIXES] or files
    else:
        tables = [name for name in files if name == options.sheet] or [
            name for name in files if options.sheet in (paths[name].name, paths[name].stem)
        ]
        if not tables:
            raise unknown("member", options.sheet, files)
    if not tables:
        raise InputError("is an empty zip")
    if len(tables) > 1:
        raise choose_one("holds several tables", tables[:10])
    return tables[0]


def _from_text(data: bytes, options: TableOptions) -> Grid:
    return split(decode(data, options.encoding), options.decimal)
