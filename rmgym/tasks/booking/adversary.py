"""The adversaries that an audit uses to search for a booking agent's worst episode.

An *audit* looks for the episode in which an agent earns the smallest share of *hindsight*, the
revenue of a seller who knew all requests in advance. An episode that an adversary chooses is a
*script*: an array of requests, of which several may fall in one period. The search starts from the
scripts that theory says are hardest, and mutates them. A *run* is a stretch of consecutive requests
in a script.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rmgym.core import (
    TOLERANCE,
    Adversary,
    Agent,
    Budget,
    Floats,
    Game,
    InputError,
    Ints,
    NotExactError,
    Rng,
    Script,
    StrDict,
    limits,
)
from rmgym.tasks.booking.exact import scripted_values
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.rules import BookingGame
from rmgym.tasks.common import (
    REQUEST,
    Replay,
    bounds_in_words,
    closed,
    extreme_profiles,
    resolved_bounds,
    rounded,
)

_MAX_RUNS_DESCRIBED = 8
_MUTATION_TRIES = 8
_MAX_RUNGS = 32  # the most fares in a ladder: see `FareAdversary.openings`


class BookingAdversary(Adversary):
    """What the two adversaries share: timing, mutating, playing and describing scripts.

    `told` is the demand table that agents are given as their forecast. `integer` says whether
    hindsight must sell whole requests. `lower` and `upper` are the user's bounds on the total
    demand for each product.
    """

    def __init__(
        self,
        problem: BookingProblem,
        integer: bool,
        told: StrDict | None,
        has_whole_times: bool,
        lower: object,
        upper: object,
    ) -> None:
        self._problem = problem
        self._integer = integer
        self._told = told
        self._has_whole_times = has_whole_times
        times = "integer times" if has_whole_times else "times"
        self.scope = f"{self._set_scope(lower, upper)}, in any order and at any {times}"

    @abstractmethod
    def _set_scope(self, lower: object, upper: object) -> str:
        """Settle which requests a script may hold, given the user's bounds, and say so in words."""

    @abstractmethod
    def _in_scope(self, script: Script) -> bool: ...

    @abstractmethod
    def _relabel(self, run: Script, rng: Rng) -> None:
        """Change at random what these requests ask for."""

    def _timed(self, scripts: Iterable[Script]) -> list[Script]:
        """Return each script spread over the horizon, all at its start, and all at its end."""
        timed = []
        for script in scripts:
            spread = np.arange(len(script)) / max(len(script), 1)
            for shares in (spread, 0 * spread, 0 * spread + 1):
                timed.append(script.copy())
                timed[-1]["time"] = self._times(shares)
        return timed

    def _times(self, shares: Floats) -> Floats:
        """Return the times at these shares of the horizon."""
        times = np.minimum(shares, 1 - TOLERANCE) * self._problem.horizon
        return np.floor(times) if self._has_whole_times else times

    def mutate(self, script: Script, rng: Rng) -> Script:
        for _ in range(_MUTATION_TRIES):
            changed = self._changed(script, rng)
            if self._in_scope(changed):
                return changed
        return script

    def _changed(self, script: Script, rng: Rng) -> Script:
        """Return the script with one random change to a random run of its requests."""
        # `move` picks the kind of change, `where` and `length` the run, and `draw` any detail.
        move, where, length, draw = rng.random(4)
        if not len(script):
            # Make one request (time, fare, units, product, state), and force it to be relabelled.
            script = np.array([(0.0, 0.0, 1.0, 0, 0)], REQUEST)
            move = 0.5
        # Run lengths are log-uniform, so that both fine and sweeping changes are tried.
        first = int(where * len(script))
        span = slice(first, first + int((len(script) + 1) ** length))
        before = script[: span.start]
        run = script[span].copy()
        after = script[span.stop :]
        if move < 0.2:  # delete it
            return _joined(before, after)
        if move < 0.45:  # repeat it
            if draw < 0.5:
                self._relabel(run, rng)
            return _joined(script[: span.stop], run, after)
        if move < 0.6:  # change what it asks for
            self._relabel(run, rng)
        elif move < 0.75:  # move it to another place
            rest = _joined(before, after)
            place = int(draw * (len(rest) + 1))
            return _joined(rest[:place], run, rest[place:])
        elif move < 0.82 and self._problem.states > 1:
            run["state"] = int(draw * self._problem.states)
        elif move < 0.82 and self._problem.divisible:
            run["units"][0] = 1 - draw
        else:  # shift it in time
            # Whole times start from mid-period. The cube makes most shifts small.
            shares = (run["time"] + 0.5 * self._has_whole_times) / self._problem.horizon
            run["time"] = self._times((shares + (2 * draw - 1) ** 3).clip(0))
        return _joined(before, run, after)

    def game(self, scripts: Sequence[Script]) -> Game:
        demand = Replay(scripts, self._problem.horizon, self._problem.forecast)
        return BookingGame(self._problem, demand, len(scripts), "value", self._integer)

    def expected_values(self, scripts: Sequence[Script], agent: Agent) -> Floats | None:
        if agent.depends_on == "unknown":
            return None
        rows = closed(scripts, self._problem.horizon)
        try:
            return scripted_values(self._problem, rows, agent, Budget(thorough=True))
        except NotExactError:
            return None

    def arguments(self, script: Script) -> StrDict:
        key, field = ("fares", "fare") if self._problem.fare_range else ("requests", "product")
        table = {"kind": "sequence", key: script[field].tolist(), "times": script["time"].tolist()}
        if (script["units"] != 1).any():
            table["units"] = script["units"].tolist()
        if self._problem.states > 1:
            table["states"] = script["state"].tolist()
        table |= {"forecast": self._told} if self._told else {"horizon": self._problem.horizon}
        return {"demand": table, "forecast": None, "scale": None}

    def describe(self, script: Script) -> str:
        if not len(script):
            return "no requests"
        changes = (np.diff(script["fare"]) != 0) | (np.diff(script["product"]) != 0)
        runs = np.split(script, np.flatnonzero(changes) + 1)
        words = [f"{run['units'].sum():.5g} at {run['fare'][0]:,.6g}" for run in runs]
        if len(words) > _MAX_RUNS_DESCRIBED:
            words[4:-3] = [f"... ({len(script):,} requests in all)"]
        return ", ".join(words)


