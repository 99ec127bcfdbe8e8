"""pandas names columns 0, 1, 2 if it has no other names, which would pass for a row of data."""

from dataclasses import replace

import numpy as np

from rmgym.core.errors import InputError
from rmgym.tables.grid import Column, Grid
from rmgym.tables.layout import Layout, find_layout
from rmgym.tables.numbers import read_number

_REMEDY = "set header = true or false"
_ROWS_LOOKED_AT = 1000


def settle_numbered_header(grid: Grid, layout: Layout) -> Layout:
    """Return the layout of a table that seemed to have no header."""
    first = [column[0] for column in layout.columns]
    if first != list(map(str, range(len(first)))) or len(layout.lines) < 2:
        return layout
    row = (
        f"{'row' if grid.delimiter is None else 'line'} {layout.lines[0]}, {', '.join(first[:3])},"
    )
    if len(first) > 2:
        raise InputError(f"{row} could be a header or data; {_REMEDY}")
    if all(map(_stands_apart, layout.columns)):
        warning = f"{row} is unlike the rows below, and was read as a header; to be sure, {_REMEDY}"
        return replace(find_layout(grid, has_header=True), warnings=(warning,))
    return replace(layout, warnings=(f"{row} was read as data, and may be a header; {_REMEDY}",))


def _stands_apart(column: Column) -> bool:
    """Are whole numbers below written as 12.0, or further from the first than they spread?"""
    below = [column[row] for row in range(1, min(len(column.codes), _ROWS_LOOKED_AT))]
    values = np.array([np.fmin(*read_number(text)) for text in below])
    is_outlier = len(below) > 2 and values.min() - int(column[0]) > np.ptp(values)
    return is_outlier or any(text.endswith(".0") for text in below)
