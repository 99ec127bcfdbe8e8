"""Finding the table in a grid of cells: its header, its columns, and the rows that are data.

Exports often have titles above the table, and totals or remarks below it. These are left out, and
counted. A cell is "filled" if it is not empty, and a "value" if it is a number or a date.
"""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from statistics import mode, multimode
from typing import TYPE_CHECKING

import numpy as np

from rmgym.core import Array, Bools, InputError, Ints, Question
from rmgym.readers.tables.grid import Grid, read_grid
from rmgym.readers.tables.table import Table, TableOptions
from rmgym.readers.tables.values import kinds_of
from rmgym.readers.tables.words import key

if TYPE_CHECKING:
    import pandas as pd

# The most cells, and rows, from which the header is found, or a column's content is judged.
_SAMPLE_CELLS = 100_000
_SAMPLE_ROWS = 100
# A label such as "Grand total:", in several languages, or such as "March total".
_TOTAL = r"(?i)((grand |sub[- ]?)?total[es]?|totaal|sum|summe|gesamt(summe)?|average|mean) ?:?"
_MENTIONS_TOTAL = rf"{_TOTAL}|(.* )?(sub)?totals?\b.*"
# A remark below a table, such as "Source: front desk" or "(2 rows affected)".
_REMARK = r"\D.*(: | \S+ ).*|\W+"
_VALUES = "numbers", "dates"


