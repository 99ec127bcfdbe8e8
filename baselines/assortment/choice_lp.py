"""The choice-based deterministic LP, or CDLP (Gallego and others, 2004; Liu and van Ryzin, 2008).

It chooses for how many periods to offer each set, so that expected sales fit. Each group of
products has its own sets and its own row for time. A large group's sets are generated as needed.

The LP is degenerate, so the last bit of a coefficient can choose among its optima. Sums are
therefore taken by einsum, which unlike @ does not depend on the machine's BLAS kernel.
"""

from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from baselines import needs
from baselines.assortment.best_offer import OfferChooser, search
from rmgym.core import Bools, Floats, Ints, NotApplicableError, Problem
from rmgym.lp import PackingSolver
from rmgym.tasks.assortment import AssortmentProblem

# Work is counted, and not timed, so that every machine gives the same answer.
_MOST_WORK = 2 * 10**10
_MOST_ROUNDS = 1500
_QUICK_NODES = 300
# A new set must gain more than this share of the highest fare.
_GAP = 1e-10
_TOO_HARD = "the CDLP could not be solved: too many products share segments"


class Columns(NamedTuple):
    """The LP's columns: an entry for each offer set, with those of a group together."""

    offers: Bools
    group: Ints
    revenue: Floats
    #: [row, set]: a period's use of each resource, and then of each group's time.
    usage: Floats


class Solution(NamedTuple):
    """The CDLP's optimum, the resources' dual values, and the columns that it ended with."""

    value: float
    bid_prices: Floats
    columns: Columns


_solved: WeakKeyDictionary[Problem, Solution | str] = WeakKeyDictionary()


def solved(problem: AssortmentProblem) -> Solution:
    """Return the solution for the mean demand. Several agents and the bound all ask for it."""
    if problem not in _solved:
        try:
            _solved[problem] = solve(problem)
        except NotApplicableError as refusal:
            _solved[problem] = str(refusal)
    if isinstance(solution := _solved[problem], str):
        raise NotApplicableError(solution)
    return solution


def cdlp_bound(problem: Problem) -> tuple[str, float]:
    """No policy earns more on average than the CDLP, even if told which component it faces."""
    problem = needs.assortment(problem)
    forecast = problem.forecast
    if len(forecast.prior) == 1:
        return "CDLP", solved(problem).value
    values = [solve(problem, arrivals).value for arrivals in forecast.arrivals]
    return "CDLP", float(forecast.prior @ values)


def solve(problem: AssortmentProblem, arrivals: Floats | None = None) -> Solution:
    """Solve the CDLP by column generation, for these arrivals of segments or else their mean."""
    groups = OfferChooser(problem.forecast, arrivals).groups
    if not groups:
        raise NotApplicableError("no customer would buy anything")
    resources = len(problem.capacities)
    limits = np.append(problem.capacities, [problem.horizon] * len(groups))
    by_group: list[list[Columns]] = [[] for _ in groups]
    work_left = _MOST_WORK

    def add_columns(number: int, sets: Bools) -> None:
        group = groups[number]
        sales = group.sales(sets)
        time = np.zeros((len(groups), len(sets)))
        time[number] = 1.0
        usage = np.vstack([np.einsum("ij,oj->io", problem.usage[:, group.products], sales), time])
        revenue = np.einsum("oj,j->o", sales, problem.fares[group.products])
        by_group[number].append(
            Columns(group.offers(sets), np.full(len(sets), number), revenue, usage)
        )

    def add_better_sets(margins: Floats, floors: Floats) -> bool:
        """Add any sets that gain over their floors. Searches are short, until they find none."""
        nonlocal work_left
        unsettled = [number for number, group in enumerate(groups) if group.sets is None]
        most_nodes = _QUICK_NODES
        is_found = False
        while unsettled and not is_found:
            for number in unsettled.copy():
                group = groups[number]
                nodes = min(most_nodes, work_left // group.work_per_node)
                if nodes < 1:
                    raise NotApplicableError(_TOO_HARD)
                chosen, _, left = search(
                    margins[group.products], group.segments, floors[number], nodes
                )
                work_left -= group.work_per_node * (nodes - left + 1)
                if chosen.any():
                    add_columns(number, chosen[None])
                    is_found = True
                if left:
                    unsettled.remove(number)
            most_nodes *= 8
        return is_found

    for number, group in enumerate(groups):
        everything = np.ones((1, len(group.products)), np.bool_)
        add_columns(number, everything if group.sets is None else group.sets[1:])
    for _ in range(_MOST_ROUNDS):
        offers, *others = zip(*chain(*by_group), strict=True)
        columns = Columns(np.vstack(offers), *map(np.hstack, others))
        solver = PackingSolver(columns.usage, columns.revenue, 1)
        # A bound that cannot bind leaves the whole price of time to its row.
        solver.solve_first(limits, np.full_like(columns.revenue, 2 * problem.horizon))
        bid_prices, time_prices = np.split(solver.bid_prices[0], [resources])
        margins = problem.fares - np.einsum("i,ij->j", bid_prices, problem.usage)
        if not add_better_sets(margins, time_prices + _GAP * problem.fares.max()):
            return Solution(float(solver.plan[0] @ columns.revenue), bid_prices, columns)
    raise NotApplicableError(_TOO_HARD)
