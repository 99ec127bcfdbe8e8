"""Parsing the date or time in one cell, in the many ways that people write them.

A date such as 01/02/2024 is read both ways, with the day first and with the month first, and
`values.py` chooses one way for the whole column. pandas and dateutil are not used, since they guess
cell by cell and fill in whatever is not written.
"""

import math
import re
from datetime import date
from functools import lru_cache

import numpy as np

from rmgym.core import Bools, Floats

#: In seconds.
DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: str(number)
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}

# A time zone, in lower case: z, utc, gmt, +01:00 or gmt-5.
_ZONE = r"(?:z|utc|gmt|(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)"
# A time that ends a text, such as "t18:30:00.5z" or ", at 6:30 p.m.". `half` is "a" or "p".
_TIME = re.compile(
    r"(?:t|,? +(?:at )?)(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,]\d+)?)?"
    rf" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>{_ZONE})?$",
    re.ASCII,
)
_ISO_TIME = re.compile(r"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d)", re.ASCII)
# A date and time with no punctuation, such as 20241231t183000.
_COMPACT_TIME = re.compile(r"^(\d{8})[t ]?(\d\d)(\d\d)(\d\d)")
# A time with no colon: 1830, 18h30 or 18.30.
_BARE_TIME = re.compile(r"([01]?\d|2[0-3])[h.]?([0-5]\d)", re.ASCII)
_SERIAL = re.compile(r"[2-7]\d{4}(?:[.,]\d+)?", re.ASCII)  # Excel's days, from 1954 to 2119
_SERIAL_OF_1970 = 25_569
# A placeholder such as 0000-00-00.
_ZEROS = re.compile(r"0[-0/.]*")
# Days before 1901 or after 9000 stand for "none" and "never", as does the first second of 1970.
_FIRST_REAL, _LAST_REAL = ((date(year, 1, 1).toordinal() - _EPOCH) * DAY for year in (1901, 9000))
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_YEAR = r"(?P<y>\d{4}|\d\d)"
_NAME = r"(?P<m>[a-z]+)\.?"
_NTH = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
# A date such as 01/02/2024, in which the groups d and m may turn out to be the other way round.
_IN_FIGURES = re.compile(rf"(?P<d>\d\d?)([-/.]) ?(?P<m>\d\d?)\2 ?{_YEAR}\.?", re.ASCII)
# In order, dates such as 2024-12-31, 20241231, "31st of dec 2024" and "dec 31, 2024".
_UNAMBIGUOUS = [
    re.compile(form, re.ASCII)
    for form in (
        r"(?P<y>\d{4})([-/.]) ?(?P<m>\d\d?|[a-z]+)\2 ?(?P<d>\d\d?)\.?",
        r"(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)",
        rf"{_NTH}[-/ ]?(?:of )?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_NTH}(?:, ?|[-/ ]){_YEAR}",
    )
]


def is_real(seconds: Floats) -> Bools:
    """Return which times, in seconds from 1970, are real and not a database's placeholders."""
    return np.asarray((seconds != 0) & (seconds > _FIRST_REAL) & (seconds < _LAST_REAL))


def read_date(text: str) -> tuple[float, float]:
    """Return a date's seconds from 1970, with the day first and with the month first.

    A reading that is not possible is NaN. Any time zone is ignored.
    """
    day, seconds, _ = _parts(text)
    day_first, month_first = _days(day)
    return day_first * DAY + seconds, month_first * DAY + seconds


def read_year_first(text: str) -> float:
    """Return the day from 1970 that a date such as 24-12-31 means if 24 is the year."""
    found = _IN_FIGURES.fullmatch(_parts(text)[0])
    return _day(found["d"], found["m"], found["y"]) if found else math.nan


def read_serial(text: str) -> float:
    """Return the seconds from 1970 that Excel's number for a date stands for, or NaN."""
    if not _SERIAL.fullmatch(text):
        return math.nan
    return round((float(text.replace(",", ".")) - _SERIAL_OF_1970) * DAY)


def read_time(text: str) -> float:
    """Return the seconds into the day of a time such as 18:30, 6:30 pm or 1830, or NaN."""
    if found := _BARE_TIME.fullmatch(text):
        return 3600 * int(found[1]) + 60 * int(found[2])
    # `_parts` finds a time only after a date, so "on" stands in for the date.
    day, seconds, _ = _parts(f"on {text}")
    return seconds if ":" in text and ":" not in day else math.nan


def is_impossible(text: str) -> bool:
    """Return whether a text has the form of a date, but is no real day, as with 2024-02-30."""
    if is_date(text):
        return not is_real(np.array(read_date(text))).any()
    day = _WEEKDAY.sub("", _parts(text)[0])
    if _ZEROS.fullmatch(day) or _IN_FIGURES.fullmatch(day):
        return True
    found = next(filter(None, (form.fullmatch(day) for form in _UNAMBIGUOUS)), None)
    return found is not None and (found["m"].isdigit() or found["m"] in _MONTHS)


def is_date(text: str) -> bool:
    return not all(map(math.isnan, read_date(text)))


def offset(text: str) -> float:
    """Return the seconds by which a time's zone is ahead of UTC, or NaN if it names none."""
    return _parts(text)[2]


def _parts(text: str) -> tuple[str, float, float]:
    """Split a text into its date, its seconds into the day, and its offset from UTC."""
    if iso := _ISO_TIME.fullmatch(text):  # a short cut, as a log may hold a million of these
        return iso[1], 3600 * int(iso[2]) + 60 * int(iso[3]) + int(iso[4]), math.nan
    text = " ".join(text.lower().removeprefix("'").split())
    if ":" not in text:
        text = _COMPACT_TIME.sub(r"\1t\2:\3:\4", text)
    time = _TIME.search(text)
    if time is None:
        return text, 0, math.nan
    hour = int(time["hour"])
    if hour > (12 if time["half"] else 23):
        return text, math.nan, math.nan
    if time["half"]:
        hour = hour % 12 + 12 * (time["half"] == "p")
    seconds = 3600 * hour + 60 * int(time["minute"]) + int(time["second"] or 0)
    ahead = 3600 * int(time["hours"] or 0) + 60 * int(time["minutes"] or 0)
    zone = (-ahead if time["sign"] == "-" else ahead) if time["zone"] else math.nan
    return text[: time.start()], seconds, zone


@lru_cache(maxsize=2**14)
def _days(text: str) -> tuple[float, float]:
    """Return a date's days from 1970, with the day first and with the month first."""
    text = _WEEKDAY.sub("", text)
    if found := _IN_FIGURES.fullmatch(text):
        return _day(found["y"], found["m"], found["d"]), _day(found["y"], found["d"], found["m"])
    for form in _UNAMBIGUOUS:
        if found := form.fullmatch(text):
            day = _day(found["y"], _MONTHS.get(found["m"], found["m"]), found["d"])
            return day, day
    return math.nan, math.nan


def _day(year: str, month: str, day: str) -> float:
    """Return the days from 1970, or NaN if the calendar has no such day."""
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900  # as in POSIX
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return math.nan