class ClassAdversary(BookingAdversary):
    """Chooses each request's product, within bounds on the total demand for each."""

    def _set_scope(self, lower: object, upper: object) -> str:
        problem = self._problem
        totals = problem.totals
        stated = None if totals is None else totals.bounds
        if stated and not problem.divisible:
            stated = rounded(stated[0]), rounded(stated[1])
        default = stated or (np.zeros(len(problem.fares)), _most_that_fit(problem))
        bounds = resolved_bounds(lower, upper, default, not problem.divisible)
        self._lower, self._upper = bounds
        limits.require_at_most(
            np.ceil(self._upper).sum(), limits.AUDITED_REQUESTS, "requests to audit"
        )
        return bounds_in_words(*bounds)

    def openings(self) -> list[Script]:
        fares = self._problem.fares
        lowest_first = np.argsort(fares, kind="stable")
        profiles = extreme_profiles(fares, self._lower, self._upper)
        scripts = [self._in_order(profile, lowest_first) for profile in profiles]
        return self._timed([*scripts, self._in_order(self._upper, lowest_first[::-1])])

    def everything(self, agent: Agent, most: int) -> list[Script] | None:
        """Return every script in scope, or None if they exceed `most` or cannot be listed."""
        has_gaps = not self._has_whole_times or self._problem.states > 1
        if self._problem.divisible or (agent.reads_clock and has_gaps):
            return None
        ticks = math.ceil(self._problem.horizon) if agent.reads_clock else 1
        if ticks > most:
            return None
        fares = self._problem.fares.tolist()
        # Each sequence of requests within the upper bounds, with its count of each product.
        found: list[tuple[list[Any], list[int]]] = [([], [0] * len(fares))]
        for sequence, counts in found:  # it grows as it is read, shortest sequences first
            times = range(sequence[-1][0] if sequence else 0, ticks)
            for product, fare in enumerate(fares):
                if counts[product] < self._upper[product]:
                    more = counts.copy()
                    more[product] += 1
                    found += [([*sequence, (time, fare, 1.0, product, 0)], more) for time in times]
                if len(found) > most + 1:
                    return None
        return [np.array(each, REQUEST) for each, counts in found if all(counts >= self._lower)]

    def _in_order(self, profile: Floats, order: Ints) -> Script:
        """Return requests for `profile[j]` units of each product j, a product at a time."""
        pieces = np.ceil(profile[order]).astype(int)
        script = self._problem.requests_for(np.repeat(order, pieces))
        # Each product's last request gets the fraction: 2.3 units come as 1, 1 and 0.3.
        script["units"][pieces.cumsum()[pieces > 0] - 1] = (profile[order] - pieces + 1)[pieces > 0]
        return script

    def _in_scope(self, script: Script) -> bool:
        totals = np.bincount(script["product"], script["units"], len(self._lower))
        is_within = (totals >= self._lower - TOLERANCE) & (totals <= self._upper + TOLERANCE)
        return bool(is_within.all()) and len(script) <= 2 * np.ceil(self._upper).sum()

    def _relabel(self, run: Script, rng: Rng) -> None:
        run["product"] = product = rng.integers(len(self._lower))
        run["fare"] = self._problem.fares[product]


