"""One reader for every table that a user brings.

pandas and calamine are imported where they are used, since most runs read no table.
"""

from rmgym.tables.headings import Heading, headings_of
from rmgym.tables.source import COMMAS_MAKE_A_LIST, TABLE_SUFFIXES, TableOptions
from rmgym.tables.table import Table, left_out_notes, read_observations, read_table
