"""The Kalman filter with jumps, against the plain one and against conditioning by hand."""

import numpy as np
import pytest
import scipy
from cases import NEWSVENDOR, agent_on

import rmgym
from baselines.newsvendor.kalman import Deviations
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario

ROUGH = "kalman:jumps=true,fit=false"
SWITCHING = {"env": NEWSVENDOR, "experts": 4, "demand": {"kind": "switching", "flaw": "noisy"}}


def values(scenario, agent, episodes, **options):
    return play(load_scenario(scenario).task, {"": agent}, 3, episodes, **options).value[0]


def test_with_no_jumps_and_no_doubt_it_is_the_plain_filter():
    plain, jumping = (
        agent_on(NEWSVENDOR, f"kalman:fit=false,season=7,jumps={j}") for j in ("false", "true")
    )
    plain._scales_by_errors, jumping.model[7:] = False, 1e-200
    assert values(NEWSVENDOR, jumping, 5) == pytest.approx(values(NEWSVENDOR, plain, 5))


def test_the_second_forecast_has_the_moments_of_the_exact_mixture():
    sequence = {"kind": "sequence", "demand": [0.3, 0], "advice": [[0.35], [0.6]]}
    scenario = {"env": NEWSVENDOR, "underage": 3, "demand": sequence}
    agent, z, model = agent_on(scenario, ROUGH), scipy.stats.norm.ppf(0.75), Deviations(drift=0)
    agent.model[:] = *model, 0.2, 0.1, 1e-200, 1e-200
    # In order: the first advice and demand, and then the second.
    is_advice, is_second = np.array([[1, 0, 1, 0], [0, 0, 1, 1]])
    means, alike = 0.5 + z * model.noise * is_advice, is_second[:, None] == is_second
    gaps, cases = np.array([0.35, 0.3, 0.6]) - means[:3], []
    for odds, same_level, same_bias in (1, 1, 1), (0.2, alike, 1), (0.1, 1, alike):
        joint = model.level**2 * same_level + model.bias**2 * same_bias * np.outer(
            is_advice, is_advice
        )
        joint += np.diag(np.where(is_advice, model.advice, model.noise) ** 2)
        gains = np.linalg.solve(joint[:3, :3], joint[3, :3])
        weight = odds * scipy.stats.multivariate_normal.pdf(gaps, cov=joint[:3, :3])
        cases.append((weight, means[3] + gains @ gaps, joint[3, 3] - gains @ joint[3, :3]))
    weights, forecasts, variances = np.transpose(cases)
    mean = np.average(forecasts, weights=weights)
    variance = np.average(variances + (forecasts - mean) ** 2, weights=weights)
    assert stocks(scenario, agent)[1] == pytest.approx(mean + z * variance**0.5, abs=1e-6)


def stocks(scenario, agent):
    said, amounts = [], agent.amounts
    agent.amounts = lambda view: said.append(amounts(view)) or said[-1]
    values(scenario, agent, 1)
    return np.ravel(said)


def test_it_learns_which_expert_is_noisy():
    rng = np.random.default_rng(0)
    means = rng.uniform(0.3, 0.7, 20).repeat(10)
    demand, *advice = (means + rng.normal(0, [[0.05], [0.01], [0.15]], (3, 200))).clip(0, 1)
    sequence = {
        "kind": "sequence",
        "demand": demand.tolist(),
        "advice": np.transpose(advice).tolist(),
    }
    scenario = {"env": NEWSVENDOR, "underage": 1, "demand": sequence}
    agent = agent_on(scenario, ROUGH)
    agent.model[3] = 0.001
    assert np.abs(stocks(scenario, agent) - means)[100:].mean() < 0.02
    assert np.sqrt(agent.memory["noises"][0]) == pytest.approx([0.05, 0.01, 0.15], abs=0.02)


def test_it_gives_the_same_bits_in_any_batch():
    agent = agent_on(SWITCHING, ROUGH)
    assert (values(SWITCHING, agent, 7) == values(SWITCHING, agent, 7, batch_size=3)).all()


def test_it_refuses_many_experts():
    with pytest.raises(rmgym.NotApplicableError, match="at most 10 experts"):
        agent_on(SWITCHING | {"experts": 11}, "kalman:jumps=true")


@pytest.mark.slow
def test_the_fit_finds_the_worlds_noise_and_its_rate_of_switching():
    found = agent_on(SWITCHING, "kalman:jumps=true").limits()
    assert found["noise"] == pytest.approx(0.15 / 6**0.5, rel=0.1)
    assert found["level_jump"] == pytest.approx(0.05 / 0.95, rel=0.4)
