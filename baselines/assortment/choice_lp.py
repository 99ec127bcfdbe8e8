"""The choice-based deterministic LP (CDLP), and policies that solve an LP at evenly spaced times.

The CDLP (Gallego and others, 2004; Liu and van Ryzin, 2008) pretends that sales equal their mean.
It chooses t[S], the number of periods in which to offer each set S of products:

    maximise sum(t[S] * revenue[S])
    with sum(t[S] * usage[S]) <= capacities and sum(t[S]) <= horizon

The dual value of a resource's capacity is its *bid price*: what one more unit would earn. A *group*
is some products that share no customer segment with other products. Each group has its own sets and
its own constraint on time. A large group has too many sets to list, so they are added as needed,
which is called column generation.

The LP is degenerate, so rounding in the last bit of a coefficient can change which optimum is
found. Sums are therefore taken by einsum, which unlike @ does not depend on the machine's BLAS
kernel.
"""

from abc import abstractmethod
from itertools import chain, pairwise
from typing import Annotated, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy
from pydantic import Field

from baselines import needs, refuse_if_large
from baselines.assortment.base import AssortmentPolicy
from baselines.assortment.best_offer import OfferChooser, search
from baselines.network.bid_prices import Solves
from rmgym.core import (
    TOLERANCE,
    Amount,
    Array,
    Bools,
    Count,
    Floats,
    Ints,
    NotApplicableError,
    Problem,
)
from rmgym.lp import PackingSolver
from rmgym.tasks.assortment import AssortmentProblem, AssortmentView

# Limits on column generation: arithmetic operations, rounds, and the nodes of a first search for a
# new set. Work is counted instead of timed, so that every machine gives the same answer.
_MOST_WORK = 2 * 10**10
_MOST_ROUNDS = 1500
_QUICK_NODES = 300
# A new set must gain more than this share of the highest fare.
_GAP = 1e-10
_TOO_HARD = "the CDLP could not be solved: too many products share segments"
_GOLDEN = (5**0.5 - 1) / 2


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


# Each problem's solution, or the reason why it could not be solved.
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
    """Return the CDLP's value, which is an upper bound on any policy's expected revenue.

    If the forecast is a mixture of demand models, this is the mean of their CDLP values. The bound
    then holds even for a policy that is told which model is true.
    """
    problem = needs.of_kind(problem, AssortmentProblem, "Assortment")
    forecast = problem.forecast
    if len(forecast.prior) == 1:
        return "CDLP", solved(problem).value
    values = [solve(problem, arrivals).value for arrivals in forecast.arrivals]
    return "CDLP", float(forecast.prior @ values)


def solve(problem: AssortmentProblem, arrivals: Floats | None = None) -> Solution:
    """Solve the CDLP by column generation. `arrivals` defaults to the segments' mean arrivals."""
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
        """Add sets that gain more than their group's floor, and return whether any was added.

        Searches start with few nodes. They get 8 times as many whenever all come back empty and
        some were cut short.
        """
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
        # A large group starts with one set, of all its products. A small group has every set except
        # number 0, which is empty.
        everything = np.ones((1, len(group.products)), bool)
        add_columns(number, everything if group.sets is None else group.sets[1:])
    for _ in range(_MOST_ROUNDS):
        offers, *others = zip(*chain(*by_group), strict=True)
        columns = Columns(np.vstack(offers), *map(np.hstack, others))
        solver = PackingSolver(columns.usage, columns.revenue, 1)
        # The solver needs an upper bound on each t[S]. Twice the horizon is never reached, so the
        # whole dual value of time goes to the time constraint.
        solver.solve_first(limits, np.full_like(columns.revenue, 2 * problem.horizon))
        bid_prices, time_prices = np.split(solver.bid_prices[0], [resources])
        margins = problem.fares - np.einsum("i,ij->j", bid_prices, problem.usage)
        if not add_better_sets(margins, time_prices + _GAP * problem.fares.max()):
            return Solution(float(solver.plan[0] @ columns.revenue), bid_prices, columns)
    raise NotApplicableError(_TOO_HARD)


class _Resolving(AssortmentPolicy):
    """An agent that solves each episode's LP again at the start of each of `solves` equal spans."""

    #: The LP's matrix and objective, which a subclass sets.
    usage: Floats
    revenue: Floats
    #: The number of LPs that each episode has.
    samples = 1

    def __init__(self, problem: Problem, solves: Solves = 5) -> None:
        super().__init__(problem)
        self._solves = solves

    def use_choice_lp(self) -> None:
        """Take the choice-based LP's columns as this agent's LP."""
        self.columns = solved(self.problem).columns
        self.usage = self.columns.usage
        self.revenue = self.columns.revenue
        self.bytes_per_episode = 3 * self.samples * PackingSolver.bytes_per_env(*self.usage.shape)

    def start(self, fresh: Bools) -> None:
        if fresh.all():
            self.solver = PackingSolver(self.usage, self.revenue, len(fresh) * self.samples)
            self._spans = np.empty(len(fresh), int)
            #: The periods that were left at each episode's last solve.
            self.periods = np.ones(len(fresh))
        self.solver.forget(np.flatnonzero(fresh.repeat(self.samples)))
        self._spans[fresh] = -1

    def act(self, view: AssortmentView) -> Array:
        spans = view.step * self._solves // self.problem.horizon
        if len(rows := np.flatnonzero((spans != self._spans) & ~view.done)):
            self._spans[rows] = spans[rows]
            self.periods[rows] = self.problem.horizon - view.step[rows]
            self.solve(view, rows)
        return self.offers(view)

    @abstractmethod
    def solve(self, view: AssortmentView, rows: Ints) -> None:
        """Solve the LPs of these rows."""

    @abstractmethod
    def offers(self, view: AssortmentView) -> Bools:
        """Return the products to open, by the last solutions."""


