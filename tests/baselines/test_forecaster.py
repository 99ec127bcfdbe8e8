"""The fitted forecaster, on advice whose flaws are known."""

import numpy as np
import pytest
import scipy
from cases import play

import rmgym


def stocks(demand, advice, agent="forecaster:memory=1,prior=0.001", underage=1):
    sequence = {"kind": "sequence", "demand": demand.tolist(), "advice": advice.tolist()}
    env = rmgym.make("NewsvendorExperts", underage=underage, demand=sequence)
    decide, actions = rmgym.policy(agent, env), []
    play(env, lambda observation: actions.append(decide(observation)) or actions[-1])
    return (np.ravel(actions) + 1) / 2


def test_it_removes_a_bias_and_sets_aside_a_noisy_expert():
    rng = np.random.default_rng(0)
    demand = rng.uniform(0.2, 0.6, 300)
    advice = np.column_stack([demand + 0.3, rng.uniform(0, 1, 300)])
    assert stocks(demand, advice)[-50:] == pytest.approx(demand[-50:], abs=0.01)


def test_with_useless_advice_it_comes_to_the_critical_fractile():
    rng = np.random.default_rng(1)
    demand = rng.normal(0.5, 0.05, 2000)
    late = stocks(demand, rng.uniform(0, 1, (2000, 2)), "forecaster:memory=1,sharpness=3", 9)[-50:]
    assert late == pytest.approx(scipy.stats.norm.ppf(0.9, 0.5, 0.05), abs=0.01)


def test_it_starts_from_the_mean_advice_and_forgets_the_episode_before():
    assert stocks(np.array([0.9]), np.array([[0.2, 0.4]])) == pytest.approx(0.3)
    env = rmgym.make("NewsvendorExperts")
    decide = rmgym.policy("forecaster", env)
    costs = [sum(play(env, decide, seed)[0]) for seed in (4, None)]
    assert costs == pytest.approx(rmgym.evaluate(env, "forecaster", 2, 4)["forecaster"].value)


@pytest.mark.parametrize("costs", [{"underage": 0}, {"overage": 0}, {"underage": 0, "overage": 0}])
def test_a_cost_may_be_zero(costs):
    report = rmgym.evaluate({"env": "NewsvendorExperts", **costs}, "forecaster,random", 20)
    assert report["forecaster"].value.mean() >= report["random"].value.mean()