def read_table(path: Path, options: TableOptions) -> Table:
    """Read a CSV, tab-separated, Excel or zipped file. The caller adds the path to any error."""
    grid = read_grid(path, options)
    is_filled = (grid.cells != "").to_numpy()
    filled = is_filled.sum(axis=1)
    is_comment = grid.cells[0].str.match("#( |$)").to_numpy(bool)
    # A heading such as "# of nights" begins a row that has the shape of the data.
    is_comment = is_comment & ((filled == 1) | (grid.widths != np.median(grid.widths[filled > 0])))
    rows = np.flatnonzero((filled > 0) & ~is_comment)
    if not len(rows):
        raise InputError("is empty")
    sample_rows = min(_SAMPLE_ROWS, _SAMPLE_CELLS // len(is_filled.T))
    titles, has_header = _find_header(grid, rows[:sample_rows], options.header)
    top = rows[titles]
    rows = rows[titles + has_header :]
    if not len(rows):
        raise InputError("has no rows of data")

    headings = grid.cells.iloc[top].tolist() if has_header else [""] * len(is_filled.T)
    holds = dict.fromkeys(_names(headings), "")
    cells = grid.cells.iloc[rows].set_axis(list(holds), axis=1)
    # An empty row between two others is a gap, unless the whole file is double-spaced.
    steps = np.diff([top, *rows[not has_header :]])
    skipped = rows[not has_header :][steps > steps.min(initial=2)] - 1
    gaps = grid.cells.index[skipped[filled[skipped] == 0]].tolist()
    counts = {"lines above the table": titles, "empty rows": len(gaps)}
    counts["comment lines"] = int(is_comment[top:].sum())
    left_out = {reason: count for reason, count in counts.items() if count}
    table = Table(cells, holds, has_header, left_out, gaps, grid.delimiter, options)
    table = _without_wide_rows(table, grid.widths[rows], grid.widths[top])
    if has_header:
        repeats = [table.mapped(n, lambda text, n=n: key(text) == key(n)) for n in table.names[:2]]  # type: ignore[misc]
        table = table.without(np.all(repeats, axis=0), "repeated headers")
    return _without_sums(_with_columns(_without_totals(table), headings, sample_rows))


def _find_header(grid: Grid, rows: Ints, given: bool | None) -> tuple[int, bool]:
    """Return how many of these first rows are titles, and whether a header comes after them.

    A title fills at most half as many cells as the usual row, or begins with a label and a colon.
    The header is the fullest of the rows of words between the titles and the first value.
    """
    texts = grid.cells.iloc[rows].to_numpy(object)
    kinds = kinds_of(texts)
    filled = (texts != "").sum(axis=1)
    has_values = np.isin(kinds, _VALUES).any(axis=1)
    usual = max(multimode(filled[has_values] if 2 * has_values.sum() > len(rows) else filled))
    # A blank corner above an index counts as a cell.
    is_full = 2 * (filled + ((texts[:, 0] == "") & (texts[-1, 0] != ""))) > usual
    is_full &= ~np.char.endswith(texts[:, 0].astype(str), ":")
    first = int(is_full.argmax())
    if given is False:
        return 0, False
    data = np.flatnonzero(is_full & has_values)
    if len(data) and first < data[0]:
        words = np.flatnonzero(is_full[: data[0]])
        fullest = words[filled[words] == filled[words].max()]
        # Of rows that are as full, a later one is data, unless it stands apart or below a phrase.
        is_later = np.diff(rows[fullest], prepend=-2) > 1
        is_later[1:] |= [usual == 1 and " " in "".join(row) for row in texts[fullest[:-1]]] or False
        return int(fullest[is_later][-1]), True
    if len(data) and _is_numbered_header(texts[first:], kinds[first:], rows[first] + 1, given):
        return first, True
    if given:  # it is too short to be found, so it is the first line that no empty one follows
        return int(np.flatnonzero(np.diff(rows[: first + 1], prepend=-2) > 1)[-1]), True
    return first, not len(data)


def _is_numbered_header(texts: Array, kinds: Array, line: int, given: bool | None) -> bool:
    """Return whether the first row is a header of numbers, like `0,1,2` or `date,2023,2024`."""
    cells = ",".join(texts[0]).rstrip(",").split(",")
    numbers = cells[kinds[0, 0] in ("text", "nothing") :] or [""]
    start = int(numbers[0]) if re.fullmatch(r"[0-9]{1,4}", numbers[0]) else -9
    counts_up = numbers == [str(start + step) for step in range(len(numbers))]
    has_corner = texts[0, 0] != numbers[0]
    if not counts_up or len(texts) < 2 or not (start == 0 or (has_corner and numbers[1:])):
        return False
    if given or ((kinds[0] != kinds[1]) & (kinds[1] != "nothing"))[: len(cells)].any():
        return True
    raise Question(
        f"line {line}, {', '.join(cells[:3])}, could be a header or data",
        {"If it is a header": {"header": True}, "If it is data": {"header": False}},
    )


def _names(headings: list[str]) -> list[str]:
    """Return a different name for each column, by its place if its heading is blank or shared."""
    counts = Counter(map(key, headings := [re.sub(r"^Unnamed: \d+$", "", x) for x in headings]))
    return [
        each if each and counts[key(each)] == 1 else f"{each} column {place}".strip()
        for place, each in enumerate(headings, 1)
    ]


def _without_wide_rows(table: Table, widths: Ints, top_width: int) -> Table:
    """Refuse or leave out the rows with too many cells, in which values may have moved right."""
    is_filled = (table.cells != "").to_numpy()
    # Delimiters at the end of a line are harmless if every row has them, or if the last cell is
    # always in its place.
    usual = top_width if is_filled[:, top_width:].any() else max(top_width, np.median(widths))
    is_wide: Bools = widths > usual
    if is_filled[:, top_width - 1].all():
        is_wide &= is_filled[:, top_width:].any(axis=1)
    if not is_wide.any() or table.options.skip_bad_rows:
        return table.without(is_wide, "rows with too many cells")
    row = is_wide.argmax()
    fault = f"{table.where(row)} has {widths[row]} cells, and the first line {top_width}"
    if top_width == 1 or not table.has_header:
        fault += '; if it is one column with decimal commas, set decimal = ","'
    offers = {f"To leave out {is_wide.sum():,} such lines": {"skip_bad_rows": True}}
    raise Question(fault, offers)


def _without_totals(table: Table) -> Table:
    """Leave out the remarks at the end, and the rows that are labelled as a total."""
    is_filled = (table.cells != "").to_numpy()
    filled = is_filled.sum(axis=1)
    firsts = is_filled.argmax(axis=1)
    labels = np.empty(len(table), object)
    is_total = np.zeros(len(table), bool)
    for column in np.unique(firsts):
        cells = table.cells.iloc[firsts == column, column]
        labels[firsts == column] = cells
        is_total[firsts == column] = cells.str.fullmatch(_MENTIONS_TOTAL)
    # "Total" may be a name: a row with a date is a booking by the firm Total, and a full row may be
    # of the fare "Total Flex".
    if (rows := np.flatnonzero(is_total)).size:
        has_date = (kinds_of(table.cells.iloc[rows].to_numpy(object)) == "dates").any(axis=1)
        is_exact = [bool(re.fullmatch(_TOTAL, label)) for label in labels[rows]]
        is_total[rows] = ~has_date & (is_exact | (filled[rows] < np.median(filled)))
    end = len(table)
    while end > 1 and filled[end - 1] == 1 and re.fullmatch(_REMARK, labels[end - 1]):
        end -= 1
    table = table.without(np.arange(len(table)) >= end, "footer lines")
    return table.without(is_total[:end], "totals rows")


def _with_columns(table: Table, headings: list[str], sample_rows: int) -> Table:
    """Drop empty unnamed columns, an unnamed index and `ignore`, and say what the others hold."""
    if not len(table):
        raise InputError("has no rows of data")
    unnamed = [name for name in table.names if name.startswith("column ") and name not in headings]
    dropped = [name for name in unnamed if (table.cells[name] == "").all()]
    first = table.names[0]
    if table.has_header and first in unnamed and table.cells[first].str.fullmatch(r"\d{1,7}").all():
        dropped.append(first)
    dropped += map(table.name, table.options.ignore or ())
    cells = table.cells.drop(columns=dropped).apply(_without_unused)
    if cells.empty:
        raise InputError("ignore leaves no column")
    kinds = kinds_of(cells.iloc[:: len(cells) // sample_rows + 1].to_numpy(object))
    holds = {
        str(name): mode(found[found != "nothing"].tolist() or ["nothing"])
        for name, found in zip(cells, kinds.T, strict=True)
    }
    return replace(table, cells=cells, holds=holds)


def _without_unused(column: "pd.Series") -> "pd.Series":
    """Drop the texts of titles and totals. pandas' own method for this would sort every row."""
    is_used = np.bincount(column.cat.codes, minlength=len(column.cat.categories)) > 0
    return column.cat.set_categories(column.cat.categories[is_used])


def _without_sums(table: Table) -> Table:
    """Leave out a last row that has no label, and is the sum of at least six cells above it."""
    names = [name for name, text in table.cells.iloc[-1].items() if text]
    if len(names) * (len(table) - 1) < 6 or set(names) - set(table.holding("numbers")):
        return table
    *parts, total = np.transpose([table.numbers(str(name), True) for name in names])
    # A total must also be over twice its largest part, to make a chance match unlikely.
    is_sum = (
        np.allclose(np.nansum(parts, 0), total, 1e-4) and (total > 2 * np.fmax.reduce(parts)).all()
    )
    return table.without((table.lines == table.lines[-1]) & is_sum, "totals rows")