class ChoiceLP(_Resolving):
    """Open each set in the share of periods that the choice-based LP gives it."""

    def __init__(self, problem: Problem, solves: Solves = 5) -> None:
        super().__init__(problem, solves)
        if solves > 1 and not self.chooser.lists_all:
            self._solves = 1
            self.add_caveat("solves its LP only once, since so many products share segments")
        self.use_choice_lp()
        #: Each group's first column, and then the number of columns.
        self._edges = self.columns.group.searchsorted(np.arange(len(self.chooser.groups) + 1))

    def solve(self, view: AssortmentView, rows: Ints) -> None:
        periods = self.periods[:, None]
        limits = np.hstack([view.remaining, np.tile(periods, len(self.chooser.groups))])
        self.solver.solve(rows, limits, np.tile(periods, len(self.revenue)))
        #: For each group, by [episode, set]: the cumulative share of periods planned for its sets.
        self._ends = [
            self.solver.plan[:, first:end].cumsum(axis=1) / periods
            for first, end in pairwise(self._edges)
        ]

    def offers(self, view: AssortmentView) -> Bools:
        # Multiples of the golden ratio spread each set's periods more evenly than draws would.
        turn = (view.step[:, None] + 1) * _GOLDEN % 1
        offers = np.zeros_like(view.fits)
        for first, ends in zip(self._edges, self._ends, strict=False):
            # Open the set whose interval holds `turn`. Past the last interval, open nothing.
            passed = (ends <= turn).sum(axis=1)
            is_open = passed < ends.shape[1]
            offers[is_open] |= self.columns.offers[first + passed[is_open]]
        return offers


class RandomisedLP(_Resolving):
    """Open the best set at the choice-based LP's bid prices, averaged over shaken capacities.

    The policy knows the distribution of demand. One LP's bid prices jump as capacity changes, and
    leave many sets tied, so it solves `samples` LPs with noise added to the capacities. A resource
    with x units left gets x − 1/2 + `spread` √x z, where z is standard normal. Here a unit is the
    most that one sale takes. The z are the same in every episode.
    """

    def __init__(
        self,
        problem: Problem,
        solves: Solves = 200,
        samples: Annotated[Count, Field(le=1000)] = 16,
        spread: Annotated[Amount, Field(le=100)] = 1.5,
    ) -> None:
        super().__init__(problem, solves)
        if not self.chooser.lists_all:
            raise NotApplicableError("the problem is too large: too many products share segments")
        self.samples = samples
        self.use_choice_lp()
        # The number of LPs that 100 episodes solve.
        lps = 100 * min(solves, self.problem.horizon) * samples  # in a small report
        refuse_if_large(self.bytes_per_episode // 8, lps * self.usage.size)
        self._units = self.problem.usage.max(axis=1).clip(1)
        # A Latin hypercube: each resource gets the same evenly spaced normal quantiles, in an order
        # of its own. The second half of the samples mirrors the first. -(-n // 2) is n / 2 rounded
        # up.
        half = np.random.default_rng(0).normal(size=(-(-samples // 2), len(self._units)))
        ranks = np.vstack([half, -half])[:samples].argsort(axis=0).argsort(axis=0)
        self.shocks = spread * scipy.special.ndtri((ranks + 0.5) / samples)

    def solve(self, view: AssortmentView, rows: Ints) -> None:
        # [episode, 1, resource], which broadcasts against the shocks' [sample, resource].
        left = view.remaining[:, None] / self._units
        samples = self.samples
        # Keep capacity above 0, since at 0 any high enough bid price would be optimal.
        shaken = self._units * (left - 0.5 + np.sqrt(left) * self.shocks).clip(1e-3)
        periods = self.periods.repeat(samples)[:, None]
        limits = np.hstack([np.concatenate(shaken), np.tile(periods, len(self.chooser.groups))])
        env_indices = (rows[:, None] * samples + np.arange(samples)).ravel()
        self.solver.solve(env_indices, limits, np.tile(2 * periods, len(self.revenue)))
        prices = self.solver.bid_prices.reshape(len(view), samples, -1).mean(axis=1)
        self.costs = np.einsum("ei,ij->ej", prices[:, : len(self._units)], self.problem.usage)

    def offers(self, view: AssortmentView) -> Bools:
        margins = self.problem.fares - self.costs * (1 - TOLERANCE)
        return self.chooser.best(np.where(view.fits, margins, -1.0))[0]


class IgnoringChoice(_Resolving):
    """Open the products whose fares cover the bid prices of an LP that ignores choice.

    It takes each product's demand to be its sales with all products open.
    """

    def __init__(self, problem: Problem, solves: Solves = 5) -> None:
        super().__init__(problem, solves)
        self.usage = self.problem.usage
        self.revenue = self.problem.fares
        self._sales = self.problem.forecast.sale_probabilities(np.ones(len(self.revenue)))

    def solve(self, view: AssortmentView, rows: Ints) -> None:
        self.solver.solve(rows, view.remaining, self.periods[:, None] * self._sales)
        self._costs = np.einsum("ei,ij->ej", self.solver.bid_prices, self.usage)

    def offers(self, view: AssortmentView) -> Bools:
        return np.asarray(self.revenue >= self._costs * (1 - TOLERANCE))
