"""`regret-parity`: a randomised policy that balances the regrets of accepting and of rejecting.

From Zhang, Shi, Qin and Hua, "Stochastic regret minimization for revenue management problems with
non-stationary demands" (2016), whose equation numbers are used here.

One resource is sold at several fares. *Hindsight* is the most revenue possible from here on, if the
coming requests were known. A decision's *regret* is by how much it lowers hindsight. With A and R
the expected regrets of accepting and of rejecting, the policy accepts with probability R / (A + R).

A *fare level* is a distinct fare, numbered from 0 for the highest. *Fairness* forbids an episode to
reject one fare and accept a cheaper one. Under fairness, `rejected` is the level of the highest
fare rejected so far, and `accepted` is the level of the lowest fare accepted so far.
"""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines import TimeGrid, usable_capacities
from baselines.single_leg.leg import Leg
from rmgym.core import Agent, Array, Bools, Count, Floats, Ints, NotApplicableError, Problem
from rmgym.tasks.booking import BookingProblem, BookingView, plan_fairly
from rmgym.tasks.common import Periods, Poisson, Sampled


def regret_parity(problem: Problem, samples: Annotated[Count, Field(le=10**6)] = 100) -> Agent:
    """Accept with the probability that makes the expected regrets of accepting and rejecting equal.

    Its expected regret is at most twice the optimal policy's: for two fares (Theorem 1), and for
    any number under fairness (Theorem 2). `samples` is for a user's own demand model.
    """
    leg = Leg(problem)
    if not isinstance(problem, BookingProblem) or problem.divisible:
        raise NotApplicableError("is for whole requests that come one at a time", is_routine=True)
    if len(leg.levels) > 2 and not problem.fair:
        raise NotApplicableError("takes more than two fares only with fair = true", is_routine=True)
    if isinstance(problem.forecast, Periods | Poisson):
        return _ByRecursion(leg, TimeGrid(problem.forecast))
    if problem.simulator is None:
        raise NotApplicableError(
            "needs demand of the kind periods, markov or poisson, or an object with sample_rest",
            is_routine=True,
        )
    return _BySampling(leg, problem.simulator, samples)


class _Parity(Agent):
    """The policy itself. A subclass computes the two expected regrets.

    With two fares, fairness changes neither regret, so the same formulas serve without it.
    """

    def __init__(self, leg: Leg) -> None:
        super().__init__(leg.problem)
        self._levels = leg.levels

    @abstractmethod
    def _regrets(self, view: BookingView, rows: Ints, standing: Ints) -> Floats:
        """Return (21) and (22) in expectation: the regrets of accepting and of rejecting.

        `standing` has a column for each of `rows`: its request's level, `rejected` and `accepted`.
        The result has the same columns.
        """

    def _probability(self, view: BookingView) -> Floats:
        """Return the probability (9) of accepting each request."""
        level = self._levels.of[view.product]
        rejected = np.full(len(view), len(self._levels) - 1)
        accepted = np.zeros(len(view), int)
        if self.problem.fair:
            rejected, accepted = self._levels.at(view.fair_range).T
        probability = view.fits.astype(float)
        # The highest fare is always accepted, as is any fare above one that was accepted before.
        rows = np.flatnonzero(view.fits & (level > 0) & (level >= accepted))
        standing = np.array([level, rejected, accepted])[:, rows]
        accepting, rejecting = self._regrets(view, rows, standing)
        total = accepting + rejecting
        probability[rows] = np.divide(rejecting, total, out=np.ones(len(rows)), where=total > 0)
        return probability

    def act(self, view: BookingView) -> Bools:
        return view.random() < self._probability(view)


