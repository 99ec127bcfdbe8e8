"""What the policies for a booking log share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from rmgym.core import Agent, Array, Bools, Floats, NotApplicableError, Problem
from rmgym.tasks.log import LogProblem, LogView


class Request(NamedTuple):
    days_left: float
    #: Brought halfway to history's level of prices.
    fare: float
    needs: Floats
    remaining: Floats


class FromHistory(Agent):
    """Fits a model to an episode's history whenever that changes, and asks it of each request."""

    knows = "samples"
    problem: LogProblem

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._models: dict[int, tuple[int, Any]] = {}

    def require_one_resource(self) -> None:
        if len(self.problem.routes.T) > 1:
            raise NotApplicableError("needs a log with one resource an episode", is_routine=True)

    def start(self, fresh: Bools) -> None:
        kept = {} if fresh.all() else self._models
        self._models = {row: model for row, model in kept.items() if not fresh[row]}

    def act(self, view: LogView) -> Array:
        accepts, versions = view.fits.copy(), view.history_version.tolist()
        facts = view.days_left, view.fare / np.sqrt(view.trend[:, 1]), view.needs, view.remaining
        for row in np.flatnonzero(accepts & (view.samples > 0)).tolist():
            request = Request(*(each[row] for each in facts))
            if self._models.get(row, (None,))[0] != versions[row]:
                history = view.history(row)
                model = self.fit(
                    history[history["lead"] < request.days_left], view.samples[row], request
                )
                self._models[row] = versions[row], model
            accepts[row] = self.accepts(self._models[row][1], request)
        return accepts

    @abstractmethod
    def fit(self, to_come: Array, samples: int, request: Request) -> Any:
        """Return a model of the requests that came later than this one in `samples` episodes."""

    @abstractmethod
    def accepts(self, model: Any, request: Request) -> bool: ...
