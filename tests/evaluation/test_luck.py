"""Taking luck out changes no expectation, and makes intervals narrower."""

import gymnasium as gym
import numpy as np
import pytest
from cases import (
    ASSORTMENT,
    BID_PRICE,
    CHOICE_MIXTURE,
    DEMANDS,
    EXPONENTIAL,
    LEG,
    MENU,
    NETWORK,
    OVERBOOKING,
    OWN_FARES,
    PRICE_RANGE,
    PRICING,
    SHOP,
    SINGLE_LEG,
    SMALL_SET,
    TRIANGLE,
    UNCERTAIN,
    mixture,
    table,
    within_sampling_error,
)

import rmgym
from rmgym.agents import AgentSet
from rmgym.core import estimate
from rmgym.evaluation.batches import play
from rmgym.evaluation.luck import fitted_luck, reference_luck
from rmgym.runs.algorithm import validation_game
from rmgym.scenarios import load_scenario

OVER_TIME = {name: DEMANDS[name] for name in ("periods", "by-period", "markov", "poisson")}
OVER_TIME |= {k: v for k, v in UNCERTAIN.items() if k not in ("staged-mixture", "shuffled-mixture")}
OVER_TIME["hidden-markov"] = DEMANDS["markov"] | {"hidden": True, "start": [0.3, 0.7]}
GIVING_UP = {"cancel_rate": [0.05, 0.02, 0.1], "no_show": [0.1, 0.3, 0.2], "denial_cost": 150}
ALIKE = {"cancel_rate": 0.05, "no_show": 0.2, "refund": [1, 0.5, 0], "denial_cost": 150}
ONE_LEG = {"env": SINGLE_LEG, **LEG, "demand": DEMANDS["periods"]}
OVERBOOKED_LEG = {"env": OVERBOOKING, "capacities": [3], "fares": LEG["fares"], **ALIKE}
TOLD_WRONGLY = {"forecast": DEMANDS["periods"] | {"probabilities": [0.5, 0.1, 0.1]}}
PRICE_MIXTURE = mixture(table(0.2, 0.8, 0.5), table(0.6, 0.9, 0.7))

CASES = {
    **{f"leg, {k}": ONE_LEG | {"demand": v} for k, v in OVER_TIME.items()},
    **{f"network, {k}": {"env": NETWORK, **TRIANGLE, "demand": v} for k, v in OVER_TIME.items()},
    **{
        f"overbooked network, {k}": {"env": OVERBOOKING, **TRIANGLE, **GIVING_UP, "demand": v}
        for k, v in OVER_TIME.items()
    },
    **{
        f"overbooked leg, {k}": OVERBOOKED_LEG | {"demand": DEMANDS[k]}
        for k in ("periods", "markov")
    },
    "overbooked leg, wrong forecast": OVERBOOKED_LEG
    | {"demand": DEMANDS["periods"], **TOLD_WRONGLY},
    "wrong forecast": ONE_LEG | TOLD_WRONGLY,
    "guarantee": ONE_LEG | {"guarantee": 0.4},
    "fair": ONE_LEG | {"fair": True},
    "divisible": ONE_LEG | {"divisible": True},
    "own fares": {"env": BID_PRICE, "capacity": 3, "demand": OWN_FARES["components"][0]},
    "rising fares": {"env": BID_PRICE, "capacity": 3, "demand": OWN_FARES["components"][2]},
    "own fares, mixture": {"env": BID_PRICE, "capacity": 3, "demand": OWN_FARES},
    "menu": {"env": PRICING, **MENU},
    "menu, wrong forecast": {"env": PRICING, **MENU, "forecast": table(0.6, 0.9, 0.7)},
    "menu, mixture": {"env": PRICING, **MENU, "demand": PRICE_MIXTURE},
    "price range": {"env": PRICING, **PRICE_RANGE},
    "price range, exponential": {"env": PRICING, **PRICE_RANGE, "demand": EXPONENTIAL},
    "shop": {"env": ASSORTMENT, **SHOP},
    "shop, wrong forecast": {
        "env": ASSORTMENT,
        **SHOP,
        "forecast": CHOICE_MIXTURE["components"][1],
    },
    "shop, mixture": {"env": ASSORTMENT, **SHOP, "demand": CHOICE_MIXTURE},
}


def good_poor_and_random(scenario):
    """The first baseline that applies in each of these groups."""
    problem = load_scenario(scenario).task.problem
    offered = AgentSet(problem).agents
    groups = (
        ["dp", "decomposition", "qmdp", "cdlp"],
        ["fcfs", "fixed-price", "offer-all"],
        ["random"],
    )
    found = [next((name for name in group if name in offered), None) for group in groups]
    return [name for name in found if name]


QUICK = "leg, markov", "network, both", "overbooked network, poisson", "guarantee", "menu", "shop"


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in CASES]
)
def test_luck_has_mean_zero_so_estimates_agree_with_exact_values(name):
    agents = good_poor_and_random(CASES[name])
    report = rmgym.evaluate(CASES[name], agents, 10_000, seed=1)
    assert len(report) >= 2
    assert within_sampling_error(report.hindsight_luck, 0)
    for label in report:
        result = report[label]
        assert within_sampling_error(result.luck, 0)
        assert result.value_less_luck.std() <= 1.01 * result.value.std()
        if result.exact_value is not None:
            assert within_sampling_error(result.value_less_luck, result.exact_value)
        if result.exact_regret is not None:
            assert within_sampling_error(report.regret_less_luck(label), result.exact_regret)


@pytest.mark.parametrize(
    "name",
    ["leg, periods", "network, markov", "overbooked leg, periods", "own fares", "menu", "shop"],
)
def test_where_the_reference_is_the_optimum_its_value_has_no_margin(name):
    report = rmgym.evaluate(CASES[name], "dp", 100, exact=False)
    assert report.summary("dp").value == (pytest.approx(report.bounds["optimal policy"]), 0)


