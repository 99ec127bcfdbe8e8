"""Reading users' files into arrays and plain arguments, which the tasks take.

A reader is sure of its reading, or it raises a `Question` that names the cause and offers the
settings that would answer it. What it read is told in notes that begin with "Read", which a report
shows above its figures. pandas and calamine are imported where they are used, since most runs read
no table.
"""

from rmgym.readers.logs.bookings import Bookings, LogOptions
from rmgym.readers.logs.reading import read_log
from rmgym.readers.preferences.preflib import PREFLIB_SUFFIXES, parse_preflib
from rmgym.readers.preferences.shapes import is_a_form
from rmgym.readers.preferences.sheet import Sheet, read_places
from rmgym.readers.series import SamplesFile, SeriesFile
from rmgym.readers.tables import TABLE_SUFFIXES, TableOptions, label_key, read_table
from rmgym.readers.topaloglu import parse_topaloglu