class _ByRecursion(_Parity):
    """Exact regrets, from tables that give the expected hindsight.

    With x seats left, the expected hindsight is

        forced[accepted, x] + sum over k >= accepted of step[k] * fillable[min(k, rejected), x]

    Here step[k] is the fare of level k less the next lower fare. fillable[k, x] is the expected
    number of the x seats that coming requests of levels 0 to k can fill. Fairness forces the seller
    to accept every fare above level `accepted`, in order of arrival. forced[accepted, x] is what
    those sales are expected to earn in excess of that level's fare. Both tables follow a linear
    recursion backward in time.
    """

    knows = "distribution"
    depends_on = "observation"

    def __init__(self, leg: Leg, grid: TimeGrid) -> None:
        super().__init__(leg)
        self._grid = grid
        fares = leg.levels.fares
        self._top = int(usable_capacities(self.problem)[0]) + 1
        count = len(fares)
        cells = 2 * count * (self._top + 1)
        grid.refuse_if_large(cells, 10 * cells)
        self._fare_steps = -np.diff(fares, append=0.0)
        above = np.arange(count)[:, None] - np.arange(count)  # [term's level, request's level]
        # Both are [table, term's level, request's level], with table 0 for `fillable` and 1 for
        # `forced`. `takes` is 1 if the request uses a seat, and `pays` is what it then adds.
        takes = np.stack([above >= 0, above > 0]).astype(float)
        pays = takes * np.stack([np.ones((count, count)), fares - fares[:, None]])

        def gains(values: Floats, probabilities: Floats, step: int) -> Floats:
            by_level = leg.levels.add_up(probabilities)
            taken, paid = (np.einsum("sj,tkj->stk", by_level, each) for each in (takes, pays))
            added = np.zeros_like(values)
            added[..., 1:] = paid[..., None] - taken[..., None] * np.diff(values)
            return added

        # [step, state of demand, table, level, seats]
        table = grid.table((2, count, self._top + 1), gains)
        self._fillable = table[:, :, 0]
        self._forced = table[:, :, 1]

    def accept_chance(self, view: BookingView) -> Floats:
        return self._probability(view)

    def _regrets(self, view: BookingView, rows: Ints, standing: Ints) -> Floats:
        level, rejected, accepted = standing
        now = self._grid.step_at(view.time[rows]), view.state[rows]
        seats = np.minimum(view.remaining[rows, 0], self._top).astype(int)
        levels = np.arange(len(self._levels))
        kept, sold = (self._fillable[*now, :, x] for x in (seats, seats - 1))

        def hindsight(fillable: Floats, x: Ints, rejected: Ints, accepted: Ints) -> Array:
            filled = fillable[np.arange(len(rows))[:, None], np.minimum(levels, rejected[:, None])]
            free = (self._fare_steps * filled * (levels >= accepted[:, None])).sum(axis=1)
            return np.asarray(self._forced[*now, accepted, x] + free)

        # `fillable` with the present request counted: it fills a seat for its own level and for
        # every cheaper one.
        with_this_one = np.where(levels >= level[:, None], 1 + sold, kept)
        before = hindsight(with_this_one, seats, rejected, accepted)
        after_accepting = view.fare[rows] + hindsight(sold, seats - 1, rejected, level)
        after_rejecting = hindsight(kept, seats, level, accepted)
        noise = 1e-13 * before  # a difference under this is only rounding
        return np.asarray(before - [after_accepting, after_rejecting] - noise).clip(0)


class _BySampling(_Parity):
    """Regrets estimated from a user's demand model, both on the same sampled futures."""

    knows = "samples"

    def __init__(self, leg: Leg, model: Sampled, samples: int) -> None:
        super().__init__(leg)
        self._model = model
        self._samples = samples
        self._fares = leg.fares.copy()
        #: By row: the time and product of each request so far.
        self._histories: dict[int, list[tuple[float, float]]] = {}

    def start(self, fresh: Bools) -> None:
        self._histories |= {row: [] for row in np.flatnonzero(fresh).tolist()}

    def act(self, view: BookingView) -> Bools:
        for row in np.flatnonzero(view.product >= 0).tolist():
            request = view.time[row].item(), view.product[row].item()
            # Assigning to the slice, unlike appending, is safe if a step is asked about twice.
            self._histories[row][view.step[row] :] = [request]
        return super().act(view)

    def _regrets(self, view: BookingView, rows: Ints, standing: Ints) -> Floats:
        regrets = np.zeros((2, len(rows)))
        # Turn a second uniform draw into an integer seed. Draw 0 decides whether to accept.
        seeds = view.random(1) * 2**52
        for index, row in enumerate(rows):
            rng = np.random.default_rng(int(seeds[row]))
            seats = view.remaining[row, 0]
            fare, floor, ceiling = self._levels.fares[standing[:, index]]
            for _ in range(self._samples):
                rest = self._model.rest(rng, self._histories[row])
                sold = fare + self._hindsight(rest, seats - 1, floor, fare)
                kept = self._hindsight(rest, seats, fare, ceiling)
                regrets[:, index] += max(kept - sold, 0.0), max(sold - kept, 0.0)
        return regrets

    def _hindsight(self, rest: Array, seats: float, rejected: float, accepted: float) -> float:
        """Return the most that a fair seller can earn from the coming requests, `rest`.

        Here `rejected` and `accepted` are fares, not levels.
        """
        plan = np.empty(len(self._fares))
        plan_fairly(rest, seats, rejected, accepted, self._fares, plan)
        return float(plan @ self._fares)
