"""An episode held a window at a time is the same as one held whole."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from cases import DEMANDS, NETWORK, TRIANGLE
from gymnasium.utils.env_checker import data_equivalence

import rmgym
from rmgym.tasks.booking import rules

LONG = {
    "poisson": DEMANDS["poisson"] | {"horizon": 470},
    "markov": DEMANDS["markov"] | {"horizon": 1240},
    "by-period": DEMANDS["by-period"] | {"repeat": 95},
    **{
        f"exactly {count}": {
            "kind": "periods",
            "horizon": count,
            "probabilities": [0.5, 0.25, 0.25],
        }
        for count in (511, 512, 513, 514, 1025)
    },
}


@pytest.mark.parametrize("name", LONG)
@pytest.mark.slow
def test_a_window_changes_nothing(name, monkeypatch):
    arguments = TRIANGLE | {"capacities": [200] * 3, "demand": LONG[name]}
    records = []
    for longest, is_windowed in [(10**6, False), (0, True)]:
        monkeypatch.setattr(rules, "_LONGEST_HELD_WHOLE", longest)
        envs, rng = gym.make_vec(NETWORK, 5, reward="regret", **arguments), np.random.default_rng(0)
        assert isinstance(envs.game._buffer, rules.WindowedBuffer) == is_windowed
        steps = [envs.reset(seed=0), *(envs.step(rng.integers(2, size=5)) for _ in range(2300))]
        report = rmgym.evaluate({"env": NETWORK, **arguments}, ["random", "spa"], 9, exact=False)
        records.append((*steps, report.hindsight, report["random"].value, report["spa"].value))
    assert data_equivalence(*records, exact=True)


def test_memory_does_not_grow_with_the_horizon():
    gym.make_vec(NETWORK, 1, demand={"kind": "poisson", "horizon": 1000, "rates": [1] * 5}).reset()
    tracemalloc.start()
    gym.make_vec(
        NETWORK, 100, demand={"kind": "poisson", "horizon": 50_000, "rates": [1] * 5}
    ).reset()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # held whole, these episodes take 800 MB
