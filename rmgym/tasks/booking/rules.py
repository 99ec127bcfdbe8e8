"""The rules of SingleLeg, BidPrice and Network, for a batch of episodes.

Each *product* pays a fare and takes units of *resources*, such as seats on flights. An episode's
requests are drawn when it starts, into a *buffer* with a row for each env. The *planner* computes
hindsight, which is the most that could be earned with all requests known, and each step's regret.
"""

from collections.abc import Iterable
from typing import Any, Self, cast

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    DecisionTracker,
    Floats,
    HasControls,
    HasLuck,
    Ints,
    Keys,
    LuckMeter,
    Reward,
    Solve,
    cannot_branch,
)
from rmgym.jit import compiled, inlined, no_refcount, prefetch
from rmgym.tasks.booking.hindsight import FairPlanner, ProductPlanner, RequestPlanner
from rmgym.tasks.booking.luck import RequestLuck
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.booking.view import BookingView, ProtectionQuestions, booking_tracker, snapshot
from rmgym.tasks.common import (
    ACCEPT,
    NO_REQUEST,
    Demand,
    PerResource,
    PlainTuple,
    RequestBuffer,
    SellingGame,
    Snapshot,
    Stream,
    add_up,
    per_resource,
    present_request,
    product_of,
    revenue,
)

# The CPU cannot predict reads from a thousand rows at once, so each row is prefetched this far.
_PREFETCH_AHEAD = np.uint64(2)

# An episode of more requests than this is held a window at a time, to bound memory.
_LONGEST_HELD_WHOLE = 4096
_WINDOW = 512  # a power of two

# The capacities, the usage as [product, resource], and the fares.
_Network = tuple[PerResource, Floats, Floats]


class BookingGame(SellingGame[BookingState, BookingView], HasControls, HasLuck):
    """A batch of booking episodes, in which each step accepts or rejects one request.

    An episode with no request has one step that does nothing. Unless `integer`, hindsight is the LP
    relaxation.
    """

    loss_kinds: tuple[str, ...] = ("accepting", "rejecting")
    problem: BookingProblem
    view_type = BookingView
    scene = snapshot

    def __init__(
        self,
        problem: BookingProblem,
        demand: Demand,
        num_envs: int,
        reward: Reward,
        integer: bool = True,
    ) -> None:
        super().__init__(problem, num_envs, reward, problem.new_state(num_envs))
        self._state.request["product"] = NO_REQUEST  # an env that is never started stands still
        if self.mask is not None:
            self.mask = self._state.allowed
        self._demand = demand
        self._buffer = new_buffer(problem, demand, num_envs)
        self._all_envs = np.arange(num_envs)
        # Where requests bring their own fares this is empty, and value is added up as they sell.
        fares = problem.fares.copy() if problem.fare_range is None else np.zeros(0)
        self._network = per_resource(problem.capacities), problem.usage.T.copy(), fares
        # The units that each env sold in the last step.
        self._sales = np.zeros(num_envs)
        # What the kernels write, besides the state.
        self._ledger = self.done, self.value, self._sales
        by_product = FairPlanner if problem.fair else ProductPlanner
        self._planner = (
            RequestPlanner(self._state)
            if problem.fare_range
            else by_product(problem, self._state, integer)
        )
        has_options = problem.divisible or problem.fair or problem.guarantee
        #: Whether `answer` is all that a step needs.
        self._is_plain = not (has_options or isinstance(self._buffer, WindowedBuffer))

    def _shared(self) -> Iterable[object]:
        is_whole = not isinstance(self._buffer, WindowedBuffer)
        return self._demand, self._network, self._buffer if is_whole else None

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        if isinstance(self._buffer, WindowedBuffer):
            self._buffer.keys[env_indices] = keys
        self._demand.fill(self._buffer, env_indices, keys)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        past = origin._buffer.opening(0, origin._state.step[0] + 1)
        requests = with_new_future(self.problem, past, key)
        self._buffer = RequestBuffer(1, self._demand.most_requests)
        self._buffer.put(0, requests)
        self._begin(np.zeros(1, int))

    def _begin(self, env_indices: Ints) -> None:
        """Begin the episodes that the buffer holds for these envs."""
        self.resume(env_indices)
        self._planner.start(env_indices, self._buffer, self.hindsight)
        if self.pays_regret:
            self.losses[env_indices] = 0.0

    def pause(self) -> None:
        """Hold every episode, which has just started, until `resume` is called for it."""
        self._state.request["product"] = NO_REQUEST
        self._state.allowed[:, ACCEPT] = False
        self.done[:] = True

    def resume(self, env_indices: Ints) -> None:
        """Put these envs at the start of the episodes that the buffer holds for them."""
        _open(env_indices, self._buffer.requests, self._network, self._arrays, self._ledger)
        self.problem.apply_options(env_indices, self._state)

    def as_arrays(self) -> PlainTuple | None:
        """Return what `answer` takes, in the same types for every game, if a step needs no more."""
        network = self.problem.capacities.copy(), *self._network[1:]
        arrays = self._buffer.requests, network, self._arrays, self._ledger
        return arrays if self._is_plain else None

    def step(self, actions: Array) -> Floats:
        buffer = self._buffer
        state = self._state
        if self.pays_regret:
            answered = state.request["product"].copy(), state.request["units"].copy()
        rewards = np.empty(self.size)
        offers = actions if self._is_plain else self.problem.units_offered(actions, state)
        answer(
            offers, buffer.requests, buffer.wrap, self._network, self._arrays, self._ledger, rewards
        )
        if not self._is_plain:
            buffer.refill(state.step, self.done)
            self.problem.apply_options(self._all_envs, state)
        if self.pays_regret:
            rewards.fill(0.0)
            if charges := self._planner.charge(*answered, self._sales, buffer.requests):
                _pay_regret(*charges, self.losses, rewards)
        return rewards

    def progress(self) -> float:
        return float(self._state.request["time"].mean() / self.problem.horizon)

    def questions(self, remaining: Floats | None) -> ProtectionQuestions:
        return ProtectionQuestions(self.problem, self._state, remaining)

    def luck_meter(self, solve: Solve) -> LuckMeter:
        return RequestLuck(self, self.problem, self._demand, solve)

    def tracker(self) -> DecisionTracker:
        return booking_tracker(
            self.problem, self._state, self._planner.shares(self._buffer.requests)
        )


