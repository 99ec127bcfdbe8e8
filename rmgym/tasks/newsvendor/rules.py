"""The state, view and rules of NewsvendorExperts, for a batch of episodes.

Value is minus the total cost. Hindsight is the value of the best single expert. The view is in the
scenario's units, and the Gymnasium observation is scaled to [-1, 1].

In each period the experts advise a stock, the agent (the seller) chooses one, and demand is
revealed. Each unit of unmet demand costs `underage`, and each unit left over costs `overage`. An
episode's demand and advice, called its script, are all drawn when the episode starts.
"""

from typing import Annotated, NamedTuple, Self

import numpy as np

from rmgym.core import (
    Array,
    Bools,
    Branching,
    DecisionTracker,
    Floats,
    Game,
    Ints,
    Keys,
    Observations,
    PendingDecisions,
    PlotAxes,
    Reward,
    Tracked,
    cannot_branch,
    new_figure,
    pixels,
    record_type,
)
from rmgym.jit import as_tuple, compiled, inlined
from rmgym.system import money
from rmgym.tasks.common import Shown, StateView, allocate
from rmgym.tasks.newsvendor.demand.source import Source
from rmgym.tasks.newsvendor.demand.synthetic import MinimaxAdversary
from rmgym.tasks.newsvendor.problem import NewsvendorProblem

_MAX_IN_LEGEND = 8
#: The underage and overage costs, and the least and greatest demand.
_CostsAndRange = tuple[float, float, float, float]


# The "recent" figures are running means that give the newest period at least this weight.
_NEWEST_WEIGHT = 0.25

_SELLER = record_type(
    [
        ("period", np.int64),
        ("last_stock", np.float64),
        ("last_demand", np.float64),
        ("recent_demand", np.float64),
        # The lowest total cost of any expert so far.
        ("least_cost", np.float64),
    ]
)
_EXPERT = record_type(
    [(name, np.float64) for name in ("advice", "cost", "recent_cost", "recent_error")]
)


class State(NamedTuple):
    """A record for each env's seller, and one for each of its experts. Costs are totals so far."""

    sellers: Annotated[Array, _SELLER]
    experts: Annotated[Array, _EXPERT, "experts"]


class NewsvendorView(StateView[NewsvendorProblem, State]):
    """What an agent sees: this period's advice, and a summary of the past."""

    step = Shown[Ints]("sellers", "period")
    #: What each expert would stock in this period, as [episode, expert].
    advice = Shown[Floats]("experts", "advice")
    #: What following each expert would have cost so far.
    expert_costs = Shown[Floats]("experts", "cost")
    #: The demand of the period before; at the start, the middle of the range.
    last_demand = Shown[Floats]("sellers", "last_demand")

    def observation(self) -> Observations:
        problem = self._problem
        cost_unit = problem.width * (problem.underage + problem.overage) / 2 or 1.0
        return _encode(
            as_tuple(self._state), problem.horizon, problem.low, problem.width, cost_unit
        )


