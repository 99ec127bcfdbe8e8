"""What the booking adversaries share: the clock, the mutations, and playing a script."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from rmgym.core import Adversary, Agent, Budget, Floats, Game, NotExactError, Script
from rmgym.tasks.booking.exact import scripted_values
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.rules import BookingGame
from rmgym.tasks.common import REQUEST, Replay, closed

_MAX_RUNS_DESCRIBED = 8
_TRIES = 8


class BookingAdversary(Adversary):
    """A script is an array of requests. It may put several into one period.

    `told` is the demand table that agents believe, and `ticks` whether times are whole numbers.
    """

    def __init__(
        self, problem: BookingProblem, integer: bool, told: dict[str, Any] | None, ticks: bool
    ) -> None:
        self._problem = problem
        self._integer = integer
        self._told = told
        forecast = problem.forecast
        self._states = forecast.states if forecast else 1
        self._clock_ticks = ticks
        times = "integer times" if ticks else "times"
        self._any_time = f"in any order and at any {times}"

    @abstractmethod
    def _in_scope(self, script: Script) -> bool: ...

    @abstractmethod
    def _relabel(self, run: Script, rng: np.random.Generator) -> None:
        """Make these requests ask for something else."""

    @abstractmethod
    def _asked(self, script: Script) -> dict[str, Any]:
        """Return the part of a sequence's table that says what is asked for."""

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
        times = np.minimum(shares, 1 - 1e-9) * self._problem.horizon
        return np.floor(times) if self._clock_ticks else times

    def mutate(self, script: Script, rng: np.random.Generator) -> Script:
        for _ in range(_TRIES):
            changed = self._changed(script, rng)
            if self._in_scope(changed):
                return changed
        return script

    def _changed(self, script: Script, rng: np.random.Generator) -> Script:
        move, where, length, draw = rng.random(4)
        if not len(script):
            script = np.array([(0.0, 0.0, 1.0, 0, 0)], REQUEST)
            move = 0.5
        # Run lengths are log-uniform, so that both fine and sweeping changes are tried.
        first = int(where * len(script))
        span = slice(first, first + int((len(script) + 1) ** length))
        before = script[: span.start]
        run = script[span].copy()
        after = script[span.stop :]
        if move < 0.2:
            return _joined(before, after)
        if move < 0.45:
            if draw < 0.5:
                self._relabel(run, rng)
            return _joined(script[: span.stop], run, after)
        if move < 0.6:
            self._relabel(run, rng)
        elif move < 0.75:
            rest = _joined(before, after)
            place = int(draw * (len(rest) + 1))
            return _joined(rest[:place], run, rest[place:])
        elif move < 0.82 and self._states > 1:
            run["state"] = int(draw * self._states)
        elif move < 0.82 and self._problem.divisible:
            run["units"][0] = 1 - draw
        else:
            shares = (run["time"] + 0.5 * self._clock_ticks) / self._problem.horizon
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

    def arguments(self, script: Script) -> dict[str, Any]:
        table = {"kind": "sequence", **self._asked(script), "times": script["time"].tolist()}
        if (script["units"] != 1).any():
            table["units"] = script["units"].tolist()
        if self._states > 1:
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


def _joined(*parts: Script) -> Script:
    """Join runs of requests, and deal their times out again in order."""
    script = np.concatenate(parts, dtype=REQUEST)
    script["time"].sort()
    return script
