"""Nominal 95% intervals must cover the truth in 92% to 98% of simulated sweeps."""

import numpy as np
import pytest

from rmgym.agents import AgentSet
from rmgym.core.statistics import ratio_sample
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario
from rmgym.sweeps.scores import interval

TRIALS = 1000


@pytest.fixture(scope="module")
def regrets():
    """A million real episodes, whose means stand for the truth."""
    agents = {"ours": "regret-parity", "rival": "dp", "random": "random"}
    task = load_scenario("single-leg").task
    played = play(task, AgentSet(task.problem, agents).agents, 1, TRIALS**2, split_regret=False)
    return (played.hindsight - played.value).reshape(3, TRIALS, -1)


@pytest.mark.slow
@pytest.mark.parametrize("is_trained", [False, True])
@pytest.mark.parametrize(("seeds", "episodes"), [(5, 200), (1, 250), (1, 1000)])
def test_a_score_a_regret_and_a_difference_on_real_episodes(regrets, seeds, episodes, is_trained):
    blocks = regrets[..., : seeds * episodes].reshape(3, TRIALS, seeds, 10, -1)
    (ours, rival, chance), truths = blocks.mean(axis=-1), regrets.mean(axis=(1, 2))
    for samples, truth in [
        (map(ratio_sample, ours, chance), truths[0] / truths[2]),
        (ours, truths[0]),
        (ours - rival, truths[0] - truths[1]),
    ]:
        means, margins = np.transpose([interval(each, is_trained, False) for each in samples])
        assert 0.92 <= np.mean(abs(means - truth) <= margins) <= 0.98
