"""`forecast` and `scale`: what agents are told, apart from what is drawn."""

import numpy as np
import pytest
from cases import (
    BID_PRICE,
    DEMANDS,
    DISTRIBUTIONS,
    LEG,
    PROTECTION,
    SINGLE_LEG,
    Bursts,
    exact,
    sequence,
    within_sampling_error,
)

import rmgym
from rmgym.scenarios import load_scenario
from rmgym.tasks.common.selling import WRONG_FORECAST

STEADY = DEMANDS["periods"]


def totals(scenario, episodes=4000):
    game = load_scenario(scenario).task.game(episodes)
    game.start_all()
    while not game.done.all():
        game.step(np.zeros(episodes, np.int64))
    return game.view().seen


@pytest.mark.parametrize(
    ("scale", "hindsight", "regret"),
    [(0.5, 1060.623, 140.125), ([0.25, 1], 926.445, 146.576), (1.25, 1488.945, 3.895)],
)
def test_the_default_leg_under_a_wrong_forecast(scale, hindsight, regret):
    report = rmgym.evaluate({"env": SINGLE_LEG, "scale": scale}, ["dp", "lagrangian"], 4000)
    assert report.exact_hindsight == pytest.approx(hindsight, abs=5e-4)
    assert report["dp"].exact_regret == pytest.approx(regret, abs=5e-4)
    assert within_sampling_error(report["dp"].regret, regret)
    assert report.bounds == {}
    assert WRONG_FORECAST in report.notes


def test_a_forecast_is_the_other_side_of_a_scale():
    half = {"kind": "periods", "horizon": 50, "probabilities": [0.15, 0.15]}
    told = {"kind": "periods", "horizon": 50, "probabilities": [0.3, 0.3]}
    by_forecast = rmgym.evaluate({"env": SINGLE_LEG, "demand": half, "forecast": told}, episodes=50)
    by_scale = rmgym.evaluate({"env": SINGLE_LEG, "scale": 0.5}, episodes=50)
    assert list(by_forecast) == list(by_scale)
    for label in by_scale:
        assert by_forecast[label].value.tolist() == by_scale[label].value.tolist()


@pytest.mark.parametrize("env", [SINGLE_LEG, BID_PRICE, PROTECTION])
def test_a_true_forecast_and_a_scale_of_one_change_nothing(env):
    plain = rmgym.evaluate(env, "dp", 50)
    spelt_out = plain.scenario | {"scale": 1, "forecast": plain.scenario["demand"]}
    report = rmgym.evaluate(spelt_out, "dp", 50)
    assert report["dp"].value.tolist() == plain["dp"].value.tolist()
    assert (report.bounds, report.notes) == (plain.bounds, plain.notes)
    assert not {"scale", "forecast"} & set(plain.scenario)


@pytest.mark.parametrize("kind", DISTRIBUTIONS)
def test_scale_multiplies_the_mean_demand(kind):
    scenario, factors = {"env": SINGLE_LEG, **LEG, "demand": DEMANDS[kind]}, [0.5, 0, 1.2]
    base, scaled = (totals(scenario | {"scale": scale}).mean(axis=0) for scale in (1, factors))
    assert scaled == pytest.approx(base * factors, abs=0.12)


def test_scale_on_own_fares_and_on_stages():
    assert within_sampling_error(totals({"env": BID_PRICE, "scale": 0.5})[:, 0], 15)
    roomy = {"env": PROTECTION, "capacity": 10**4}
    base, doubled = (rmgym.evaluate(roomy | {"scale": k}, "fcfs", 20).hindsight for k in (1, 2))
    assert doubled == pytest.approx(2 * base)


def test_a_forecast_with_no_states_hides_those_of_markov_demand():
    scenario = {"env": SINGLE_LEG, **LEG, "demand": DEMANDS["markov"], "forecast": STEADY}
    envs = rmgym.make_vec(scenario, 50)
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(np.ones(50, int))
        assert not envs.game.view().state.any()
    sampled = rmgym.evaluate(scenario, "dp", 20_000)["dp"]
    assert within_sampling_error(sampled.value, exact(scenario, "dp").exact_value)


def test_a_demand_object_and_a_sequence_take_a_forecast():
    told = {"kind": "poisson", "horizon": 10, "rates": [0.4, 0.4, 0.4]}
    problem = rmgym.make(SINGLE_LEG, **LEG, demand=Bursts(), forecast=told).unwrapped.task.problem
    assert problem.forecast.expected_at_start().tolist() == [[4, 4, 4]]
    outer = {"env": SINGLE_LEG, **LEG, "demand": sequence(2, 2, 1, 0), "forecast": STEADY}
    inner = {"env": SINGLE_LEG, **LEG, "demand": sequence(2, 2, 1, 0) | {"forecast": STEADY}}
    assert exact(outer, "dp").exact_value == exact(inner, "dp").exact_value


def test_an_entry_of_the_forecast_can_be_set_alone():
    task = rmgym.make(SINGLE_LEG, **{"forecast.probabilities": [0.1, 0.2]}).unwrapped.task
    assert task.problem.forecast.expected_at_start().tolist() == [[5, 10]]
    assert task.source.expected_at_start().tolist() == [[15, 15]]


@pytest.mark.parametrize("env", [SINGLE_LEG, BID_PRICE, PROTECTION])
def test_training_meets_only_the_forecast(env):
    told = load_scenario(env).to_dict()
    truth = load_scenario(told | {"scale": 0.5, "forecast": told["demand"]})
    assert truth.for_training().to_dict() == told


@pytest.mark.parametrize("env", [SINGLE_LEG, BID_PRICE, PROTECTION])
def test_an_audit_under_a_wrong_forecast_can_be_replayed(env):
    told = load_scenario(env).to_dict()["demand"]
    worst = rmgym.audit({"env": env, "scale": 0.5, "forecast": told}, "dp", episodes=200)
    replay = rmgym.evaluate(worst.regret_episode.scenario, "dp", 1)
    assert replay["dp"].regret[0] == pytest.approx(worst.regret_episode.regret)


def test_a_branch_is_drawn_from_the_forecast():
    env = rmgym.make(SINGLE_LEG, scale=[0.001, 1], capacity=50).unwrapped
    env.reset(seed=0)
    first = env.game.view()
    hindsights = [env.branch(seed).game.hindsight[0] for seed in range(300)]
    assert within_sampling_error(hindsights, first.fare[0] + (49 - first.time[0]) * 45)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scale": 2}, "scale: makes a period's probabilities add up to 1.2"),
        ({"scale": -1}, "scale should be greater than or equal to 0"),
        ({"scale": [1, 1, 1]}, "scale has length 3"),
        ({"scale": 0.5, "demand": sequence(0)}, "scale: needs demand that is a distribution"),
        ({"forecast": sequence(0)}, "forecast: should be a distribution"),
        ({"forecast.horizon": 40}, "the forecast's horizon is 40, and demand's is 50"),
        (LEG | {"demand": STEADY, "forecast": DEMANDS["markov"]}, "has 2 states, and demand has 1"),
        (
            LEG | {"demand": sequence(0) | {"forecast": STEADY}, "forecast": STEADY},
            "forecast or demand.forecast, not both",
        ),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(SINGLE_LEG, **arguments)
