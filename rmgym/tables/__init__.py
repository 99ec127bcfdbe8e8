"""One reader for every table that a user brings.

pandas and calamine are imported where they are used, since most runs read no table.
"""

from rmgym.tables.options import TableOptions
from rmgym.tables.source import TABLE_SUFFIXES
from rmgym.tables.table import Table, left_out_notes, read_observations, read_table

__all__ = [
    "TABLE_SUFFIXES",
    "Table",
    "TableOptions",
    "left_out_notes",
    "read_observations",
    "read_table",
]
