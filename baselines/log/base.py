"""The base class of the policies for a booking log, whose forecast is its closed episodes."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy

from rmgym.core import TOLERANCE, Agent, Array, Bools, Floats, Problem
from rmgym.tasks.log import CancellingView, LogProblem, LogView


class Request(NamedTuple):
    """One request, as a model of the history is asked about it."""

    days_left: float
    #: Brought halfway to history's level of prices.
    fare: float
    #: The units of each resource that it takes, and that are left.
    needs: Floats
    remaining: Floats


class FromHistory(Agent):
    """An agent that decides each request by a model of the episode's history.

    The history is the requests of a few closed episodes, called *samples*. The model is fitted anew
    whenever that changes. Where bookings cancel, `overbook` lets it hold more than the capacity.
    """

    knows = "samples"
    problem: LogProblem

    def __init__(self, problem: Problem, overbook: bool = True) -> None:
        super().__init__(problem)
        self._overbooks = overbook
        #: By row: the version of the history, and the model that was fitted to it.
        self._models: dict[int, tuple[int, Any]] = {}

    def start(self, fresh: Bools) -> None:
        kept = {} if fresh.all() else self._models
        self._models = {row: model for row, model in kept.items() if not fresh[row]}

    def act(self, view: LogView) -> Array:
        accepts = view.fits.copy()
        fares = view.fare
        room = view.remaining
        is_in_doubt = ~view.done & (view.samples > 0)
        if isinstance(view, CancellingView):
            refund = self.problem.refund or 0.0
            denial_cost = self.problem.denial_cost or 1.0
            needs = view.needs
            shows = np.maximum(view.show_rate, TOLERANCE)
            # Like the denial cost, what a show earns is a multiple of the fare.
            per_show = (1 - refund * (1 - shows)) / shows
            fares = fares * per_show
            room = view.room
            std = np.maximum(view.room_deviation, TOLERANCE)
            overflows = scipy.special.ndtr((needs - room - 0.5) / std)
            risk = overflows.max(axis=1, where=needs > 0, initial=0)
            room = np.maximum(room, needs)
            accepts = (per_show >= denial_cost * risk) & (view.fits | self._overbooks)
            is_in_doubt &= per_show < denial_cost  # the others pay even if they are denied
        columns = view.days_left, fares / np.sqrt(view.trend[:, 1]), view.needs, room
        versions = view.history_version.tolist()
        for row in np.flatnonzero(accepts & is_in_doubt).tolist():
            request = Request(*(column[row] for column in columns))
            if row not in self._models or self._models[row][0] != versions[row]:
                history = view.history(row)
                to_come = history[history["lead"] < request.days_left]
                self._models[row] = versions[row], self.fit(to_come, view.samples[row], request)
            accepts[row] = self.accepts(self._models[row][1], request)
        return accepts

    @abstractmethod
    def fit(self, to_come: Array, samples: int, request: Request) -> Any:
        """Return a model of the requests that came later than this one in `samples` episodes."""

    @abstractmethod
    def accepts(self, model: Any, request: Request) -> bool:
        """Return whether to accept a request, which may be later than the one of the fit."""