class WatchedGame(BookingGame):
    """One episode that is drawn. It keeps its decisions, which a batch has no time to do."""

    def _begin(self, env_indices: Ints) -> None:
        super()._begin(env_indices)
        self._past: list[tuple[float, float, bool]] = []

    def step(self, actions: Array) -> Floats:
        time, fare, *_ = self._state.request[0]
        rewards = super().step(actions)
        self._past.append((time / self.problem.horizon, fare, self._sales[0] > 0))
        return rewards

    def _scene_of(self, env_index: int) -> Snapshot:
        return cast(Snapshot, super()._scene_of(env_index))._replace(past=self._past)


class WindowedBuffer(RequestBuffer):
    """A buffer whose rows each hold one request and the window of requests that follows it.

    When play reaches a row's last request, that moves to the front and the next window is drawn.
    """

    wrap = _WINDOW - 1

    def __init__(self, num_envs: int, stream: Stream) -> None:
        super().__init__(num_envs, _WINDOW)
        self._stream = stream
        #: The key of each env's episode, from which its later windows are drawn.
        self.keys: Keys = np.zeros(num_envs, np.uint64)

    def count(self, env_indices: Ints, totals: Floats) -> None:
        """Count demand by drawing each episode to its end, and then draw its first window again."""
        super().count(env_indices, totals)
        unfinished = env_indices
        steps = np.zeros(len(totals), int)
        while len(unfinished := unfinished[self._is_full(unfinished)]):
            steps[unfinished] += _WINDOW
            self._move(unfinished, steps)
            add_up(unfinished, self.requests, 1, totals)
        self._stream.fill(self, env_indices, self.keys[env_indices])

    def refill(self, steps: Ints, done: Bools) -> None:
        at_the_end = np.flatnonzero(((steps & self.wrap) == 0) & ~done)
        if len(at_the_end):
            self._move(at_the_end, steps)

    def opening(self, env_index: int, count: int) -> Array:
        """Return an episode's first `count` requests, by drawing the whole episode again."""
        whole = RequestBuffer(1, self._stream.most_requests)
        self._stream.fill(whole, np.zeros(1, int), self.keys[[env_index]])
        return whole.opening(0, count)

    def _is_full(self, env_indices: Ints) -> Bools:
        """Return whether each env's episode goes on past its window."""
        return np.asarray((self.requests["product"][env_indices] != NO_REQUEST).all(axis=1))

    def _move(self, env_indices: Ints, steps: Ints) -> None:
        """Move these envs on to their next window."""
        self.requests[env_indices, 0] = self.requests[env_indices, -1]
        self._stream.refill(self, env_indices, self.keys[env_indices], steps[env_indices])


