"""Splitting a file into a grid of cells, before anything is known of its header or its meaning.

The file's content, and not its name, shows whether it is text, a workbook or a zip.
"""

import csv
import io
import re
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple
from zipfile import BadZipFile, ZipFile

import numpy as np

from rmgym.core import InputError, Ints, Question, limits
from rmgym.readers.tables.table import TableOptions
from rmgym.readers.tables.workbook import chosen_sheet, read_sheet
from rmgym.system import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".zip")

# The first bytes of a zip (with members, or empty), and of an .xls or encrypted Office file.
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
# Members that show a zip to be an .xlsb, OpenDocument or Apple Numbers file.
_OTHER_WORKBOOKS = {"xl/workbook.bin", "content.xml", "Index/Document.iwa"}
_DELIMITERS = "\t;|,"  # the comma last, as it is also found within cells
# A control character that text is not expected to hold, so that each line stays a single cell.
_NO_DELIMITER = "\x1f"
# Excel's way to name the delimiter: a first line such as sep=;
_DECLARATION = re.compile(r'"?sep=([\t -~])"?[\t;, ]*(?=\n)', re.IGNORECASE)
_SAMPLE_LINES = 500


class Grid(NamedTuple):
    """All the cells of a file or a sheet, with titles, headers and empty rows still among them."""

    #: Columns of categorical text. The index is the line on which each row begins, from 1.
    cells: "pd.DataFrame"
    #: How many cells each row has in the file, counting empty ones.
    widths: Ints
    #: None for a sheet.
    delimiter: str | None = None


def read_grid(path: Path, options: TableOptions) -> Grid:
    """Return the cells of a text file, of a workbook's sheet, or of a zip's member."""
    data = read_bytes(path, limits.TABLE_BYTES)
    try:
        if data.startswith(_ZIP):
            archive = ZipFile(io.BytesIO(data))
            size = sum(member.file_size for member in archive.infolist())
            limits.require_at_most(size, limits.TABLE_BYTES, "bytes when unzipped")
            if "xl/workbook.xml" in archive.namelist():
                cells = read_sheet(archive, options.sheet)
                return Grid(cells.apply(_trimmed), np.full(len(cells), cells.shape[1]))
            data = _member(archive, options.sheet)
    except (BadZipFile, EOFError, zlib.error, RuntimeError):
        raise InputError("cannot be unzipped: it is cut off, damaged or has a password") from None
    if data.startswith((*_ZIP, _OLD_OFFICE)):
        raise InputError("is an .xls workbook, or is zipped twice; save it as plain .xlsx or CSV")
    try:
        text = decode(data, options.encoding)
    except InputError as error:
        offers = {f"If it is in {name}": {"encoding": name} for name in ("cp1252", "utf-16")}
        raise Question(str(error), {} if options.encoding else offers) from None
    return _split(text, options.decimal)


def _member(archive: ZipFile, wanted: str | None) -> bytes:
    """Return the member that is `wanted`, or else the zip's only table."""
    if _OTHER_WORKBOOKS.intersection(archive.namelist()):
        raise InputError("is a kind of workbook that is not read; save it as .xlsx or CSV")
    paths = [PurePosixPath(each.filename) for each in archive.infolist() if not each.is_dir()]
    paths = [path for path in paths if not path.name.startswith(".")]
    tables = [path for path in paths if path.suffix.lower() in (".csv", ".tsv")] or paths
    wanted = next((str(path) for path in paths if wanted in (path.name, path.stem)), wanted)
    return archive.read(chosen_sheet(wanted, list(map(str, paths if wanted else tables))))


