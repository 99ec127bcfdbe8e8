"""The choice-based deterministic LP, or CDLP (Gallego and others, 2004; Liu and van Ryzin, 2008).

It chooses for how many periods to offer each set, so that expected sales fit. Each group of
products has its own sets and its own row for time. A large group's sets are generated as needed.

The LP is degenerate, so the last bit of a coefficient can choose among its optima. Sums are
therefore taken by einsum, which unlike @ does not depend on the machine's BLAS kernel.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from baselines import needs
from baselines.assortment.best_offer import Group, OfferChooser
from baselines.assortment.search import search
from rmgym.core import Bools, Floats, Ints, NotApplicableError, Problem
from rmgym.lp import PackingSolver
from rmgym.tasks.assortment import AssortmentProblem

# Work is counted, and not timed, so that every machine gives the same answer.
_MOST_WORK, _MOST_ROUNDS, _QUICK_NODES = 2 * 10**10, 1500, 300
_GAP = 1e-10


class Columns(NamedTuple):
    """An entry for each offer set, with those of a group together."""

    offers: Bools
    group: Ints
    revenue: Floats
    #: [row, set]: a period's use of each resource, and then of each group's time.
    usage: Floats


class Solution(NamedTuple):
    value: float
    bid_prices: Floats
    columns: Columns


_solved: WeakKeyDictionary[Problem, Solution | str] = WeakKeyDictionary()


def solved(problem: AssortmentProblem) -> Solution:
    """Return the solution for the mean demand. Several agents and the bound all ask for it."""
    if problem not in _solved:
        try:
            _solved[problem] = solve(problem, OfferChooser(problem.forecast))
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
    values = [solve(problem, OfferChooser(forecast, each)).value for each in forecast.arrivals]
    return "CDLP", float(forecast.prior @ values)


def solve(problem: AssortmentProblem, chooser: OfferChooser) -> Solution:
    groups = chooser.groups
    resources = len(problem.capacities)
    if not groups:
        raise NotApplicableError("no customer would buy anything")
    parts = [[_first_columns(problem, chooser, number)] for number in range(len(groups))]
    limits = np.append(problem.capacities, np.full(len(groups), problem.horizon))
    pricer = _Pricer()
    for _ in range(_MOST_ROUNDS):
        columns = _joined([part for own in parts for part in own])
        solver = PackingSolver(columns.usage, columns.revenue, 1)
        # A bound that cannot bind leaves the whole price of time to its row.
        solver.solve_first(limits, np.full(len(columns.revenue), 2.0 * problem.horizon))
        value = float(solver.plan[0] @ columns.revenue)
        duals = solver.bid_prices[0]
        margins = problem.fares - np.einsum("i,ij->j", duals[:resources], problem.usage)
        floors = duals[resources:] + _GAP * problem.fares.max()
        if not (found := pricer.better_sets(groups, margins, floors)):
            return Solution(value, duals[:resources], columns)
        for number, chosen in found.items():
            parts[number].append(_columns(problem, chooser, number, chosen[None]))
    raise _too_hard()


class _Pricer:
    """Looks for sets that would improve the LP: quickly while that finds any, and then in full."""

    def __init__(self) -> None:
        self._work_left = _MOST_WORK

    def better_sets(self, groups: list[Group], margins: Floats, floors: Floats) -> dict[int, Bools]:
        large = [number for number, group in enumerate(groups) if group.sets is None]
        most_nodes = _QUICK_NODES
        while large:
            searches = {n: self._search(groups[n], margins, floors[n], most_nodes) for n in large}
            if found := {n: chosen for n, (chosen, _) in searches.items() if chosen.any()}:
                return found
            large = [number for number, (_, is_complete) in searches.items() if not is_complete]
            most_nodes *= 8
        return {}

    def _search(
        self, group: Group, margins: Floats, floor: float, nodes: int
    ) -> tuple[Bools, bool]:
        a_node = group.work_a_node
        if (nodes := min(nodes, self._work_left // a_node)) < 1:
            raise _too_hard()
        chosen, _, left = search(margins[group.products], group.segments, floor, nodes)
        self._work_left -= a_node * (nodes - left + 1)
        return chosen, left > 0


def _too_hard() -> NotApplicableError:
    return NotApplicableError("the CDLP could not be solved: too many products share segments")


def _first_columns(problem: AssortmentProblem, chooser: OfferChooser, number: int) -> Columns:
    group = chooser.groups[number]
    sets = np.ones((1, len(group.products)), np.bool_) if group.sets is None else group.sets[1:]
    return _columns(problem, chooser, number, sets)


def _columns(
    problem: AssortmentProblem, chooser: OfferChooser, number: int, sets: Bools
) -> Columns:
    group = chooser.groups[number]
    offers = np.zeros((len(sets), len(problem.fares)), np.bool_)
    offers[:, group.products] = sets
    sales = chooser.sales(group, sets)
    time = np.zeros((len(chooser.groups), len(sets)))
    time[number] = 1.0
    usage = np.vstack([np.einsum("ij,oj->io", problem.usage[:, group.products], sales), time])
    revenue = np.einsum("oj,j->o", sales, problem.fares[group.products])
    return Columns(offers, np.full(len(sets), number), revenue, usage)


def _joined(parts: list[Columns]) -> Columns:
    offers, group, revenue, usage = zip(*parts, strict=True)
    return Columns(np.vstack(offers), np.hstack(group), np.hstack(revenue), np.hstack(usage))
