"""What an agent sees of a batch of replayed episodes, in exact numbers."""

from typing import NamedTuple

import numpy as np

from rmgym.core.agent import View
from rmgym.core.arrays import Array, Bools, Floats, Ints, Keys, Observations, read_only
from rmgym.jit import compiled
from rmgym.tasks.log.demand.history import ClosedEpisodes
from rmgym.tasks.log.observation import encode
from rmgym.tasks.log.problem import LogProblem

# So far an episode is only evidence of its level: this many requests count as much as history.
_REQUESTS_TO_TRUST_PACE, _REQUESTS_TO_TRUST_PRICE = 100, 10


class State(NamedTuple):
    request: Array
    step: Ints
    capacity: Floats  # [slot, resource]
    remaining: Floats
    #: The units of resources, and the money, in the requests so far, this one included.
    asked: Floats  # [slot, 2]


class LogView(View):
    def __init__(
        self,
        problem: LogProblem,
        state: State,
        closed: ClosedEpisodes,
        episodes: Ints,
        keys: Keys,
        done: Bools,
        mask: Bools,
    ) -> None:
        super().__init__(episodes, keys, done, mask)
        self._problem, self._state, self._closed, self._allowed = problem, state, closed, mask
        self._routes = problem.routes.copy()

    @property
    def step(self) -> Ints:
        return read_only(self._state.step)

    @property
    def days_left(self) -> Floats:
        """The days until the episode takes no more bookings."""
        return read_only(self._state.request["lead"])

    @property
    def fare(self) -> Floats:
        """What the whole request pays."""
        return read_only(self._state.request["fare"])

    @property
    def needs(self) -> Floats:
        """What the whole request takes, a column a resource."""
        request = self._state.request
        return read_only(np.asarray(self._routes[request["route"]] * request["units"][:, None]))

    @property
    def fits(self) -> Bools:
        return read_only(self._allowed[:, 1])

    @property
    def remaining(self) -> Floats:
        return read_only(self._state.remaining)

    @property
    def samples(self) -> Ints:
        """How many closed episodes `history` draws on."""
        return read_only(self._closed.samples)

    @property
    def history_version(self) -> Ints:
        """Goes up whenever an episode's `history` changes."""
        return read_only(self._closed.versions)

    def history(self, row: int) -> Array:
        """Return those episodes' requests: records of lead, fare, units, route and sample."""
        return read_only(self._closed.requests[row, : self._closed.lengths[row]])

    @property
    def trend(self) -> Floats:
        """Two columns: this episode's demand and its prices, over history's at the same lead."""
        state, closed = self._state, self._closed
        arguments = state.request, state.step, state.asked, *closed[:3]
        return read_only(_trends(*arguments, self._routes.sum(axis=1)))

    def observation(self) -> Observations:
        return self._encoded(self._state, self._closed, self._allowed)

    def _encoded(self, state: State, history: ClosedEpisodes, fits: Bools) -> Observations:
        width = sum(self._problem.observation_blocks.values())
        return encode(width, *state, *history[:4], self.trend, self._routes, fits)


@compiled
def _trends(
    waiting: Array,
    steps: Ints,
    asked: Floats,
    past: Array,
    lengths: Ints,
    samples: Ints,
    sizes: Floats,
) -> Floats:
    trends = np.ones((len(waiting), 2))
    for slot in range(len(waiting)):
        count, units, money = 0, 0.0, 0.0
        for request in past[slot, : lengths[slot]]:
            if request.lead >= waiting[slot].lead:
                count, money = count + 1, money + request.fare
                units += request.units * sizes[request.route]
        if count:
            seen, usual = steps[slot] + 1, count / samples[slot]
            trends[slot, 0] = (seen + _REQUESTS_TO_TRUST_PACE) / (usual + _REQUESTS_TO_TRUST_PACE)
            trust = min(seen, count) / (min(seen, count) + _REQUESTS_TO_TRUST_PRICE)
            trends[slot, 1] = (asked[slot, 1] / asked[slot, 0] / (money / units)) ** trust
    return trends
