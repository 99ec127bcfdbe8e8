"""One reader for every table: CSV, tab-separated text, Excel or a zipped CSV.

`grid` splits a file into cells, `layout` finds the header and the data among them, and `table`
gives each column as text, numbers or dates, which `values` parses.
"""

from rmgym.readers.tables.grid import TABLE_SUFFIXES
from rmgym.readers.tables.layout import read_table
from rmgym.readers.tables.table import (
    COMMAS_MAKE_A_LIST,
    Columns,
    Condition,
    Table,
    TableOptions,
    Values,
    filtered,
    is_among,
    keeping,
    named_in,
)
from rmgym.readers.tables.values import CURRENCY_CODES, MISSING, MONTHS
from rmgym.readers.tables.words import excluding, has_word, label_key, with_word, words_of
