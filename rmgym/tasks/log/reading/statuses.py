"""Finding an unread column of a log that shows some bookings to have been cancelled.

Such bookings would otherwise earn revenue, so the user is warned and told what to set.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from rmgym.core import Bools, Ints
from rmgym.system import setting
from rmgym.tables import Heading
from rmgym.tables.dates import DAY, is_real, read_date
from rmgym.tables.filters import flag_to_keep
from rmgym.tables.grid import MISSING
from rmgym.tasks.log.reading import vocabulary as v
from rmgym.tasks.log.reading.unread import A_LITTLE, Column, Doubt, Unread

# Words for a booking that was cancelled or did not show. Each stem covers several languages.
_DID_NOT_COME = re.compile(
    r"cancel|an+ul|storn|no[-_ ]?show|refunded|\bvoid|\bcxl|\bcanx"
    r"|avbok|iptal|отмен|取消|キャンセル|취소",
    re.IGNORECASE,
)
# Phrases such as "not cancelled" or "free cancellation", which do not report a cancellation.
_NEGATED = re.compile(
    r"\b(not|non|un|no|nicht|free)[-_ ]?(cancel|refund|an+ul|storn)", re.IGNORECASE
)
# An amount of zero, with up to four characters of currency on either side, such as "EUR 0,00".
_ZERO = re.compile(r"\D{0,4}0+([.,]0+)?\D{0,4}")
_YES = ("1", "1.0", "true", "yes", "y")
_STATUS = frozenset({"status", "state", "outcome"})
# Headings with these words describe terms or past behaviour, and not this booking's status.
_ABOUT_CANCELLING = frozenset(
    {"previous", "prior", "policy", "free", "deadline", "fee", "until", "allowed", "not", "terms"}
)
# A column with more distinct values than this is a status only if its heading says so.
_MOST_STATUSES = 10
# The most rows on which two columns are compared, and how closely they must then agree.
_SAMPLE = 2000
_AGREEMENT = 0.9


def status_doubt(unread: Unread) -> Doubt | None:
    """Return a warning's content if an unread column marks cancelled bookings, or else None.

    If several columns do, the one that marks the most rows is reported.
    """
    columns = [each for each in unread.columns if not each.heading.has(_ABOUT_CANCELLING)]
    # Each entry is (column, which of its distinct values mean cancelled, the indirect evidence).
    found = [(each, _said_to_be_cancelled(each), "") for each in columns]
    found = [each for each in found if each[1].any()] or list(_by_other_columns(unread, columns))
    if not found:
        return None
    column, is_gone, sign = max(found, key=lambda each: each[1][each[0].codes].sum())
    if unread.share(rows := is_gone[column.codes]) <= A_LITTLE:
        return None
    name = column.heading.name
    kept = column.values[~is_gone].tolist()
    finding = (
        f"By {column}, which was not read, {rows.sum():,} of the {len(rows):,} bookings"
        f" {'may have been' if sign else 'were'} cancelled or did not show{sign}. They earn revenue"
        " here."
    )
    flags = _replay(columns)
    finding += f" To replay their cancellations, add {flags}; to" if flags else " To"
    remedy = flag_to_keep(column.heading, kept)
    if not 0 < len(kept) <= _MOST_STATUSES:
        remedy = setting(
            f"keep.{name}.other_than", column.values[is_gone][:_MOST_STATUSES].tolist()
        )
    return Doubt(name, f"{finding} leave out cancelled rows", remedy)


def unread_statuses(unread: Unread) -> list[str]:
    """Return the unread columns headed as a status, which may mean cancelled in unknown words."""
    found = [each.heading for each in unread.columns if len(each.values) > 1]
    return [each.name for each in found if each.has(_STATUS) and each.holds != "dates"]


def _is_dated(heading: Heading) -> bool:
    return heading.holds == "dates" or heading.has(v.WHEN)


def _said_to_be_cancelled(column: Column) -> Bools:
    """Return which of a column's distinct values say that a booking was cancelled."""
    heading, _, values = column
    is_flag = heading.has({"cancelled", "noshow"})
    if not (is_flag or heading.has(_STATUS) or len(values) <= _MOST_STATUSES):
        return np.zeros(len(values), np.bool_)

    def says_it(text: str) -> bool:
        if is_flag and _is_dated(heading):
            # A column of cancellation dates: any date counts, except a database's placeholder.
            return text.lower() not in MISSING and not text.startswith(("0000", "1900", "9999"))
        is_said = bool(_DID_NOT_COME.search(text)) and not _NEGATED.search(text.replace("_", " "))
        return is_said or (is_flag and text.lower() in _YES)

    return np.array(list(map(says_it, values)), np.bool_)