class NewsvendorGame(Game, Tracked, Branching):
    """One step is one period: the experts advise, the agent stocks, and then demand is seen."""

    loss_kinds = ("overstocking", "understocking")
    problem: NewsvendorProblem

    def __init__(
        self, problem: NewsvendorProblem, source: Source, num_envs: int, reward: Reward
    ) -> None:
        super().__init__(problem, num_envs, reward)
        self._source = source
        # Each env's whole episode, as [env, period, demand and then each expert's advice].
        self._buffer = np.zeros((num_envs, problem.horizon, 1 + problem.experts))
        self._state = allocate(State, num_envs, experts=problem.experts)
        costs_and_range = problem.underage, problem.overage, problem.low, problem.high
        best_expert = np.zeros(num_envs, int)
        self._kernel_arguments = self._buffer, costs_and_range, best_expert, as_tuple(self._state)

    def _shared(self) -> tuple[object, ...]:
        return self._source, self._buffer

    def _start(self, env_indices: Ints, keys: Keys) -> None:
        self._source.fill(self._buffer, env_indices, keys, self.episodes)
        self._begin(env_indices)

    def start_branch(self, origin: Self, key: np.uint64) -> None:
        if not isinstance(self._source, MinimaxAdversary):
            raise cannot_branch(
                "only demand of the kind adversary has neither a fixed future nor a hidden state"
            )
        self._buffer[:] = origin._buffer
        env_indices = np.arange(1)
        played = int(origin._state.sellers["period"][0])
        self._source.fill(self._buffer, env_indices, np.array([key]), self.episodes, played)
        self._begin(env_indices)

    def _begin(self, env_indices: Ints) -> None:
        """Start these envs on the scripts that the buffer holds."""
        for array in (self.done, self.value, self.losses):
            array[env_indices] = 0
        _open(env_indices, self.hindsight, *self._kernel_arguments)

    def step(self, actions: Array) -> Floats:
        return _play(
            actions, *self._kernel_arguments, self.pays_regret, self.done, self.value, self.losses
        )

    def view(self) -> NewsvendorView:
        return NewsvendorView(self.problem, self._state, self)

    def tracker(self) -> DecisionTracker:
        horizon = self.problem.horizon
        periods = self._state.sellers["period"]
        axes = PlotAxes("period", (0, horizon), bins=min(horizon, 50))
        return DecisionTracker(axes, lambda: PendingDecisions(periods / horizon))

    def text(self, env_index: int) -> str:
        seller = self._state.sellers[env_index]
        lines = [self._headline(env_index)]
        if seller["period"]:
            lines.append(
                f"last stocked {seller['last_stock']:,.5g} for {seller['last_demand']:,.5g}"
            )
        for number, expert in enumerate(self._state.experts[env_index]):
            advice = "" if self.done[env_index] else f", advises {expert['advice']:,.5g}"
            lines.append(f"expert {number}: cost {self._cost_text(expert['cost'])}{advice}")
        return "\n".join(lines) + "\n"

    def image(self, env_index: int) -> Array:
        problem = self.problem
        seller = self._state.sellers[env_index]
        period = seller["period"]
        figure = new_figure()
        axes = figure.subplots()
        for number, advice in enumerate(self._buffer[env_index, : period + 1, 1:].T):
            label = f"expert {number}" if number < _MAX_IN_LEGEND else None
            axes.plot(advice, "o-", markevery=[-1], linewidth=1, label=label)
        axes.plot(self._buffer[env_index, :period, 0], "k.", label="demand")
        if period:
            axes.plot(period - 1, seller["last_stock"], "kx", label="last stock")
        margin = problem.width / 30
        axes.set(
            title=self._headline(env_index),
            xlabel="period",
            ylabel="units",
            xlim=(-0.5, problem.horizon - 0.5),
            ylim=(problem.low - margin, problem.high + margin),
        )
        figure.legend(loc="outside lower center", ncols=5, frameon=False)
        return pixels(figure)

    def _headline(self, env_index: int) -> str:
        seller = self._state.sellers[env_index]
        return (
            f"{seller['period']:,} of {self.problem.horizon:,} periods played,"
            f" cost {self._cost_text(-self.value[env_index])},"
            f" best expert {self._cost_text(seller['least_cost'])}"
        )

    def _cost_text(self, cost: float) -> str:
        problem = self.problem
        return money(cost, scale=max(problem.underage, problem.overage) * problem.width)


@compiled
def _open(
    env_indices: Ints,
    hindsight: Floats,
    buffer: Floats,
    costs_and_range: _CostsAndRange,
    best_expert: Ints,
    state: State,
) -> None:
    """Reset these envs' state, and find their hindsight: the expert who costs least in all."""
    underage, overage, low, high = costs_and_range
    sellers, experts = state
    for env_index in env_indices:
        script = buffer[env_index]
        seller = sellers[env_index]
        seller.period = 0
        seller.least_cost = 0.0
        seller.last_stock = seller.last_demand = seller.recent_demand = (low + high) / 2
        least = np.inf
        for k in range(experts.shape[1]):
            expert = experts[env_index, k]
            expert.advice = script[0, 1 + k]
            expert.cost = expert.recent_cost = expert.recent_error = 0.0
            total = 0.0
            for period in range(len(script)):
                total += _period_cost(script[period, 1 + k], script[period, 0], underage, overage)
            if total < least:
                best_expert[env_index] = k
                least = total
        hindsight[env_index] = 0.0 - least  # which is never -0.0


