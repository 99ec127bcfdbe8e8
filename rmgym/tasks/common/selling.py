"""The base classes of the games that sell limited capacity.

Those games are booking, overbooking, protection, pricing and assortment. Each declares its state as
in `state.py`, and subclasses the classes here:

    Task     the user's checked arguments, from which the rest is built
    Problem  what agents know in advance, including the *forecast* of demand
    Game     the rules, for a batch of episodes
    View     the current state, as agents may read it
    Encoder  turns that state into observations

*Hindsight* is the revenue of a seller who knew the whole episode in advance. A *mixture* is demand
that picks one hidden component per episode, and the *posterior* is each component's probability
given the episode so far. The functions at the end are Numba helpers for compiled rules.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import model_validator

from rmgym.core import (
    Array,
    Block,
    Branching,
    Floats,
    HasExactValues,
    HasForecast,
    Ints,
    Keys,
    Layout,
    Observations,
    Params,
    Problem,
    Reward,
    Tally,
    Task,
    Tracked,
    error_context,
)
from rmgym.jit import inlined
from rmgym.tasks.common.arguments import Scale
from rmgym.tasks.common.demand.periods import HiddenState
from rmgym.tasks.common.render import Drawable, RenderedGame
from rmgym.tasks.common.request_buffer import NO_REQUEST
from rmgym.tasks.common.state import StateView, restart

#: The outcomes that a game reports where bookings may cancel or not show.
SHOW_TALLIES = {
    "denied": Tally("denied"),
    "empty": Tally("empty {units}"),
    "refunds": Tally("refunds", is_money=True),
}

#: A report's note where `forecast` or `scale` makes the forecast differ from true demand.
WRONG_FORECAST = (
    "Agents are told a forecast that differs from the true demand, so dp need not be optimal, and"
    " hindsight is the only bound"
)
_HIDDEN_STATE = (
    "The state of demand is hidden, and agents are told only each period's mean probabilities. No"
    " baseline infers the state from the requests, so dp is not optimal, and an agent may beat it"
)

#: A number for each resource, as `per_resource` returns them.
PerResource = tuple[float, ...] | Floats

#: The two actions that answer a request.
REJECT, ACCEPT = 0, 1

_MAX_UNROLLED = 4  # the most resources for which `per_resource` returns a tuple
# Under a wrong forecast an impossible event can happen, and must not make the posterior 0 / 0.
_LEAST_LIKELIHOOD = 1e-12

_S = TypeVar("_S", bound=NamedTuple)


class Encoder(ABC, Generic[_S]):
    """Turns a batch's state into flat observations, whose entries lie between -1 and 1."""

    layout: Layout

    def encode(self, state: _S) -> Observations:
        """Return a new array with a row of observations for each env."""
        observations = np.empty((len(state[0]), self.layout.width), np.float32)
        self.write(state, observations)
        return observations

    @abstractmethod
    def write(self, state: _S, out: Observations) -> None:
        """Fill all columns of `out`, in the order of `layout`."""

    def starts(self, *names: str) -> tuple[int, ...]:
        """Return the first column of each named block, or 0 if the layout has no such block."""
        columns = self.layout.columns
        return tuple(columns[name].start if name in columns else 0 for name in names)


def posterior_block(components: int) -> Block:
    """Return the block for a mixture's posterior. It has no columns if there is one component."""
    return Block("posterior", width=components if components > 1 else 0)


class SellingProblem(Problem):
    """A Problem with a forecast of demand, and an Encoder for its observations."""

    #: What agents are told of demand.
    forecast: object

    @property
    @abstractmethod
    def encoder(self) -> Encoder[Any]: ...

    @property
    def layout(self) -> Layout:
        return self.encoder.layout


_P = TypeVar("_P", bound=SellingProblem)


class SellingView(StateView[_P, _S]):
    """A View whose observations come from its problem's Encoder."""

    def observation(self) -> Observations:
        return self._problem.encoder.encode(self._state)

    def observation_in(self, problem: SellingProblem) -> Any:
        return problem.encoder.encode(self._state)


_V = TypeVar("_V", bound=SellingView[Any, Any])


class SellingGame(RenderedGame, Tracked, Branching, Generic[_S, _V]):
    """A Game with a declared state, from which it makes its views, observations and renderings.

    Agents may see all of the state, so a subclass keeps future demand outside it.
    """

    problem: SellingProblem
    view_type: type[_V]
    #: Makes what is rendered, from the problem, an env's row of the state, and its value.
    scene: ClassVar[Callable[..., Drawable]]

    def __init__(self, problem: SellingProblem, num_envs: int, reward: Reward, state: _S) -> None:
        super().__init__(problem, num_envs, reward)
        self._state = state
        #: The same arrays as a plain tuple, for compiled functions.
        self._arrays = tuple(state)

    def _restart(self, env_indices: Ints, **starts: Any) -> None:
        """Reset these envs. Fields of the state become 0, or the value that `starts` gives."""
        restart(self._state, env_indices, **starts)
        self.done[env_indices] = False
        self.value[env_indices] = 0.0
        self.losses[env_indices] = 0.0

    def observe(self) -> Observations:
        return self.problem.encoder.encode(self._state)

    def view(self) -> _V:
        return self.view_type(self.problem, self._state, self)

    def _scene_of(self, env_index: int) -> Drawable:
        row = self._state._make(array[env_index] for array in self._state)
        return type(self).scene(self.problem, row, self.value[env_index])


