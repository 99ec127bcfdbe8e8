"""Parsing texts as numbers, dates and times, with pandas.

A text such as 1,250 or 01/02/2024 has several readings. So the functions here give a column for
each, with NaN where it is impossible, and `Table` chooses one for a whole column of the file.
"""

import calendar
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from rmgym.core import Array, Floats

if TYPE_CHECKING:
    import pandas as pd

#: The texts, in lower case, that stand for a missing value.
MISSING = {"", *r"- -- – — . ? na n/a n.a. #n/a <na> \n nan nat null (null) none".split()}
MONTHS = {name[:3].lower(): month for month, name in enumerate(calendar.month_name) if month}
CURRENCY_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HRK HUF IDR ILS INR ISK JPY"
    " KES KRW MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RMB RON RUB SAR SEK SGD THB TRY TWD UAH"
    " USD VND ZAR"
).split()
#: A dollar sign with any prefix, another currency symbol, or a code or name outside a longer word.
CURRENCY = re.compile(
    r"(?:US|AU|CA|NZ|HK|MX|NT|[ACRS])?\$|[£¥฿\u20a0-\u20bf]"
    rf"|(?<![A-Za-z])(?:{'|'.join(CURRENCY_CODES)}|[Ee]uros?|[Kk]r\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元)"
    r"(?![A-Za-z])"
)
#: The choices of the settings `decimal` and `date_order`, in the order of the readings.
CHOICES = {"decimal": (".", ","), "date_order": ("day-first", "month-first", "year-first")}

# Each pattern in turn is replaced, to leave a bare number.
_TO_BARE = {
    rf"^'?([-+(]*) *(?:{CURRENCY.pattern}) *| *(?:{CURRENCY.pattern})(?=[-)]*$)|^'": r"\1",
    r"^(.*)[.,]-$": r"\1",  # a whole price, such as 12,-
    r"^\((.*)\)$|^(.*)-$": r"-\1\2",  # the accountant's (5) and 5-
}
# A date, with any time of day and time zone after it, in lower case.
_MOMENT = (
    r"^'?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?(?P<day>.*?)"
    r"(?:(?:t|,? +(?:at )?)(?P<time>\d\d?:\d\d(?::\d\d)?(?: ?[ap]\.?m\.?)?|\d{6})(?:[.,]\d+)?"
    r" ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?)?$"
)
# Each pattern in turn is replaced, to leave a date's three parts with a space between them.
_TO_PARTS = {
    r"(?<=\d)(st|nd|rd|th)\b|\bof\b": "",
    r"([a-z]{3})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])": r" \1 ",
    r"^((?:19|20)\d\d)(\d\d)(\d\d)$": r"\1 \2 \3",
    r"[-/., ]+": " ",
}
_SERIAL_OF_1970 = 25_569  # Excel counts days from 1900
# Days before 1901 or after 9000 stand for "none" and "never", as does the first second of 1970.
_REAL_DAYS = -25_202, 2_567_655


def _series(texts: Iterable[str]) -> "pd.Series":
    """Return texts with full-width digits, narrow spaces and typographic signs made plain."""
    import pandas as pd

    plain = pd.Series(texts, dtype=object).str.normalize("NFKC")
    return plain.str.translate(str.maketrans("−–\u2019", "--'"))


def _replaced(texts: "pd.Series", replacements: dict[str, str]) -> "pd.Series":
    for pattern, new in replacements.items():
        texts = texts.str.replace(pattern, new, regex=True)
    return texts.str.strip()