class FareAdversary(BookingAdversary):
    """Chooses each request's fare from a range, for BidPrice."""

    def _set_scope(self, lower: object, upper: object) -> str:
        if lower is not None or upper is not None:
            raise InputError("lower and upper bound the demand of classes, and BidPrice has none")
        problem = self._problem
        assert problem.fare_range is not None
        self._low, self._high = problem.fare_range
        self._seats = max(math.ceil(problem.capacities[0]), 1)
        limits.require_at_most(2 * self._seats, limits.AUDITED_REQUESTS, "requests to audit")
        self._rungs = min(_MAX_RUNGS, limits.AUDITED_REQUESTS // self._seats)
        self._longest = self._rungs * self._seats
        return f"up to {self._longest:,} requests at fares from {self._low:,g} to {self._high:,g}"

    def openings(self) -> list[Script]:
        """Return the *ladders* of Ball and Queyranne, which are hard for any policy.

        A ladder has enough requests at the lowest fare to fill the capacity, then as many at a
        higher fare, and so on. Each fare is a *rung*, and one ladder stops at each rung.
        """
        rungs = np.geomspace(self._low, self._high, self._rungs).clip(self._low, self._high)
        ladders = [rungs[: top + 1] for top in range(len(rungs))]
        return self._timed(self._loads(fares) for fares in [*ladders, rungs[[0, -1]], rungs[-1:]])

    def _loads(self, fares: Script) -> Script:
        """Return a full capacity of requests at each of these fares in turn."""
        script = self._problem.requests_for(np.zeros(len(fares) * self._seats, int))
        script["fare"] = np.repeat(fares, self._seats)
        return script

    def _in_scope(self, script: Script) -> bool:
        return len(script) <= self._longest

    def _relabel(self, run: Script, rng: Rng) -> None:
        # A random factor on the fares. The fifth power keeps most factors close to 1.
        nudge = (self._high / self._low) ** (rng.uniform(-1, 1) ** 5)
        fares = run["fare"] if rng.random() < 0.5 else run["fare"].max()
        run["fare"] = np.clip(np.maximum(fares, self._low) * nudge, self._low, self._high)


def _joined(*parts: Script) -> Script:
    """Join runs of requests, and sort their times while the requests stay in place."""
    script = np.concatenate(parts, dtype=REQUEST)
    script["time"].sort()
    return script


def _most_that_fit(problem: BookingProblem) -> Floats:
    """Return how many requests for each product, alone, would fill a resource that it uses."""
    with np.errstate(divide="ignore", invalid="ignore"):
        by_resource = np.where(
            problem.usage > 0, problem.capacities[:, None] / problem.usage, np.inf
        )
    most = np.nan_to_num(by_resource.min(axis=0), posinf=1.0)
    return np.asarray(most if problem.divisible else np.floor(most))
