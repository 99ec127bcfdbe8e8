"""The minimax regret of the newsvendor with two experts: section 3.4 of Lee (2012).

Minimax regret is the least regret that a policy can guarantee against the worst demand and advice.
Each unit of unmet demand costs b, and each unit left over costs h. The gap m is the difference
between the experts' total costs so far. Amounts are counted in steps, where a step is the greatest
common factor of b and h. The larger cost is `long` steps, and the smaller is `short` steps.

Lee's f(m, t) is the expected cost of the better expert under the worst advice, when the second
expert is m behind and t periods are left. This module stores the regret still to come instead:

    g(|m|, t) = t·bh/(b + h) + min(m, 0) − f(m, t)

g is even in m and falls to 0 like a normal tail. With p = long / (long + short),

    G(m, t) = g(|m|, t) + max(-m, 0),  g(m, 0) = 0
    g(m, t) = max(p * G(m + short, t - 1) + (1 - p) * G(m - long, t - 1),
                  p * G(m - short, t - 1) + (1 - p) * G(m + long, t - 1))

g is tabulated at whole gaps. Between them it is linear if `short` is 1 (Theorem 3.4.4). Otherwise
each fractional gap needs a recursion of its own (section 3.4.3, case 1).
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rmgym.core import Floats, Ints
from rmgym.jit import compiled, inlined

#: The most steps in the smaller cost, and the most entries in a table.
MAX_STEPS = 1000
MAX_CELLS = 50_000_000

# g is taken as 0 where the probability that the lead changes hands is below exp(−this), by
# Freedman's inequality. That is a millionth of a float's rounding.
_TAIL = 50.0
# A gap this near to a whole number of steps is one that rounding has moved.
_ROUNDING = 1e-10


class Steps(NamedTuple):
    """The larger and the smaller cost, as multiples of their greatest common factor."""

    long: int
    short: int


def common_steps(underage: float, overage: float) -> Steps | None:
    """Return two positive costs in steps, unless that takes over MAX_STEPS for the smaller."""
    ratio = max(underage, overage) / min(underage, overage)
    if ratio > MAX_CELLS:
        return None
    nearest = Fraction(ratio).limit_denominator(MAX_STEPS)
    if abs(nearest - ratio) > 1e-14 * ratio:
        return None
    return Steps(nearest.numerator, nearest.denominator)


def table_cells(steps: Steps, horizon: int) -> int:
    """Return how many entries the table of g would have."""
    return int(_row_starts(*steps, horizon)[-1])


class Minimax:
    """The regret still to come under best play by both sides, with all amounts in steps."""

    def __init__(self, steps: Steps, horizon: int) -> None:
        self.steps = steps
        # The table is flat, with a row of gaps for each number of periods left.
        self.starts = _row_starts(*steps, horizon)
        self.table = _tabulate(*steps, self.starts)

    def regret_to_come(self, gaps: Floats, periods_left: Ints) -> Floats:
        """Return g for each gap between the experts' costs."""
        return _look_up(gaps, periods_left, *self.steps, self.starts, self.table)


@inlined
def _widest_gap(periods: int, long: int, short: int) -> int:
    """Return the gap past which g is 0."""
    jump = _TAIL * long / 3
    return min(long * periods, int(jump + np.sqrt(jump**2 + 2 * _TAIL * long * short * periods)))


@compiled
def _row_starts(long: int, short: int, horizon: int) -> Ints:
    """Return where the row for each number of periods starts in the table, and then its end."""
    starts = np.zeros(horizon + 2, np.int64)
    for periods in range(horizon + 1):
        starts[periods + 1] = starts[periods] + _widest_gap(periods, long, short) + 1
    return starts


@inlined
def _entry(gap: int, periods: int, starts: Ints, table: Floats) -> float:
    """Return G of the module's docstring: g(|gap|, periods) + max(-gap, 0)."""
    place = starts[periods] + abs(gap)
    regret: float = table[place] if place < starts[periods + 1] else 0.0
    return regret + max(-gap, 0)


@inlined
def both_choices(
    gap: int, periods: int, long: int, short: int, starts: Ints, table: Floats
) -> tuple[float, float]:
    """Return g if the likelier demand widens the gap, and if it narrows it: Proposition 3.4.3."""
    left = periods - 1
    likelier = long / (long + short)
    return (
        likelier * _entry(gap + short, left, starts, table)
        + (1 - likelier) * _entry(gap - long, left, starts, table),
        likelier * _entry(gap - short, left, starts, table)
        + (1 - likelier) * _entry(gap + long, left, starts, table),
    )


@compiled
def _tabulate(long: int, short: int, starts: Ints) -> Floats:
    """Return g at every whole gap, by backward induction."""
    table = np.zeros(starts[-1])
    for periods in range(1, len(starts) - 1):
        for gap in range(starts[periods + 1] - starts[periods]):
            widening, narrowing = both_choices(gap, periods, long, short, starts, table)
            table[starts[periods] + gap] = max(widening, narrowing)
    return table


@compiled
def _look_up(
    gaps: Floats, periods_left: Ints, long: int, short: int, starts: Ints, table: Floats
) -> Floats:
    """Return g at any gaps: from the table where that is exact, and otherwise by recursion."""
    regrets = np.zeros(len(gaps))
    for row in range(len(gaps)):
        gap = abs(gaps[row])
        periods = periods_left[row]
        if gap >= _widest_gap(periods, long, short) + 1:
            continue
        if short == 1 or abs(gap - round(gap)) < _ROUNDING:
            below = _entry(int(gap), periods, starts, table)
            regrets[row] = below + gap % 1 * (_entry(int(gap) + 1, periods, starts, table) - below)
        elif row and gap == abs(gaps[row - 1]) and periods == periods_left[row - 1]:
            regrets[row] = regrets[row - 1]
        else:
            regrets[row] = _recurse(gap, periods, long, short)
    return regrets


@compiled
def _recurse(gap: float, periods: int, long: int, short: int) -> float:
    """Return g from a recursion over the gaps that lie whole steps from this one."""
    likelier = long / (long + short)
    whole = int(gap)
    # Entry i of the arrays below holds G at the gap (i - zero) + gap % 1.
    zero = _widest_gap(periods, long, short) + long + 2
    lost = np.maximum(zero - gap % 1 - np.arange(2 * zero + 1), 0.0)
    before = lost.copy()
    now = lost
    for played in range(1, periods + 1):
        widest = _widest_gap(played, long, short) + 1
        # Only gaps within `cone` of the requested one can still affect the answer.
        cone = long * (periods - played)
        first = zero + max(-widest, whole - cone)
        stop = zero + min(widest, whole + cone) + 1
        # These are shifted views, so writing to `filled` updates `now`.
        up = before[first + short :]
        down = before[first - short :]
        far_up = before[first + long :]
        far_down = before[first - long :]
        filled = now[first:]
        for k in range(stop - first):
            filled[k] = max(
                likelier * up[k] + (1 - likelier) * far_down[k],
                likelier * down[k] + (1 - likelier) * far_up[k],
            )
        before, now = now, before
    regret: float = before[zero + whole]
    return regret


def updates_an_episode(steps: Steps, horizon: int) -> int:
    """Return about how many updates `_recurse` makes in an episode, if no gap is whole."""
    return int(np.arange(horizon) @ (np.diff(_row_starts(*steps, horizon - 1)) - 1))
