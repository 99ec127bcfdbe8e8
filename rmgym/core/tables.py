"""Reading a table of numbers from a CSV or TSV file."""

import csv
import io
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Floats
from rmgym.core.errors import InputError, unknown
from rmgym.core.files import read_text

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "na", "n/a", "nan", "null", "none", "-", "inf"}


class _Line(NamedTuple):
    number: int
    cells: list[str]


def read_numbers(path: Path, columns: list[str] | None, decimal: str | None) -> Floats:
    """Return the named columns, or else all. A first line with no number in it is the header."""
    text = read_text(path)
    lines, delimiter = _lines(text)
    is_header = lines and not any(_NUMBER.fullmatch(cell) for cell in lines[0].cells)
    header = lines.pop(0).cells if is_header and not _is_missing(lines[0].cells) else None
    if not lines:
        raise InputError("has no rows of numbers")
    width = len(header or lines[0].cells)
    for line in lines:
        if len(line.cells) != width:
            raise InputError(f"line {line.number} has {len(line.cells)} cells, and others {width}")
    chosen = range(width) if columns is None else [_find(name, header) for name in columns]
    lines = [_Line(line.number, [line.cells[column] for column in chosen]) for line in lines]
    mark = decimal or _decimal_mark(lines, delimiter)
    return np.array([[_number(cell, mark, line.number) for cell in line.cells] for line in lines])


def _lines(text: str) -> tuple[list[_Line], str]:
    """Return the lines that hold something, less Excel's `sep=` line, and the delimiter."""
    body = "\n".join(text.strip().split("\n")[-3:])
    delimiter = next((mark for mark in "\t;|," if mark in body), ",")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        lines = [_Line(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    lines = [line for line in lines if any(line.cells) and not line.cells[0].startswith("sep=")]
    while lines and not any(line.cells[-1] for line in lines):  # an empty last column
        lines = [_Line(line.number, line.cells[:-1]) for line in lines]
    return lines, delimiter


def _is_missing(cells: list[str]) -> bool:
    return all(cell.lower() in _MISSING for cell in cells)


def _find(name: str, header: list[str] | None) -> int:
    if header is None:
        raise InputError("has no header, so its columns cannot be chosen by name")
    matches = [k for k, each in enumerate(header) if each.casefold() == name.strip().casefold()]
    if not matches:
        raise unknown("column", name, header)
    if len(matches) > 1:
        raise InputError(f"has {len(matches)} columns named {name!r}")
    return matches[0]


def _decimal_mark(lines: list[_Line], delimiter: str) -> str:
    """Return the mark of the first number that settles it. 1,234 settles nothing."""
    marked = [
        (line.number, cell)
        for line in lines
        for cell in line.cells
        if _NUMBER.fullmatch(cell) and ("." in cell or "," in cell)
    ]
    for _, cell in marked:
        if not _MAYBE_THOUSANDS.fullmatch(cell) or (delimiter == "," and "." in cell):
            return "." if "." in cell else ","
    if marked:
        number, cell = marked[0]
        raise InputError(
            f"line {number}: {cell} could be a decimal or in thousands; if a decimal, set"
            f' decimal = "{cell[-4]}", and otherwise save the file with no thousands separators'
        )
    return "."


def _number(cell: str, mark: str, line: int) -> float:
    other_mark = "," if mark == "." else "."
    if _NUMBER.fullmatch(cell) and other_mark not in cell:
        number = float(cell.replace(",", "."))
        if math.isfinite(number):
            return number
    found = repr(cell[:30]) if cell else "an empty cell"
    raise InputError(f"line {line}: expected a plain number such as 12{mark}5, found {found}")
