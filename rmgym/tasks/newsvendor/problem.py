"""What an agent knows of NewsvendorExperts before an episode starts.

The agent chooses a stock in each period, after hearing each expert's advice, and then pays:

    cost = underage * max(demand - stock, 0) + overage * max(stock - demand, 0)
"""

from dataclasses import dataclass, field

import numpy as np

from rmgym.core import (
    FIRST_TRAINING_SEED,
    Array,
    Block,
    Floats,
    Layout,
    Problem,
    Space,
    continuous_space,
    open_streams,
)
from rmgym.tasks.newsvendor.demand.source import Source


@dataclass(frozen=True)
class NewsvendorProblem(Problem):
    """The costs, the horizon, the number of experts and the range of demand."""

    always_shows_a_flag = True

    #: The cost of each unit of unmet demand, and of each unit left over.
    underage: float
    overage: float
    #: The critical fractile, underage / (underage + overage). Stocking this quantile of demand
    #: minimises the expected cost.
    fractile: float
    horizon: int
    experts: int
    #: Demand, advice and stock all lie between these two.
    low: float
    high: float
    #: Whether demand and advice are known to be always `low` or `high`.
    is_all_or_nothing: bool = False
    #: What a learner would train on: the simulated world, or the training split of a series.
    training: Source | None = field(default=None, compare=False)

    def examples(self, count: int) -> Floats | None:
        """Return episodes of `training`, as [episode, period, demand and then advice]."""
        if self.training is None:
            return None
        env_indices = np.arange(count)
        seeds = np.full(count, FIRST_TRAINING_SEED, np.uint64)
        return self.training.draw(open_streams(env_indices, seeds, env_indices, 0, seeds.copy()))

    @property
    def width(self) -> float:
        """The width of the range of demand."""
        return self.high - self.low

    def stock(self, amount: Array) -> Floats:
        """Return the actions that stock these amounts: -1 stocks `low`, and 1 stocks `high`."""
        return 2 * (amount - self.low) / self.width - 1

    def cost(self, stock: Array, demand: Array) -> Floats:
        """Return the cost of a period with this stock and this demand."""
        return np.asarray(
            np.maximum(self.overage * (stock - demand), self.underage * (demand - stock))
        )

    @property
    def action_space(self) -> Space:
        return continuous_space()

    @property
    def layout(self) -> Layout:
        by_expert = "advice", "behind", "recent_cost", "recent_error"
        return Layout(
            *(Block(name, low=-1) for name in ("time_left", "last_demand", "recent_demand")),
            *(Block(name, width=self.experts, low=-1) for name in by_expert),
        )