class OfferGame(SellingGame[_S, _V]):
    """The base of the pricing and assortment games, which have at most one customer a period."""

    loss_kinds: tuple[str, ...] = ("sales", "lost sales")
    problem: Any
    _demand: Any
    #: [env, period, ...]: what each customer would buy. It is drawn with the episode.
    _customers: Array

    @abstractmethod
    def _begin(self, env_indices: Ints) -> None:
        """Reset these envs, whose customers have been drawn, and solve their hindsight."""

    @abstractmethod
    def _past_customers(self, periods: int) -> Array:
        """Return made-up customers for the first env's first `periods` periods.

        Each wants only what was really bought in that period, so a replay gives the same sales.
        """

    def _shared(self) -> tuple[object, ...]:
        return self._demand, self._customers

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._demand.draw(env_indices, keys, self._demand.prior, self._customers)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Restart `origin`'s episode with the same past, and later customers from the posterior."""
        state: Any = origin._state
        step = state.step[0]
        env_indices = np.zeros(1, int)
        self.problem.forecast.draw(
            env_indices, np.array([key]), state.posterior[0], self._customers
        )
        self._customers[0, :step] = origin._past_customers(step)
        self._begin(env_indices)

    def progress(self) -> float:
        return float(self.view().step.mean() / self.problem.horizon)


class ForecastTask(Task, HasForecast, HasExactValues):
    """A Task that can tell agents another demand than the true one.

    It has three arguments for that. Episodes are drawn from `demand` times `scale`. Agents are told
    `forecast`, or without that the unscaled `demand`.
    """

    @property
    @abstractmethod
    def problem(self) -> SellingProblem: ...

    @property
    @abstractmethod
    def source(self) -> object:
        """The true demand, which episodes are drawn from. Agents are not given it."""

    @property
    @abstractmethod
    def is_misled(self) -> bool:
        """Whether `scale` or `forecast` makes what agents are told differ from true demand."""

    @model_validator(mode="after")
    def _check_that_parts_agree(self) -> Self:
        """Build the problem and the demand now, so that bad arguments fail at once."""
        _ = self.problem, self.source
        return self

    @property
    def follows_forecast(self) -> bool:
        return self.source is self.problem.forecast

    @property
    def notes(self) -> list[str]:
        if self.is_misled:
            return [WRONG_FORECAST]
        return [_HIDDEN_STATE] if isinstance(self.source, HiddenState) else []

    def on_forecast(self) -> Self:
        if not self.is_misled:
            return self
        arguments = self.as_given()
        arguments.pop("scale", None)
        if (forecast := arguments.pop("forecast", None)) is not None:
            arguments["demand"] = forecast
        return self.parse(arguments)


_D = TypeVar("_D")


class OfferTask(ForecastTask, Generic[_D]):
    """The base of Pricing and Assortment, where the seller makes offers and sees only sales."""

    family = "choice and pricing"
    hindsight_is_loose = True

    if TYPE_CHECKING:  # each subclass declares these fields, with the kinds that it takes
        demand: Params
        forecast: Params | None
        scale: Scale | None

    @abstractmethod
    def _build_demand(self, kind: Any, scale: float | list[float]) -> _D:
        """Return the demand that the table `kind` describes, times `scale`."""

    @cached_property
    def _told(self) -> _D:
        """The demand that agents are told."""
        with error_context("demand" if self.forecast is None else "forecast"):
            return self._build_demand(self.forecast or self.demand, 1.0)

    @cached_property
    def source(self) -> _D:
        with error_context("demand"):
            unscaled = self._build_demand(self.demand, 1.0)
        if self.scale is None:
            return unscaled
        with error_context("scale"):
            return self._build_demand(self.demand, self.scale)

    @property
    def is_misled(self) -> bool:
        is_same = self.forecast is None or self.forecast.says_the_same(self.demand)
        is_unscaled = self.scale is None or np.equal(self.scale, 1).all()
        return not (is_same and is_unscaled)

    @property
    def follows_forecast(self) -> bool:
        return not self.is_misled

    @property
    def notes(self) -> list[str]:
        return ["Hindsight knows each customer's mind, so no policy comes near it", *super().notes]


def per_resource(numbers: Floats) -> PerResource:
    """Return a few numbers as a tuple, over which Numba unrolls loops, and more as an array."""
    return tuple(numbers.tolist()) if len(numbers) <= _MAX_UNROLLED else numbers.copy()


@inlined
def revenue(sales: Floats, fares: Floats) -> float:
    """Return the sum of sales times fares.

    An agent's value and hindsight are both summed here, so equal sales give a regret of exactly 0.
    """
    total = 0.0
    for product in range(len(fares)):
        total += sales[product] * fares[product]
    return total


@inlined
def update_posterior(posterior: Floats, likelihoods: Floats) -> None:
    """Apply Bayes' rule in place, to one episode's probabilities of a mixture's components."""
    total = 0.0
    for component in range(len(posterior)):
        posterior[component] *= max(likelihoods[component], _LEAST_LIKELIHOOD)
        total += posterior[component]
    for component in range(len(posterior)):
        posterior[component] /= total


@inlined
def product_of(request: Any) -> np.uint64:
    """Return the request's product as an unsigned index, or 0 if there is no request."""
    return np.uint64(max(request.product, 0))


@inlined
def present_request(
    env_index: int, resources: int, usage: Array, state: Any, may_overbook: bool
) -> None:
    """Count an env's new request in `state.seen`, and mark in `state.allowed` whether it fits.

    `usage` is indexed [product, resource].
    """
    product = product_of(state.request[env_index])
    fits = state.request[env_index].product != NO_REQUEST
    state.seen[env_index, product] += fits
    for resource in range(resources):
        left = state.remaining[env_index, resource]
        # An overbooked resource does not block a product that takes none of it.
        fits &= usage[product, resource] <= (max(left, 0.0) if may_overbook else left)
    state.allowed[env_index, ACCEPT] = fits
