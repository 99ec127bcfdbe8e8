"""The Kalman newsvendor, against Gaussian conditioning and the world that it models."""

import numpy as np
import pytest
import scipy
from cases import NEWSVENDOR, agent_on, within_sampling_error

import rmgym
from baselines.newsvendor.kalman import Deviations

# Those of the default world, from its uniform and triangular draws.
TRUE = Deviations(0.0289, 0.1061, 0.1021, 0.0323, 0.0, 0.0289, 0.0612)


def test_it_stocks_the_quantile_of_the_joint_normal_given_all_that_it_has_seen():
    periods, deviations = 6, Deviations(0.1, 0.07, 0.05, 0.02, 0.03, 0.04, 0.06)
    env = rmgym.make(NEWSVENDOR, horizon=periods)
    decide, (observation, _) = rmgym.policy("kalman:fit=false", env), env.reset(seed=0)
    decide.agent.set_model(deviations, 4)
    decide.agent._scales_by_errors = False
    # Each period has two advices and then demand.
    t, who = np.divmod(np.arange(3 * periods), 3)
    level, swing, bias, drift, level_drift, advice, noise = np.square(deviations)
    earlier, z = np.minimum.outer(t, t), scipy.special.ndtri(0.9)
    covariance = level + level_drift * earlier + swing * np.cos(np.pi / 2 * np.subtract.outer(t, t))
    covariance += (bias + drift * earlier) * (np.equal.outer(who, who) & (who < 2))
    covariance += np.diag(np.where(who < 2, advice, noise))
    means, seen = 0.5 + z * deviations.noise * (who < 2), []
    view = env.unwrapped.game.view()
    for _ in range(periods):
        seen += view.advice[0].tolist()
        n = len(seen)
        weights = np.linalg.solve(covariance[:n, :n], covariance[:n, n])
        spread = np.sqrt(covariance[n, n] - weights @ covariance[:n, n])
        action = decide(observation)
        assert (action[0] + 1) / 2 == pytest.approx(0.5 + weights @ (seen - means[:n]) + z * spread)
        observation = env.step(action)[0]
        seen.append(view.last_demand[0])


def test_it_fits_the_default_world_and_earns_what_the_true_deviations_do():
    fitted, told = agent_on(NEWSVENDOR, "kalman"), agent_on(NEWSVENDOR, "kalman:fit=false")
    told.set_model(TRUE, 7)
    assert fitted.season == 7
    assert fitted.deviations == pytest.approx(TRUE, abs=0.01)
    agents = {"fitted": fitted, "told": told, "rough": "kalman:fit=false,season=7"}
    report = rmgym.evaluate(NEWSVENDOR, agents, 5000)
    for label, regret in (("fitted", -2.25), ("told", -2.25), ("rough", -2.08)):
        assert within_sampling_error(report[label].regret, regret)


def series(later, **keys):
    rng, t = np.random.default_rng(0), np.arange(120)
    demand = 50 + 20 * np.sin(2 * np.pi * t / 5) + rng.normal(0, 2, 120) + later * (t >= 60)
    table = {"kind": "series", "range": [0, 100], "demand": demand, "forecasters": ["last-value"]}
    return {"env": NEWSVENDOR, "horizon": 20, "demand": table | {"train_share": 0.49} | keys}


def test_on_a_series_it_fits_the_training_split_alone_and_says_if_it_is_judged_on_that():
    reports = [rmgym.evaluate(series(later), "kalman") for later in (0, 9)]
    assert reports[0]["kalman"].limits == reports[1]["kalman"].limits
    assert (reports[0]["kalman"].limits["season"], reports[0]["kalman"].knows) == (5, "samples")
    assert "too good" not in str(reports[0])
    assert "too good" in str(rmgym.evaluate(series(0, part="train"), "kalman:season=0", 2).notes)


def test_with_nothing_to_fit_it_knows_only_the_range():
    assert (
        agent_on({"env": NEWSVENDOR, "demand": {"kind": "greedy-trap"}}, "kalman").knows == "bounds"
    )


class Weekly:
    def sample(self, rng):
        mean = 0.5 + 0.15 * np.sin(np.arange(50) * 2 * np.pi / 7 + rng.uniform(0, 2 * np.pi))
        advice = mean[:, None] + rng.uniform(-0.2, 0.2, 2) + rng.normal(0, 0.1, (50, 2))
        return mean + rng.uniform(-0.1, 0.1, 50), advice.clip(0, 1)


def test_it_fits_itself_to_a_demand_object_and_says_when_it_has_nothing_to_fit():
    report = rmgym.evaluate({"env": "NewsvendorExperts", "demand": Weekly()}, "kalman", 2)
    assert (report["kalman"].limits["season"], report["kalman"].knows) == (7, "samples")
    trap = {"env": "NewsvendorExperts", "demand": {"kind": "greedy-trap"}}
    assert "nothing to fit" in rmgym.evaluate(trap, "kalman", 1).notes[-1]


@pytest.mark.parametrize(
    "agent", ["kalman", pytest.param("kalman:jumps=true", marks=pytest.mark.slow)]
)
def test_a_generous_range_costs_it_nothing(agent):
    days = np.arange(200)
    demand = 50 + 20 * np.sin(days * 2 * np.pi / 7) + np.random.default_rng(0).normal(0, 5, 200)

    def cost(top):
        series = {"kind": "series", "demand": demand, "range": [0, top]}
        scenario = {"env": "NewsvendorExperts", "horizon": 14, "demand": series}
        return -rmgym.evaluate(scenario, agent)[agent].value.mean()

    assert [cost(10**6), cost(10**9)] == pytest.approx([cost(100)] * 2, rel=0.05)
