"""One reader for every table that a user brings: CSV, TSV, Excel or a zipped CSV.

`read_table` splits a file into a grid of cells (`source`), finds the header and the data in that
(`layout`), and returns a `Table`, whose columns are parsed on demand (`values`). pandas and
calamine are imported where they are used, since most runs read no table.
"""

from rmgym.tables.headings import Heading, headings_of
from rmgym.tables.source import COMMAS_MAKE_A_LIST, TABLE_SUFFIXES, TableOptions
from rmgym.tables.table import Table, left_out_notes, read_observations, read_table