def read_numbers(texts: Iterable[str]) -> Floats:
    """Return each text's value with a decimal point, and with a decimal comma."""
    bare = _series(texts)
    is_dressed = bare.str.contains(r"[^\d.,]")
    bare[is_dressed] = _replaced(bare[is_dressed], _TO_BARE)
    readings = []
    for mark, gap in (".,", ",."):
        # Groups of three digits, as in 1,234,567 or 1 234 567, or the Indian 12,34,567.
        whole = rf"\d+|[1-9]\d{{0,2}}([{gap} ']\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}(?<=[{gap}]...)"
        pattern = rf"(?a)[+-]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
        numbers = bare.where(bare.str.fullmatch(pattern), "nan")
        readings.append(_replaced(numbers, {f"[{gap} ']": "", ",": "."}).astype(float))
    return np.where(np.isfinite(readings), readings, np.nan).T


def _parsed(texts: "pd.Series", *formats: str) -> Floats:
    """Return days since 1970, by the first of these formats that fits each text."""
    import pandas as pd

    days = np.full(len(texts), np.nan)
    for form in formats:
        moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
        found = (moments - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)
        days = np.where(np.isnan(days), found, days)
    return days


def read_times(texts: Iterable[str]) -> Floats:
    """Return each time, such as 18:30, 6:30 pm or 1830, as a share of the day."""
    forms = {r"^(\d\d?)[h.]?(\d\d)$": r"\1:\2", r" ?([ap])\.?m\.?": r" \1m"}
    times = _replaced(_series(texts).str.lower(), forms)
    times = times.where(times.str.contains(r":|^\d{6}$"), "")
    formats = "%H:%M:%S", "%H:%M", "%I:%M %p", "%I:%M:%S %p", "%H%M%S"
    return np.round(_parsed(times, *formats) % 1 * 86_400) / 86_400


def read_dates(texts: Iterable[str], local: bool = True) -> Floats:
    """Return days since 1970, with the day first, with the month first and with the year first.

    Unless `local`, times with an offset from UTC are moved to the easternmost among them. UTC
    itself would not do, since local midnight could then fall on the day before.
    """
    parts = _series(texts).str.lower().str.extract(_MOMENT).fillna("")
    codes, distinct = parts["day"].factorize()
    days = _replaced(written := _series(distinct), _TO_PARTS)
    sure = _parsed(days, "%Y %m %d", "%Y %b %d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y")
    # Excel's numbers for the days from 1954 to 2119.
    serials = written.where(written.str.fullmatch(r"[2-7]\d{4}([.,]\d+)?"), "nan")
    sure = np.fmin(sure, serials.str.replace(",", ".").astype(float) - _SERIAL_OF_1970)
    readings = [
        _parsed(days, "%d %m %Y", "%d %m %y"),
        _parsed(days, "%m %d %Y", "%m %d %y"),
        _parsed(written, "%y-%m-%d"),
    ]
    moments = np.fmin(sure, np.array(readings)).T[codes]
    codes, times = parts["time"].factorize()
    moments += np.where(times == "", 0, read_times(times))[codes, None]
    if not local:
        behind = _parsed("1970-01-01T00:00" + parts["zone"].replace("", "Z"), "ISO8601")
        moments += (behind - behind.min())[:, None]
    is_real = (moments != 0) & (moments > _REAL_DAYS[0]) & (moments < _REAL_DAYS[1])
    return np.where(is_real, moments, np.nan)


def kinds_of(texts: Array) -> Array:
    """Return what each text is: "nothing", "dates", "numbers", "times" or "text".

    Excel's number for a date counts as a number, since only a heading could show it to be a date.
    """
    distinct, codes = np.unique(texts, return_inverse=True)
    each = _series(distinct)
    is_number: Any = np.isfinite(read_numbers(each)).any(axis=1)
    is_date = np.isfinite(read_dates(each)).any(axis=1)
    tests = {
        "nothing": each.str.lower().isin(MISSING),
        "dates": is_date & (~is_number | each.str.fullmatch(r"\d{8}")),
        # A spreadsheet's error, such as #DIV/0!, stands where a number should.
        "numbers": is_number | each.str.fullmatch(r"#[\w/]+[!?]"),
        "times": np.isfinite(read_times(each)),
    }
    return np.select(list(tests.values()), list(tests), "text")[codes].reshape(texts.shape)