@compiled
def _play(
    actions: Floats,
    buffer: Floats,
    costs_and_range: _CostsAndRange,
    best_expert: Ints,
    state: State,
    pays_regret: bool,
    done: Bools,
    value: Floats,
    losses: Floats,
) -> Floats:
    """Play one period in each env, and return the rewards.

    The value reward is -cost. The regret reward is (least - previous least) - cost, where `least`
    is the lowest total cost of any expert so far. The regret rewards of an episode sum to minus its
    regret, and none of them reveals anything about later periods.
    """
    underage, overage, low, high = costs_and_range
    sellers, experts = state
    rewards = np.zeros(len(done))
    last = buffer.shape[1] - 1
    for env_index in range(len(done)):
        if done[env_index]:
            continue
        seller = sellers[env_index]
        period = seller.period
        stock = low + (actions[env_index] + 1) / 2 * (high - low)
        demand = buffer[env_index, period, 0]
        weight = max(1 / (period + 1), _NEWEST_WEIGHT)
        least = np.inf
        for k in range(experts.shape[1]):
            expert = experts[env_index, k]
            cost = _period_cost(expert.advice, demand, underage, overage)
            expert.cost += cost
            expert.recent_cost += weight * (cost - expert.recent_cost)
            expert.recent_error += weight * (expert.advice - demand - expert.recent_error)
            expert.advice = buffer[env_index, min(period + 1, last), 1 + k]
            least = min(least, expert.cost)

        cost = _period_cost(stock, demand, underage, overage)
        value[env_index] -= cost
        rewards[env_index] = (least - seller.least_cost if pays_regret else 0.0) - cost
        if pays_regret:
            # Split the cost above that of the episode's best expert into overstocking (column 0)
            # and understocking (column 1).
            best = buffer[env_index, period, 1 + best_expert[env_index]]
            losses[env_index, 0] += overage * (max(stock, demand) - max(best, demand))
            losses[env_index, 1] += underage * (min(best, demand) - min(stock, demand))

        seller.period = period + 1
        seller.least_cost = least
        seller.last_stock = stock
        seller.last_demand = demand
        seller.recent_demand += weight * (demand - seller.recent_demand)
        done[env_index] = period == last
    return rewards


@inlined
def _period_cost(stock: float, demand: float, underage: float, overage: float) -> float:
    return max(overage * (stock - demand), underage * (demand - stock))


@compiled
def _encode(state: State, horizon: int, low: float, width: float, cost_unit: float) -> Observations:
    """Return the observations of `NewsvendorProblem.layout`."""
    sellers, experts = state
    num_envs, count = experts.shape
    observations = np.empty((num_envs, 3 + 4 * count), np.float32)
    scale = 1 / width
    for env_index in range(num_envs):
        seller = sellers[env_index]
        observations[env_index, 0] = 1 - seller.period / horizon
        observations[env_index, 1] = (seller.last_demand - low) * scale
        observations[env_index, 2] = (seller.recent_demand - low) * scale
        for k in range(count):
            expert = experts[env_index, k]
            behind = expert.cost - seller.least_cost
            # Costs are squashed into [0, 1) by x / (x + cost_unit). One period's cost is small
            # beside `cost_unit`, so it is magnified first.
            recent = 10 * expert.recent_cost
            observations[env_index, 3 + k] = (expert.advice - low) * scale
            observations[env_index, 3 + count + k] = behind / (behind + cost_unit)
            observations[env_index, 3 + 2 * count + k] = recent / (recent + cost_unit)
            observations[env_index, 3 + 3 * count + k] = expert.recent_error * scale
    return observations
