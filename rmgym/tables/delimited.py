"""Splitting CSV and TSV text into a grid of cells, after finding its delimiter."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core import InputError, Ints
from rmgym.tables.grid import FILE_CELLS, Column, Grid, require_room, trimmed
from rmgym.tables.numbers import is_number

if TYPE_CHECKING:
    import pandas as pd

_DELIMITERS = "\t;|,"  # the comma last, as it is also found within cells
# A control character that text is not expected to hold, so that each line stays a single cell.
_NO_DELIMITER = "\x1f"
# Excel's way to name the delimiter: a first line such as sep=;
_DECLARATION = re.compile(r'"?sep=([\t -~])"?[\t;, ]*(?=\n)', re.IGNORECASE)
# A line that holds only "", which is how a file of one column writes a missing value.
_QUOTED_BLANK = re.compile(rb' *"" *\n?')
_SAMPLE_LINES = 500


def split(text: str, decimal: str | None) -> Grid:
    """Return the cells of a text. `decimal` is the decimal mark, if the user has set one."""
    import pandas as pd

    if not text or text.isspace():
        raise InputError("is empty")
    if declared := _DECLARATION.match(text):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = _delimiter(text[: 2**20].split("\n")[:_SAMPLE_LINES], decimal)
    data = text.encode()
    require_room(data.count(b"\n"), 1, FILE_CELLS // 10)
    lines, widths = _shape(data, delimiter)
    width = int(widths.max())
    require_room(len(lines), width, FILE_CELLS)
    frame = _cells(data, delimiter, width, int(lines[-1]))
    columns = []
    for _, cells in frame.items():
        codes, distinct = pd.factorize(cells.to_numpy())
        texts = np.array(list(map(trimmed, distinct)), object)
        codes = codes.astype(np.min_scalar_type(len(texts)))
        columns.append(Column(codes, texts, np.zeros(len(texts), bool)))
    numbered = enumerate(io.BytesIO(data) if b'""' in data else [], 1)
    blanks = [number for number, line in numbered if _QUOTED_BLANK.fullmatch(line)]
    return Grid(columns, lines, widths, delimiter, blanks)


def _cells(data: bytes, delimiter: str, width: int, last_line: int) -> "pd.DataFrame":
    """Return the cells as text, with short rows padded to `width`."""
    import pandas as pd

    # pandas takes the width from the first line, so it gets a header as wide as any.
    header = delimiter.join(map(str, range(width))).encode() + b"\n"
    try:
        return pd.read_csv(
            io.BytesIO(header + data),
            sep=delimiter,
            dtype=object,  # with "category", pandas turns 1.500 into 1.5
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if "Buffer overflow" not in str(error):
            raise InputError(
                f"is cut off: line {last_line} opens a quote that never closes"
            ) from None
    # pandas 2 overflows its buffer when it pads many short rows, so the csv module takes over.
    rows = csv.reader(
        map(bytes.decode, io.BytesIO(data)), delimiter=delimiter, skipinitialspace=True
    )
    return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)


def _delimiter(sample: list[str], decimal: str | None) -> str:
    """Return the delimiter that cuts the most lines into the same number of cells."""

    def agreeing_lines(delimiter: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            for cells in csv.reader(sample, delimiter=delimiter, skipinitialspace=True):
                widths[len(cells)] += len(cells) > 1 and not cells[0].startswith("# ")
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreeing_lines)
    if (best == "," or not agreeing_lines(best)) and _is_one_column(sample, decimal):
        return _NO_DELIMITER
    return best if agreeing_lines(best) else ","


def _is_one_column(sample: list[str], decimal: str | None) -> bool:
    """Return whether the commas in lines such as 12,5 are decimal marks in a single column.

    They are if the header has only one name, or if the user has set the decimal mark to a comma.
    """
    lines = [line.strip() for line in sample if line.strip()]
    first = next((k for k, line in enumerate(lines) if is_number(line)), None)
    if first is None or any(line[0].isdigit() and not is_number(line) for line in lines[first:]):
        return False
    # The line above the first number may be a header. Commas within its quotes do not count.
    above = re.sub(r'"[^"]*"', "name", lines[first - 1]) if first else ""
    if "," in above and not above.startswith("#"):
        return decimal == "," and ", " in above
    return decimal == "," or above[:1] not in ("", "#")


def _shape(data: bytes, delimiter: str) -> tuple[Ints, Ints]:
    """Return each row's first line and its number of cells, neither of which pandas reports."""
    if b'"' not in data:
        mark = delimiter.encode()
        counts = np.fromiter((line.count(mark) + 1 for line in io.BytesIO(data)), np.int64)
        return np.arange(1, len(counts) + 1), counts
    reader = csv.reader(
        map(bytes.decode, io.BytesIO(data)), delimiter=delimiter, skipinitialspace=True
    )
    starts = [1]
    widths = []
    try:
        for cells in reader:
            widths.append(len(cells) or 1)
            starts.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(f"line {starts[-1]} has a cell too long, or an unclosed quote") from None
    if len(widths) < reader.line_num:
        _refuse_stray_quotes(data, delimiter, np.array(starts))
    return np.array(starts[:-1]), np.array(widths)


def _refuse_stray_quotes(data: bytes, delimiter: str, starts: Ints) -> None:
    """Refuse a quote that is left open and swallows the rows below. A cell may hold line breaks."""
    lines = map(bytes.decode, io.BytesIO(data))
    position = 1
    for row in np.flatnonzero(np.diff(starts) > 1):
        start, stop = starts[row : row + 2].tolist()
        record = list(islice(lines, start - position, stop - position))
        position = stop
        try:
            cells = next(
                csv.reader(record, delimiter=delimiter, skipinitialspace=True, strict=True)
            )
        except csv.Error:
            cells = []
        # If every line has a full row's delimiters, these are separate rows and not one long cell.
        if not cells or all(line.count(delimiter) == len(cells) - 1 > 1 for line in record):
            raise InputError(f"line {start} opens a quote that is not closed, or is cut off")
