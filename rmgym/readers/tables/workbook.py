"""Reading one sheet of an Excel workbook, with calamine."""

import io
import re
from zipfile import ZipFile

from rmgym.core import DataFrame, InputError, Question, limits, unknown
from rmgym.readers.tables.words import key

# In a sheet's XML, a cell looks like <c r="B7" t="n"><f>formula</f><v>value</v></c>, where r is its
# reference and t its type. This finds the column and row of each cell that has any content.
_CELL = re.compile(rb'c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>')
# The column and row of the last cell that the sheet says it uses, such as D9 in A1:D9.
_DIMENSION = re.compile(rb'dimension ref="\w+:([A-Z]+)(\d+)"')
# A formula with no stored result, in a cell of numbers.
_UNCALCULATED = re.compile(rb'(<c r="\w+"(?: s="\d+")?)><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def chosen_sheet(wanted: str | None, names: list[str]) -> str:
    """Return the sheet or member that is `wanted`, or else the only one."""
    if wanted is not None:
        if not (found := [name for name in names if key(name) == key(wanted)]):
            raise unknown("sheet", wanted, names)
        return found[0]
    if len(names) > 1:
        raise Question("holds several tables", {f"For {n!r}": {"sheet": n} for n in names[:10]})
    if not names:
        raise InputError("is empty")
    return names[0]


def read_sheet(archive: ZipFile, wanted: str | None) -> DataFrame:
    """Return as text the `wanted` sheet, or by default the only visible one with data."""
    import pandas as pd
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(_with_errors_as_text(archive))
        names = [x.name for x in book.sheets_metadata if x.visible == SheetVisibleEnum.Visible]
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(
                skip_empty_area=False
            )
            for name in (names if wanted is None else [chosen_sheet(wanted, book.sheet_names)])
        }
    except BaseException as error:
        # calamine is written in Rust, and a Rust panic is not a subclass of Exception.
        is_panic = type(error).__name__ == "PanicException"
        if not (is_panic or isinstance(error, CalamineError | OverflowError)):
            raise
        raise InputError(f"is damaged, or has a date that is too large: {error}") from None
    filled = [name for name, rows in sheets.items() if rows]
    # Beside a sheet with numbers, one with none holds only notes.
    numeric = [name for name in filled if any(float in map(type, row) for row in sheets[name])]
    rows = sheets[chosen_sheet(None, numeric or filled)]
    return pd.DataFrame([list(map(_text, row)) for row in rows], range(1, len(rows) + 1))


def _text(cell: object) -> str:
    """Return a cell as text. 1.234 becomes 1.2340, whose point cannot be taken for thousands."""
    if isinstance(cell, float):
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(cell).removesuffix(".0"))
    return str(cell).replace("\xa0", " ")


def _with_errors_as_text(archive: ZipFile) -> io.BytesIO:
    """Return the workbook with errors such as #DIV/0! made text, as calamine would give none."""
    with ZipFile(copy := io.BytesIO(), "w") as written:
        for name in archive.namelist():
            xml = archive.read(name)
            if "worksheets/" in name:
                # calamine allocates every cell up to the farthest, so one could fill the memory.
                # The stated size is quicker to find, but counts cells that have only a format.
                stated = _size(_DIMENSION.findall(xml[:5000]))
                if not 0 < stated[0] * stated[1] <= limits.SHEET_CELLS:
                    limits.require_table(*_size(_CELL.findall(xml)), limits.SHEET_CELLS)
                xml = _UNCALCULATED.sub(rb'\1 t="e"><v>#UNCALCULATED!</v></c>', xml)
            written.writestr(name, xml.replace(b' t="e"', b' t="str"'))
    return io.BytesIO(copy.getvalue())


def _size(references: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    """Return the rows and columns that reach these cells, each given by its letters and row."""
    width = 0
    for letter in max((each for each, _ in references), key=lambda x: (len(x), x), default=b""):
        width = 26 * width + letter - ord("A") + 1
    return max((int(row) for _, row in references), default=0), width
