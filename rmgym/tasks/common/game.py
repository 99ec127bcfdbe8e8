"""What the games that sell capacity share: a declared state, and how it is shown."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from rmgym.core import (
    Array,
    Block,
    Branching,
    Game,
    Ints,
    Layout,
    Observations,
    Problem,
    Reward,
    Tally,
    Tracked,
)
from rmgym.tasks.common import render
from rmgym.tasks.common.state import StateView, restart

#: What a game counts where bookings may cancel or not show.
SHOW_TALLIES = {
    "denied": Tally("denied"),
    "empty": Tally("empty {units}"),
    "refunds": Tally("refunds", is_money=True),
}

_S = TypeVar("_S", bound=NamedTuple)


class Encoder(ABC, Generic[_S]):
    """Turns public states into observations, scaled to about 1."""

    layout: Layout

    def encode(self, state: _S) -> Observations:
        observations = np.empty((len(state[0]), self.layout.width), np.float32)
        self.write(state, observations)
        return observations

    @abstractmethod
    def write(self, state: _S, out: Observations) -> None:
        """Fill the layout's columns."""

    def starts(self, *names: str) -> tuple[int, ...]:
        """Return each block's first column, or 0 if it is left out."""
        columns = self.layout.columns
        return tuple(columns[name].start if name in columns else 0 for name in names)


def posterior_block(components: int) -> Block:
    """The probability of each of a mixture's components. It is left out where demand is known."""
    return Block("posterior", width=components if components > 1 else 0)


class SellingProblem(Problem):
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
    def observation(self) -> Observations:
        return self._problem.encoder.encode(self._state)

    def observation_in(self, problem: SellingProblem) -> Any:
        return problem.encoder.encode(self._state)


_V = TypeVar("_V", bound=SellingView[Any, Any])


class SellingGame(Game, Tracked, Branching, Generic[_S, _V]):
    """Its state is all that has happened and nothing that will, so agents may see the whole."""

    problem: SellingProblem
    view_type: type[_V]
    #: Takes the problem, a view, an env and that env's value.
    scene: ClassVar[Callable[..., render.Scene[Any, Any] | render.Snapshot]]

    def __init__(self, problem: SellingProblem, size: int, reward: Reward, state: _S) -> None:
        super().__init__(problem, size, reward)
        self._state = state
        self._arrays = tuple(state)

    def _restart(self, env_indices: Ints, **starts: Any) -> None:
        """Begin these envs anew, with the state at zero but for `starts`."""
        restart(self._state, env_indices, **starts)
        self.done[env_indices] = False
        self.value[env_indices] = 0.0
        self.losses[env_indices] = 0.0

    def observe(self) -> Observations:
        return self.problem.encoder.encode(self._state)

    def view(self) -> _V:
        return self.view_type(self.problem, self._state, self)

    def text(self, env_index: int) -> str:
        return render.text(self._scene_of(env_index))

    def image(self, env_index: int) -> Array:
        return render.image(self._scene_of(env_index))

    def _scene_of(self, env_index: int) -> render.Scene[Any, Any] | render.Snapshot:
        return type(self).scene(self.problem, self.view(), env_index, self.value[env_index])
