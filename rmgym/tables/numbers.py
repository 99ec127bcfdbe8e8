"""Parsing the number in one cell, with any thousands separators and currency.

A number such as 1,250 is read with both decimal marks, and `values.py` chooses one mark for the
whole column.
"""

import math
import re

_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HRK HUF IDR ILS INR ISK JPY"
    " KES KRW MAD MXN MYR NGN NOK NZD PEN PHP PKR PLN QAR RMB RON RUB SAR SEK SGD THB TRY TWD UAH"
    " USD VND ZAR"
)
CURRENCY_CODES = frozenset(_CODES.split())
# A dollar sign with any prefix, another currency symbol, or a code or name outside a longer word.
_CURRENCY = re.compile(
    r"(?:US|AU|CA|NZ|HK|MX|NT|[ACRS])?\$|[£¥￥฿\u20a0-\u20bf]"
    rf"|(?<![A-Za-z])(?:{_CODES.replace(' ', '|')}|[Ee]uros?|[Kk]r\.?|zł|Kč|Ft|Fr\.|Rs\.?|円|元)"
    r"(?![A-Za-z])"
)
_PLAIN = re.compile(r"[+-]?\d+(\.\d+)?", re.ASCII)
# Typographic minus signs, apostrophes and narrow spaces, mapped to the plain characters.
_LOOKALIKES = str.maketrans("−–\u2019\u02bc\u202f\u2009\u2007", "--''   ")
_LOOKALIKES |= {code + 0xFEE0: code for code in b"0123456789.,+-$"}  # full-width forms


def _grammar(mark: str, separator: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark and this thousands separator."""
    # Groups of three digits, with the same gap throughout: 1,234,567 or 1 234 567 or 1'234'567.
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{separator} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    # Indian grouping, such as 12,34,567.
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if separator == "," else ""
    digits = rf"(?:\d+|{thousands}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
# For each decimal mark, the translation that drops separators and leaves a decimal point.
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def read_number(text: str) -> tuple[float, float]:
    """Return the value with a decimal point and with a decimal comma. An impossible one is NaN."""
    # A short cut for plain numbers. With fewer than 300 characters, a float cannot overflow.
    if len(text) < 300 and (plain := _PLAIN.fullmatch(text)):
        if not plain[1]:
            return float(text), float(text)
        # A point can separate thousands only if exactly three digits follow it.
        if len(plain[1]) != len(".000"):
            return float(text), math.nan
    bare = _bare(text)
    return _value(bare, "."), _value(bare, ",")


def is_number(text: str) -> bool:
    return not all(map(math.isnan, read_number(text)))


def currency(text: str) -> str:
    """Return the currency's symbol or code in a cell, or "" if it has none."""
    found = None if _PLAIN.fullmatch(text) else _CURRENCY.search(text)
    return found[0] if found else ""


def _bare(text: str) -> str:
    """Return a number's text without its currency, and with (5) or 5- written as -5."""
    text = text.translate(_LOOKALIKES).removeprefix("'")
    if found := _CURRENCY.search(text):
        before = text[: found.start()].strip()
        after = text[found.end() :].strip()
        # A currency in the middle, as in 12$34, makes the text no number.
        if before.strip("+-(") and after.strip("-)"):
            return ""
        text = before + after
    if text.startswith("(") and text.endswith(")"):
        return "-" + text[1:-1].strip()
    if text.endswith((",-", ".-")):  # a whole price
        return text[:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def _value(bare: str, mark: str) -> float:
    """Return the value with this decimal mark, or NaN if the text is not such a number."""
    if not _GRAMMARS[mark].fullmatch(bare):
        return math.nan
    value = float(bare.translate(_TO_PYTHON[mark]))
    return value if math.isfinite(value) else math.nan
