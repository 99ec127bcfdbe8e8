"""Made-up demand and advice in [0, 1]: random worlds, and the hardest episodes of Lee (2012).

In a random world, demand has a pattern and the experts have flaws, and both can be learned. The
hard episodes are for two experts; any further ones copy the first two. b is the cost of a unit
short (underage), and h that of a unit over (overage).

An expert's advice is the amount that it would stock. The best stock is the b / (b + h) quantile of
demand, called the critical fractile. The "leader" is the expert with the lowest cost so far.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from rmgym.core import Amount, Floats, Ints, Keys, Share, Whole, limits, uniform
from rmgym.jit import compiled, inlined
from rmgym.tasks.newsvendor.demand.source import DemandKind, Replay, Setting, Source
from rmgym.tasks.newsvendor.minimax import (
    MAX_CELLS,
    Minimax,
    both_choices,
    common_steps,
    table_cells,
)

# Mean demand stays this near to 1/2, which leaves the rest of the range for noise.
_SWING = 0.2
# Even an expert who is not noisy wavers by this share of `error`.
_WAVER = 0.2


class WorldKind(DemandKind):
    """A random world. Each expert advises the true critical fractile, plus an error."""

    #: Mean demand is constant, follows a sine wave, or is drawn again at random times.
    kind: Literal["steady", "seasonal", "switching"]
    #: "biased": each expert has a constant error. "noisy": each has a random error in every period.
    #: "trading": one expert at a time is unbiased, and that role moves at random.
    flaw: Literal["biased", "noisy", "trading"] = "trading"
    #: The half-width of demand's triangular noise.
    noise: Annotated[Amount, Field(le=0.5 - _SWING)] = 0.15
    #: The size of the experts' flaws.
    error: Share = 0.25
    # The length of the sine wave, in periods.
    season: Annotated[Whole, Field(ge=2, le=limits.HORIZON)] = 7
    #: The probability in a period that the mean switches, and that the experts trade places.
    switch: Share = 0.05

    def build(self, setting: Setting) -> Source:
        return World(self, setting)


class World(Source):
    """The episodes of a WorldKind."""

    def __init__(self, world: WorldKind, setting: Setting) -> None:
        self.horizon, self.experts = setting.shape
        wave = np.sin(2 * np.pi * np.arange(world.season) / world.season).round(12)
        safety_stock = world.noise * _triangular(setting.fractile)
        self._parameters = (
            wave,
            safety_stock,
            world.noise,
            world.error,
            world.switch,
            world.kind == "seasonal",
            world.kind == "switching",
            world.flaw == "noisy",
            world.flaw == "trading",
        )

    @property
    def for_fitting(self) -> Source:
        return self

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        _fill_world(buffer, env_indices, keys, *self._parameters)


@inlined
def _triangular(probability: float) -> float:
    """Return a quantile of the triangular distribution on [-1, 1]."""
    distance: float = np.copysign(
        1 - np.sqrt(2 * min(probability, 1 - probability)), probability - 0.5
    )
    return distance


@compiled
def _fill_world(
    buffer: Floats,
    env_indices: Ints,
    keys: Keys,
    wave: Floats,
    safety_stock: float,
    noise: float,
    error: float,
    switch: float,
    is_seasonal: bool,
    is_switching: bool,
    is_noisy: bool,
    is_trading: bool,
) -> None:
    """Draw a world for each env: first what holds for the episode, and then each period."""
    horizon = buffer.shape[1]
    experts = buffer.shape[2] - 1
    bias = np.zeros(experts)
    noise_width = np.full(experts, _WAVER * error)
    # `uniform(key, i)` is an episode's i-th random number. Each period uses one to switch the mean,
    # one to move the unbiased role, one for demand, and one for each expert.
    draws_a_period = 3 + experts
    for row, env_index in enumerate(env_indices):
        key = keys[row]
        level = 2 * uniform(key, 0) - 1
        phase = int(uniform(key, 1) * len(wave))
        unbiased = int(uniform(key, 2) * experts) if is_trading else -1
        for k in range(experts):
            if is_noisy:
                noise_width[k] = 2 * error * uniform(key, 3 + k)
            else:
                bias[k] = error * (2 * uniform(key, 3 + k) - 1)

        for period in range(horizon):
            first = (1 + period) * draws_a_period
            # Given u < switch, u / switch is uniform on [0, 1), so u also picks the new level.
            if is_switching and uniform(key, first) < switch:
                level = 2 * uniform(key, first) / switch - 1
            if is_trading and uniform(key, first + 1) < switch:
                onward = 1 + int(uniform(key, first + 1) / switch * (experts - 1))
                unbiased = (unbiased + onward) % experts
            swing = 0.25 * level + 0.75 * wave[phase] if is_seasonal else level
            phase = phase + 1 if phase + 1 < len(wave) else 0
            mean = 0.5 + _SWING * swing
            demand = mean + noise * _triangular(uniform(key, first + 2))
            buffer[env_index, period, 0] = min(max(demand, 0.0), 1.0)
            for k in range(experts):
                miss = noise_width[k] * (2 * uniform(key, first + 3 + k) - 1) + bias[k] * (
                    k != unbiased
                )
                buffer[env_index, period, 1 + k] = min(max(mean + safety_stock + miss, 0.0), 1.0)


def greedy_trap(horizon: int, experts: int, first_advice: float = 0.5) -> Floats:
    """Return the script of section 3.2: there is no demand, and the leader always advises 1."""
    script = np.zeros((horizon, 1 + experts))
    script[:, 1:] = (np.arange(horizon)[:, None] + np.arange(experts) + 1) % 2
    script[0, 1::2] = first_advice
    return script


class HardKind(DemandKind):
    """Lee's minimax adversary, or the trap in which following the leader has linear regret."""

    kind: Literal["adversary", "greedy-trap"]

    def build(self, setting: Setting) -> Source:
        if self.kind == "adversary":
            return MinimaxAdversary(setting)
        return Replay(greedy_trap(*setting.shape)[None])


