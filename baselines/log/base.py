"""What the policies for a booking log share."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy

from rmgym.core import Agent, Array, Bools, Floats, Problem
from rmgym.tasks.log import CancellingView, LogProblem, LogView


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

    def __init__(self, problem: Problem, overbook: bool = True) -> None:
        super().__init__(problem)
        self._overbooks = overbook
        self._models: dict[int, tuple[int, Any]] = {}

    def start(self, fresh: Bools) -> None:
        kept = {} if fresh.all() else self._models
        self._models = {row: model for row, model in kept.items() if not fresh[row]}

    def act(self, view: LogView) -> Array:
        accepts = view.fits.copy()
        fares = view.fare
        room = view.remaining
        is_open = True
        if isinstance(view, CancellingView):
            accepts, fares, room, is_open = self._allowing_for_shows(view)
        facts = view.days_left, fares / np.sqrt(view.trend[:, 1]), view.needs, room
        versions = view.history_version.tolist()
        for row in np.flatnonzero(accepts & is_open & ~view.done & (view.samples > 0)).tolist():
            request = Request(*(each[row] for each in facts))
            if self._models.get(row, (None,))[0] != versions[row]:
                history = view.history(row)
                model = self.fit(
                    history[history["lead"] < request.days_left], view.samples[row], request
                )
                self._models[row] = versions[row], model
            accepts[row] = self.accepts(self._models[row][1], request)
        return accepts

    def _allowing_for_shows(self, view: CancellingView) -> tuple[Bools, Floats, Floats, Any]:
        """Return who is worth the risk of a denial, the net fare per show, and the room to plan on.

        The last is whether the model must be asked: some pay even if they are denied.
        """
        refund = self.problem.refund or 0.0
        denial_cost = self.problem.denial_cost or 1.0
        shows = np.maximum(view.show_rate, 1e-9)
        needs = view.needs
        deviation = view.room_deviation
        fares_per_show = (1 - refund * (1 - shows)) / shows
        room = view.room
        overflows = scipy.special.ndtr((needs - room - 0.5) / np.maximum(deviation, 1e-9))
        risk = overflows.max(axis=1, where=needs > 0, initial=0)
        accepts = (fares_per_show >= denial_cost * risk) & (view.fits | self._overbooks)
        return (
            accepts,
            view.fare * fares_per_show,
            np.maximum(room, needs),
            fares_per_show < denial_cost,
        )

    @abstractmethod
    def fit(self, to_come: Array, samples: int, request: Request) -> Any:
        """Return a model of the requests that came later than this one in `samples` episodes."""

    @abstractmethod
    def accepts(self, model: Any, request: Request) -> bool: ...