def _split(text: str, decimal: str | None) -> Grid:
    """Return the cells of a text. `decimal` is the decimal mark, if the user has set one."""
    if not text.strip():
        raise InputError("is empty")
    if declared := _DECLARATION.match(text):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = _delimiter(text[: 2**20].split("\n")[:_SAMPLE_LINES], decimal)
    limits.require_at_most(text.count("\n"), limits.LINES, "lines")
    data = text.encode()
    lines, widths = _shape(data, delimiter)
    limits.require_table(len(lines), widths.max(), limits.FILE_CELLS)
    cells = _cells(data, delimiter, widths.max(), lines[-1]).set_axis(lines).apply(_trimmed)
    # A spreadsheet that opened a CSV file into one column saves each whole line in quotes.
    if widths.max() == 1 and re.match(r'\s*"[^\W\d].*[,;]', text):
        return _split("\n".join(cells[0]), decimal)
    return Grid(cells, widths, delimiter)


def _delimiter(sample: list[str], decimal: str | None) -> str:
    """Return the delimiter that cuts the most lines into the same number of cells."""

    def agreeing_lines(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            for cells in csv.reader(sample, delimiter=delimiter, skipinitialspace=True):
                widths[len(cells)] += len(cells) > 1 and not cells[0].startswith("# ")
        return max(widths.values(), default=0)

    # Lines such as 12,5 are one column if a heading with no comma is above, or the user says so.
    heading = r"" if decimal == "," else r"[^\W\d][^,;|\t\n]*\n"
    numbers = r"(\n*-?[\d. ]+(,\d+)?(\n|$))+\s*"
    if re.fullmatch(rf"([^\d\n].*\n|\n)*{heading}{numbers}", "\n".join(sample)):
        return _NO_DELIMITER
    best = max(_DELIMITERS, key=agreeing_lines)
    return best if agreeing_lines(best) else ","


def _shape(data: bytes, delimiter: str) -> tuple[Ints, Ints]:
    """Return each row's first line and its number of cells, neither of which pandas reports."""
    mark = delimiter.encode()
    counts = np.fromiter((line.count(mark) + 1 for line in io.BytesIO(data)), np.int64)
    if b'"' not in data:
        return np.arange(1, len(counts) + 1), counts
    lines = map(bytes.decode, io.BytesIO(data))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    starts = [1]
    widths = []
    try:
        for cells in reader:
            # A cell may hold line breaks, but not lines that each have a whole row's delimiters.
            spanned = counts[starts[-1] - 1 : reader.line_num]
            if len(spanned) > 1 and spanned.min() >= max(len(cells), 2):
                raise csv.Error
            widths.append(len(cells) or 1)
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(f"line {starts[-1]} opens a quote that is not closed") from None
    return np.array(starts[:-1]), np.array(widths)


def _cells(data: bytes, delimiter: str, width: int, last_line: int) -> "pd.DataFrame":
    """Return the cells as text, with short rows padded to `width`."""
    import pandas as pd

    # A first row of words gives pandas the width, and keeps it from turning 1.500 into 1.5.
    data = delimiter.join("x" * width).encode() + b"\n" + data
    options = {"header": None, "dtype": "category", "na_filter": False, "sep": delimiter}
    options |= {"skip_blank_lines": False, "skipinitialspace": True}
    # The fast parser of pandas 2 overflows its buffer when it pads many short rows.
    for parser in ({"low_memory": False}, {"engine": "python"}):
        with suppress(pd.errors.ParserError):
            return pd.read_csv(io.BytesIO(data), **options, **parser)[1:]  # type: ignore[call-overload, no-any-return]
    raise InputError(f"is cut off: line {last_line} opens a quote that never closes")


def _trimmed(column: "pd.Series") -> "pd.Series":
    """Return a column as categorical text, without spaces or the ="..." that guards a cell."""
    import pandas as pd

    cells = column.astype("category").cat
    # The empty text is for the code -1, of a cell that a short row lacks. The three characters are
    # the zero-width space and the two marks of writing direction.
    texts = (
        pd.Series([*cells.categories, ""], dtype=object).str.strip().str.strip("\u200b\u200e\u200f")
    )
    merged, distinct = pd.factorize(texts.str.replace(r'^="(.*)"$', r"\1", regex=True))
    return pd.Series(pd.Categorical.from_codes(merged[cells.codes], distinct), column.index)