def _by_other_columns(unread: Unread, columns: list[Column]) -> Iterator[tuple[Column, Bools, str]]:
    """Yield the columns of few values that agree with a sign of cancelling in another column.

    With each come a mask of its values that seem to mean cancelled, and the reason in words.
    """
    rows = np.arange(0, len(unread.table), len(unread.table) // _SAMPLE + 1)
    few = [each for each in columns if 1 < len(each.values) <= _MOST_STATUSES]
    for other in (each for each in columns if few and len(each.values) > 2):
        for what, is_marked in _signs(unread, other, rows):
            marked = is_marked.sum()
            count = len(rows)
            # log(count choose marked): the number of ways to mark this many of the rows.
            ways = (
                math.lgamma(count + 1) - math.lgamma(marked + 1) - math.lgamma(count - marked + 1)
            )
            for column in (each for each in few if each is not other):
                codes = column.codes[rows]
                size = len(column.values)
                # A value is taken to mean cancelled if most of its rows are marked.
                is_gone = 2 * np.bincount(codes, is_marked, size) > np.bincount(codes, None, size)
                misfits = np.sum(is_gone[codes] != is_marked)
                # The column's values can be split in 2**size ways. A match is dismissed if one of
                # those would fit a random marking more often than about 1 time in 50.
                could_be_chance = ways < size * math.log(2) + math.log(50)
                if (
                    misfits <= (1 - _AGREEMENT) * min(marked, count - marked)
                    and not could_be_chance
                ):
                    where = f"{what} in column {other.heading.name!r}"
                    yield (
                        column,
                        is_gone,
                        f", since {column.values[is_gone][0]!r} goes with {where}",
                    )


def _signs(unread: Unread, column: Column, rows: Ints) -> Iterator[tuple[str, Bools]]:
    """Yield the ways in which a column might mark cancelled rows: a description, and a mask."""
    codes, inverse = np.unique(column.codes[rows], return_inverse=True)
    texts = column.values[codes]
    bookings = unread.bookings
    is_empty = np.array([t.lower() in MISSING or bool(_ZERO.fullmatch(t)) for t in texts])[inverse]
    if column.heading.holds == "dates":
        readings = np.array(list(map(read_date, texts)))
        # Of the day-first and month-first readings, take the one that gives more real dates.
        seconds = readings[inverse, is_real(readings).sum(axis=0).argmax()]
        days = seconds // DAY
        is_empty = ~is_real(seconds)
        is_early = ~is_empty & (days < np.floor(bookings.starts[rows]))
        yield "a date before the start", is_early
        if bookings.booked is not None:
            yield "a date after the booking", is_early & (days > bookings.booked[rows])
    # Cancelled rows may be the blank ones, as for an amount paid, or the filled ones, as for a
    # refund. Most guests come, so they are taken to be the rarer of the two.
    yield ("a blank or a zero", is_empty) if is_empty.mean() <= 0.5 else ("an entry", ~is_empty)


def _replay(columns: list[Column]) -> str:
    """Return the flags that set `cancellations`, if the log has a status and a date for that."""
    about = [each for each in columns if each.heading.has(_STATUS | {"cancelled"})]
    dated = [each.heading.name for each in about if _is_dated(each.heading)]
    statuses = [each for each in about if dated and each.heading.name not in dated]
    for column in sorted(statuses, key=lambda each: not each.heading.has(_STATUS)):
        texts = column.values
        is_gone = _said_to_be_cancelled(column)
        if is_gone.any() and len(texts) <= _MOST_STATUSES:
            is_no_show = is_gone & np.array(["show" in text.lower() for text in texts])
            lists = {"cancelled": texts[is_gone & ~is_no_show], "no_show": texts[is_no_show]}
            came = texts[~is_gone & (texts != "")]
            lists |= {"showed": came} if len(came) > 1 else {}
            entries: dict[str, object] = {"status": column.heading.name, "date": dated[0]}
            entries |= {key: each.tolist() for key, each in lists.items() if len(each)}
            return " ".join(setting(f"cancellations.{key}", each) for key, each in entries.items())
    return ""
