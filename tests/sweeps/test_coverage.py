"""Nominal 95% intervals must cover the truth in 92% to 98% of simulated sweeps."""

import numpy as np
import pytest

from rmgym.agents import AgentSet
from rmgym.core.statistics import estimate
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario
from rmgym.sweeps.bootstrap import Ratio, mean_of_ratios
from rmgym.sweeps.families import _episode_scores, _over_seeds
from rmgym.sweeps.paired import _replicates

TRIALS = 1000
LUCK = {
    "normal": lambda rng, count: rng.normal(size=count),
    "skewed": lambda rng, count: (rng.gamma(8, size=count) - 8) / 8**0.5,
}


def assert_covers(estimates, truth):
    means, margins = np.transpose(estimates)
    share = np.mean(abs(means - truth) <= margins)
    print(f"covered {share:.1%}")
    assert 0.92 <= share <= 0.98


@pytest.mark.parametrize("luck", LUCK)
@pytest.mark.parametrize("spreads", [[1], [1, 1], [3, 1, 0.1], [1, 1, 1, 1]], ids=str)
def test_a_tracks_score_over_five_seeds(luck, spreads):
    rng = np.random.default_rng(0)

    def stratum(spread):
        spans = rng.normal(100, 4, 5)
        return Ratio(0.8 * spans + spread * LUCK[luck](rng, 5), spans)

    assert_covers([mean_of_ratios([stratum(s) for s in spreads]) for _ in range(TRIALS)], 0.8)


@pytest.fixture(scope="module")
def regrets():
    """A million real episodes, whose means stand for the truth."""
    agents = {"ours": "regret-parity", "rival": "dp", "random": "random"}
    task = load_scenario("single-leg").task
    played = play(task, AgentSet(task.problem, agents).agents, 1, TRIALS**2, split_regret=False)
    return (played.hindsight - played.value).reshape(3, TRIALS, -1)


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "episodes"), [(5, 200), (1, 250), (1, 1000)])
def test_a_score_a_regret_and_a_difference_on_real_episodes(regrets, seeds, episodes):
    trials = regrets[..., : seeds * episodes].reshape(3, TRIALS, seeds, episodes)
    ours, rival, chance = (np.array([_replicates(list(t)) for t in each]) for each in trials)
    truths = regrets.mean(axis=(1, 2))
    scores = [mean_of_ratios([Ratio(*pair)]) for pair in zip(ours, chance, strict=True)]
    assert_covers(scores, truths[0] / truths[2])
    assert_covers(list(map(estimate, ours)), truths[0])
    assert_covers(list(map(estimate, ours - rival)), truths[0] - truths[1])


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [1, 3])
def test_a_score_in_a_sweep_with_no_tracks(regrets, seeds):
    ours, _, chance = regrets[..., : 330 * seeds].reshape(3, TRIALS, seeds, -1)
    scores = [
        _over_seeds(dict(enumerate(map(_episode_scores, *pair))))
        for pair in zip(ours, chance, strict=True)
    ]
    assert_covers(scores, 100 * (1 - regrets[0].mean() / regrets[2].mean()))


def test_there_is_no_interval_if_a_resample_can_divide_by_zero():
    assert mean_of_ratios([Ratio(np.ones(3), np.array([0.0, 0.0, 6.0]))]) == (0.5, None)