@pytest.mark.parametrize("name", ["leg, poisson", "network, spans"])
def test_in_poisson_time_the_optimums_estimate_is_its_value(name):
    report = rmgym.evaluate(CASES[name], "dp", 2000)
    mean, margin = report.summary("dp").value
    assert margin < 2e-4 * mean
    assert mean == pytest.approx(report.bounds["optimal policy"], rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "agent"),
    [
        ("network, mixture", "bayes"),
        ("guarantee", "dp"),
        ("overbooked leg, markov", "random"),
        ("menu, wrong forecast", "dp"),
        ("shop", "random"),
    ],
)
def test_intervals_cover_the_mean_95_times_in_100(name, agent):
    task = load_scenario(CASES[name]).task
    agents = AgentSet(task.problem, agent).agents
    played = play(task, agents, 2, 300_000, split_regret=False, measure_luck=True).agents[agent]
    truth = (played.value - played.luck.sum(axis=1)).mean()
    samples = zip(played.value.reshape(-1, 200), played.luck.reshape(1500, 200, -1), strict=True)
    found = [estimate(x - fitted_luck(x, terms, np.zeros(200, int))) for x, terms in samples]
    assert 0.93 <= np.mean([abs(mean - truth) <= margin for mean, margin in found]) <= 0.97


@pytest.mark.parametrize("name", ["network, both", "overbooked network, markov", "shop", "menu"])
def test_luck_is_the_same_to_the_bit_in_any_batch_and_company(name):
    task = load_scenario(CASES[name]).task
    agents = AgentSet(task.problem, ["fcfs", "random"]).agents
    whole = play(task, agents, 1, 40, measure_luck=True)
    alone = play(task, {"random": agents["random"]}, 1, 40, batch_size=7, measure_luck=True)
    assert alone.agents["random"].luck.tobytes() == whole.agents["random"].luck.tobytes()
    assert alone.reference_luck.tobytes() == whole.reference_luck.tobytes()


@pytest.mark.slow
def test_workers_give_the_same_report():
    one, two = (rmgym.evaluate(ONE_LEG, ["dp", "random"], 100, workers=n) for n in (1, 2))
    assert one.to_json() == two.to_json()


def test_a_set_of_instances_has_luck_of_mean_zero():
    report = rmgym.evaluate(SMALL_SET | {"instances": 6, "part": "test"}, ["bayes", "random"], 3000)
    for label in report:
        assert within_sampling_error(report[label].luck, 0)
    one = np.array(report.instances) == report.instances[0]
    assert report["bayes"].value_less_luck[one].std() < report["bayes"].value[one].std() / 2


@pytest.mark.parametrize("changes", [{}, {"volume_cv": 0.3}])
def test_validation_on_a_set_has_each_episodes_own_luck(changes):
    task = load_scenario(SMALL_SET | changes).for_training().task
    game = validation_game(task, 500)
    terms = reference_luck(game)
    assert within_sampling_error(terms.sum(axis=1), 0)
    assert terms[:40].tolist() == reference_luck(validation_game(task, 40)).tolist()


def test_a_set_is_plain_if_one_of_its_instances_has_no_reference():
    instances = [ONE_LEG, ONE_LEG | {"demand": DEMANDS["normal"]}]
    task = load_scenario({"instances": instances, "part": "all"}).task
    agents = AgentSet(task.problem, "fcfs").agents
    assert isinstance(play(task, agents, 0, 4, batch_size=1, measure_luck=True).reference_luck, str)


def test_a_function_in_a_wrapper_has_the_luck_of_the_same_decisions():
    doubled = gym.wrappers.TransformObservation(rmgym.make(ONE_LEG), lambda x: 2 * x, None)
    wrapped = rmgym.evaluate(doubled, {"it": lambda observation: 1}, 50)
    assert wrapped["it"].luck.tolist() == rmgym.evaluate(ONE_LEG, "fcfs", 50)["fcfs"].luck.tolist()


def test_the_tables_figures_agree_with_each_other_and_raw_gives_plain_means(run_cli):
    report = rmgym.evaluate("triangle", ["dp", "dlp"], 200, exact=False)
    raw = rmgym.evaluate("triangle", ["dp", "dlp"], 200, exact=False, raw=True)
    best, other = map(report.summary, report)
    hindsight = report.expected_hindsight
    assert other.value.mean + other.regret.mean == pytest.approx(hindsight)
    assert other.share_of_hindsight == pytest.approx(other.value.mean / hindsight)
    assert other.behind_best.mean == pytest.approx(other.regret.mean - best.regret.mean)

    assert raw["dlp"].value.tolist() == report["dlp"].value.tolist()
    assert raw["dlp"].regret.tolist() == report["dlp"].regret.tolist()
    assert raw["dlp"].luck is None
    assert raw.summary("dlp").value == estimate(raw["dlp"].value)
    assert "luck" not in run_cli("evaluate", "triangle", "--agents", "dlp", "--raw")[1]


@pytest.mark.parametrize(
    ("scenario", "episodes", "why"),
    [
        ("rmgym/NewsvendorExperts-v0", 40, "this environment has no model of luck"),
        (ONE_LEG | {"demand": DEMANDS["normal"]}, 40, "demand"),
        (ONE_LEG, 29, "needs 30 episodes"),
        ("hub-50", 30, "no reference is quick at this size"),
    ],
)
def test_a_note_says_why_figures_are_plain(scenario, episodes, why):
    report = rmgym.evaluate(scenario, "random", episodes)
    assert report["random"].luck is None
    assert any(note.startswith("The means are plain") and why in note for note in report.notes)
