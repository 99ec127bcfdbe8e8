"""The episodes that theory says are hardest. Experts past the second copy the first two."""

import numpy as np

from rmgym.core import Floats, Ints, Keys, uniform
from rmgym.jit import compiled
from rmgym.tasks.newsvendor import minimax
from rmgym.tasks.newsvendor.demand.source import Source
from rmgym.tasks.newsvendor.minimax import both_choices
from rmgym.tasks.newsvendor.problem import critical_fractile


def greedy_trap(horizon: int, experts: int, first_advice: float = 0.5) -> Floats:
    """Return section 3.2's sequence: there is no demand, and the leader always advises 1."""
    script = np.zeros((horizon, 1 + experts))
    script[:, 1:] = (np.arange(horizon)[:, None] + np.arange(experts) + 1) % 2
    script[0, 1::2] = first_advice
    return script


class MinimaxAdversary(Source):
    """Demand is 1 with probability h/(b + h), and the experts advise 0 and 1 in the worse order."""

    is_all_or_nothing = True

    def __init__(self, underage: float, overage: float, horizon: int, experts: int) -> None:
        self.horizon = horizon
        self.experts = experts
        self._costs = underage, overage
        self._probability = 1 - critical_fractile(underage, overage)
        self._starts = np.zeros(0, np.int64)
        self._table = np.zeros(0)
        if min(self._costs) == 0 or max(self._costs) % min(self._costs) == 0:
            return  # Theorem 3.4.4 gives the order with no table
        steps = minimax.common_steps(underage, overage)
        if steps is None or minimax.table_cells(steps, horizon) > minimax.MAX_CELLS:
            self.notes = (
                "These costs have no small common factor, so the adversary orders the experts as"
                " if one cost were a multiple of the other, and is a little short of minimax",
            )
            return
        solved = minimax.Minimax(steps, horizon)
        self._starts = solved.starts
        self._table = solved.table
        long, short = map(float, steps)
        self._costs = (long, short) if underage > overage else (short, long)

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        _fill(
            buffer, env_indices, keys, 0, *self._costs, self._probability, self._starts, self._table
        )

    def draw_again(self, buffer: Floats, period: int, key: np.uint64) -> None:
        """Draw env 0's demand again from `period` on. The advice follows from the demand."""
        env_indices = np.zeros(1, np.int64)
        keys = np.array([key])
        _fill(
            buffer,
            env_indices,
            keys,
            period,
            *self._costs,
            self._probability,
            self._starts,
            self._table,
        )


@compiled
def _fill(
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
                leader_is_likelier = widening >= narrowing * (1 - 1e-13)
            first = likelier_demand if leader_is_likelier == (gap >= 0) else 1 - likelier_demand
            if period >= periods_kept:
                buffer[env_index, period, 0] = uniform(keys[row], period) < probability
            demand = buffer[env_index, period, 0]
            for expert in range(buffer.shape[2] - 1):
                buffer[env_index, period, 1 + expert] = 1 - first if expert % 2 else first
            mistake = underage if demand else overage
            gap += mistake if first == demand else -mistake