class MinimaxAdversary(Source):
    """Demand is 1 with probability h/(b + h), and the experts advise 0 and 1 in the worse order."""

    is_all_or_nothing = True

    def __init__(self, setting: Setting) -> None:
        self.horizon, self.experts = setting.shape
        self._probability = 1 - setting.fractile
        self._costs = costs = setting.underage, setting.overage
        self._tables = np.zeros(0, int), np.zeros(0)
        if min(costs) == 0 or max(costs) % min(costs) == 0:
            return  # Theorem 3.4.4 gives the order with no table
        steps = common_steps(*costs)
        if steps is None or table_cells(steps, self.horizon) > MAX_CELLS:
            self.notes = (
                "These costs have no small common factor, so the adversary orders the experts as"
                " if one cost were a multiple of the other, and is a little short of minimax",
            )
            return
        solved = Minimax(steps, self.horizon)
        self._tables = solved.starts, solved.table
        long, short = map(float, steps)
        self._costs = (long, short) if setting.underage > setting.overage else (short, long)

    def fill(
        self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints, periods_kept: int = 0
    ) -> None:
        """Write episodes, but keep the demand that the first `periods_kept` periods have."""
        _fill_minimax(
            buffer, env_indices, keys, periods_kept, *self._costs, self._probability, *self._tables
        )


@compiled
def _fill_minimax(
    buffer: Floats,
    env_indices: Ints,
    keys: Keys,
    periods_kept: int,
    underage: float,
    overage: float,
    probability: float,
    starts: Ints,
    table: Floats,
) -> None:
    """Draw demand, and choose in each period whether the leader advises the likelier demand."""
    horizon = buffer.shape[1]
    likelier_demand = 1.0 * (overage > underage)
    long = int(max(underage, overage))
    short = int(min(underage, overage))
    for row, env_index in enumerate(env_indices):
        gap = 0.0  # the second expert's cost less the first's
        for period in range(horizon):
            leader_is_likelier = True
            if len(table):
                left = horizon - period
                widening, narrowing = both_choices(int(abs(gap)), left, long, short, starts, table)
                # The factor lets a tie count as widening despite rounding.
                leader_is_likelier = widening >= narrowing * (1 - 1e-13)
            first = likelier_demand if leader_is_likelier == (gap >= 0) else 1 - likelier_demand
            if period >= periods_kept:
                buffer[env_index, period, 0] = uniform(keys[row], period) < probability
            demand = buffer[env_index, period, 0]
            for expert in range(buffer.shape[2] - 1):
                buffer[env_index, period, 1 + expert] = 1 - first if expert % 2 else first
            mistake = underage if demand else overage
            gap += mistake if first == demand else -mistake
