"""Reading one sheet of an Excel workbook into a grid of cells.

calamine reads the values. The sheet's XML is searched directly for what calamine does not give: the
sheet's size before it is loaded, and the cells that hold errors.
"""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np

from rmgym.core import InputError, unknown
from rmgym.tables.grid import SHEET_CELLS, Column, Grid, choose_one, key, require_room, trimmed

WORKBOOK_PART = "xl/workbook.xml"

# In a sheet's XML, a cell looks like <c r="B7" t="n"><f>formula</f><v>value</v></c>, where r is its
# reference and t its type. Text may be in <is> instead of <v>. In these patterns, (?:\w+:)? allows
# a namespace prefix, and (?<!/)> rules out a self-closing tag, which has no content.
#
# The opening tag of a cell. The groups are its column's letters and its row's number.
_CELL = rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>'
# The opening tag of a row or cell. The groups are its start, its name, and the rest of it.
_ROW_OR_CELL = re.compile(rb"(<(?:\w+:)?(row|c))((?:\s[^>]*)?/?>)")
# A cell's tag with no r attribute.
_UNREFERENCED = re.compile(rb'<(?:\w+:)?c(?![^>]*\sr=")[\s/>]')
_REFERENCE = re.compile(rb'\sr="([A-Z]*)(\d+)"')
# The last cell of the range that the sheet says it uses, such as D9 in A1:D9.
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]+)(\d+)"')
_HAS_VALUE = re.compile(rb"<(?:\w+:)?(?:v|is)>[^<]|<(?:\w+:)?is>")
# A cell with a value, whose type is absent or "n" for number.
_HAS_NUMBER = re.compile(rb'<(\w+:)?c(?: (?!t="[^n])[^\s>]+)*>(<(\w+:)?f.{0,999}?>)?<(\w+:)?v>')
# A cell of type "e". The group is the error's text, such as #DIV/0!.
_ERROR = re.compile(rb't="e"[^>]*(?<!/)>.*?<(?:\w+:)?v>([^<]*)', re.DOTALL)
# A formula with no stored result.
_NO_RESULT = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_sheet(data: bytes, archive: ZipFile, wanted: str | None) -> Grid:
    """Return the cells of the `wanted` sheet, or by default of the only one with data."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        name, xml = _choose(archive, wanted)
        xml = _with_references(xml)
        _require_room(xml)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheet = workbook.get_sheet_by_name(name, load_merged_cells=False)
        rows = sheet.to_python(skip_empty_area=False)
    except (CalamineError, ElementTree.ParseError, KeyError) as error:
        raise InputError(f"is a damaged workbook: {error}") from None
    except BaseException as error:
        # calamine is written in Rust, and a Rust panic is not a subclass of Exception.
        if not isinstance(error, OverflowError) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            "has a cell that is formatted as a date or a duration, and is too large for one; format"
            " it as a number"
        ) from None
    if not rows:
        raise InputError(f"sheet {name!r} is empty")
    cells = np.array(rows, object)
    for row, column, fault in _faults(xml):
        short = max(row + 1 - cells.shape[0], 0), max(column + 1 - cells.shape[1], 0)
        if any(short):
            cells = np.pad(cells, [(0, short[0]), (0, short[1])], constant_values="")
        cells[row, column] = fault
    height, width = cells.shape
    return Grid(list(map(_column, cells.T)), np.arange(1, height + 1), np.full(height, width))


def _choose(archive: ZipFile, wanted: str | None) -> tuple[str, bytes]:
    """Return the name and XML of the wanted sheet, or else of the one visible sheet with data."""

    def read(part: str) -> bytes:
        with archive.open(part) as file:
            return file.read(archive.getinfo(part).file_size)

    links = ElementTree.fromstring(read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    visible = []
    for sheet in ElementTree.fromstring(read(WORKBOOK_PART)).iterfind("{*}sheets/*"):
        about = {name.rpartition("}")[2]: value for name, value in sheet.items()}
        target = targets[about["id"]]
        parts[about["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
        if about.get("state", "visible") == "visible":
            visible.append(about["name"])
    if wanted is None:
        names = [name for name in visible if _HAS_VALUE.search(read(parts[name]))]
        if len(names) > 1:  # a sheet with no number on it holds only notes
            names = [name for name in names if _HAS_NUMBER.search(read(parts[name]))] or names
    elif not (
        names := [wanted] if wanted in parts else [n for n in parts if key(n) == key(wanted)]
    ):
        raise unknown("sheet", wanted, parts)
    if not names:
        raise InputError("is empty")
    if len(names) > 1:
        raise choose_one("has several sheets with data", names)
    return names[0], read(parts[names[0]])


def _with_references(xml: bytes) -> bytes:
    """Return the XML with a reference, such as r="B7", on every cell.

    A row or a cell that has none comes next after the one before.
    """
    if not _UNREFERENCED.search(xml):
        return xml
    row = column = 0

    def spelt_out(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = _REFERENCE.search(tag[3])
        if tag[2] == b"row":
            row = int(given[2]) if given else row + 1
            column = 0
            return tag[0]
        column = _position(given)[1] + 1 if given else column + 1
        return tag[0] if given else b'%s r="%s%d"%s' % (tag[1], _letters(column), row, tag[3])

    return _ROW_OR_CELL.sub(spelt_out, xml)


def _letters(column: int) -> bytes:
    """Return the name of a column, counted from 1."""
    before, last = divmod(column - 1, 26)
    return (_letters(before) if before else b"") + bytes([ord("A") + last])


def _require_room(xml: bytes) -> None:
    """Refuse a sheet that is too large.

    calamine allocates every cell up to the farthest, so one stray entry could fill the memory.
    """
    if stated := _DIMENSION.search(xml[:5000]):
        row, column = _position(stated)
        if (row + 1) * (column + 1) <= SHEET_CELLS:
            return
    height = width = 0  # the stated size also counts cells that have only a format
    for row, column in map(_position, re.finditer(_CELL, xml)):
        height = max(height, row + 1)
        width = max(width, column + 1)
    require_room(height, width, SHEET_CELLS)


def _faults(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """Yield the row, column and text of errors and uncalculated formulas.

    calamine gives these cells as empty.
    """
    for pattern in (_ERROR, _NO_RESULT):
        for found in pattern.finditer(xml):
            # Search backward for the opening tag of the cell in which the match lies.
            start = xml.rfind(b"<", 0, xml.rfind(b' r="', 0, found.end()))
            cell = re.compile(_CELL).match(xml, start)
            if cell and b't="str"' not in cell[0]:  # a formula may well give an empty text
                yield *_position(cell), found[1].decode() if found.groups() else "#UNCALCULATED!"


def _position(reference: re.Match[bytes]) -> tuple[int, int]:
    """Return the row and the column of a cell's reference, both counted from 0."""
    column = 0
    for letter in reference[1]:
        column = column * 26 + letter - ord("A") + 1
    return int(reference[2]) - 1, column - 1


def _column(cells: Any) -> Column:
    """Return a Column of calamine's values, as text."""
    import pandas as pd

    # Booleans become text first, since factorize would take True and 1 for one value.
    spelt = [str(cell).upper() if isinstance(cell, bool) else cell for cell in cells]
    codes, values = pd.factorize(np.array(spelt, object), use_na_sentinel=False)
    is_stored = np.array([isinstance(value, int | float) for value in values])
    texts = [
        repr(value).removesuffix(".0") if is_number else trimmed(str(value).replace("\xa0", " "))
        for value, is_number in zip(values, is_stored, strict=True)
    ]
    return Column(codes, np.array(texts, object), is_stored)