def new_buffer(problem: BookingProblem, demand: Demand, num_envs: int) -> RequestBuffer:
    """Return a windowed buffer for long episodes, and otherwise one that holds them whole.

    Hindsight in BidPrice or under fairness reads the whole episode, so those are never windowed.
    """
    is_long = demand.most_requests > _LONGEST_HELD_WHOLE
    if is_long and isinstance(demand, Stream) and not (problem.fair or problem.fare_range):
        return WindowedBuffer(num_envs, demand)
    return RequestBuffer(num_envs, demand.most_requests)


def with_new_future(problem: BookingProblem, past: Array, key: np.uint64) -> Array:
    """Return an episode's requests: `past`, and then a new draw from what agents expect."""
    known = problem.forecast or problem.simulator
    if known is None:
        raise cannot_branch("a sequence needs a forecast, and a demand object sample_rest")
    if past["product"][-1] == NO_REQUEST:
        return past
    return np.concatenate([past, known.draw_rest(past, key)])


@inlined
def open_episode(
    env_index: int, buffer: Array, capacities: PerResource, usage: Floats, state: Any
) -> None:
    """Put an env's state at the start of its episode, with the first request waiting."""
    for resource in range(len(capacities)):
        state.remaining[env_index, resource] = capacities[resource]
    for product in range(len(usage)):
        state.sold[env_index, product] = state.seen[env_index, product] = 0
    state.step[env_index] = 0
    state.request[env_index] = buffer[env_index, 0]
    present_request(env_index, len(capacities), usage, state, False)


@compiled
def _open(
    env_indices: Ints, buffer: Array, network: _Network, arrays: PlainTuple, ledger: PlainTuple
) -> None:
    """Start these envs. It is compiled because in a large batch some episodes end at every step."""
    state = BookingState(*no_refcount(arrays))
    buffer, (capacities, usage, _), (done, value, _) = no_refcount((buffer, network, ledger))
    for env_index in env_indices:
        open_episode(env_index, buffer, capacities, usage, state)
        state.asked[env_index] = 0.0
        value[env_index] = 0.0
        done[env_index] = False


@compiled
def answer(
    offers: Array,
    buffer: Array,
    wrap: int,
    network: _Network,
    arrays: PlainTuple,
    ledger: PlainTuple,
    rewards: Floats,
) -> None:
    """Sell the units offered where that is allowed, and move each env on to its next request."""
    state = BookingState(*no_refcount(arrays))
    buffer = no_refcount(buffer)
    capacities, usage, fares = no_refcount(network)
    done, value, sales = ledger
    request = state.request
    step = state.step
    for env_index in range(len(offers)):
        sales[env_index] = sale = offers[env_index] * state.allowed[env_index, ACCEPT]
        product = product_of(request[env_index])
        rewards[env_index] = reward = sale * request[env_index].fare
        value[env_index] += reward
        state.sold[env_index, product] += sale
        for resource in range(len(capacities)):
            state.remaining[env_index, resource] -= sale * usage[product, resource]
        if request[env_index].product != NO_REQUEST:
            position = np.uint64(step[env_index] & wrap) + np.uint64(1)
            request[env_index] = buffer[env_index, position]
            prefetch(buffer[env_index], position + _PREFETCH_AHEAD)
            step[env_index] += 1
    for env_index in range(len(offers)):
        present_request(env_index, len(capacities), usage, state, False)
        if request[env_index].product == NO_REQUEST:
            done[env_index] = True
            if len(fares):
                value[env_index] = revenue(state.sold[env_index], fares)


@compiled
def _pay_regret(
    env_indices: Ints, regret: Floats, oversold: Bools, losses: Floats, rewards: Floats
) -> None:
    """Take regret from the rewards, and add it to the losses of accepting or of rejecting."""
    for index, env_index in enumerate(env_indices):
        rewards[env_index] -= regret[index]
        losses[env_index, 0 if oversold[index] else 1] += regret[index]
