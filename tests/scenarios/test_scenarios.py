"""Scenarios from names and files, and the messages for bad ones."""

import json
import re
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from cases import DEMANDS, LEG, NETWORK, SINGLE_LEG, sequence

import rmgym
from rmgym.scenarios import built_in_scenarios, load_scenario

TOML = """\
# Flug nach Zürich
env = "SingleLeg"
capacity = 7
fares = [90, 40.5]

[demand]
kind = "poisson"
horizon = 10
rates = [0.5, 1]
"""
CONTENT = {
    "env": SINGLE_LEG,
    "capacity": 7,
    "divisible": False,
    "fair": False,
    "fares": [90, 40.5],
    "demand": {"kind": "poisson", "horizon": 10, "rates": [0.5, 1]},
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("name", "text"), [("a.toml", TOML), ("a.JSON", json.dumps(CONTENT, indent=1))]
)
def test_files_as_people_save_them(tmp_path, name, text, encoding, line_end):
    (tmp_path / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_scenario(tmp_path / name).to_dict() == CONTENT


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252"])
def test_a_file_in_another_encoding_says_how_to_save_it(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(TOML, encoding)
    with pytest.raises(rmgym.InputError, match="save it as UTF-8"):
        load_scenario(tmp_path / "a.toml")


def test_make_changes_arguments_whole_or_in_part(tmp_path):
    (tmp_path / "a.toml").write_text(TOML)
    env = rmgym.make(str(tmp_path / "a.toml"), capacity=np.int64(90), **{"demand.horizon": 3})
    assert json.loads(env.spec.to_json())["kwargs"]["capacity"] == 90
    assert env.spec.kwargs["demand"] == CONTENT["demand"] | {"horizon": 3}
    assert rmgym.make("Network", **{"demand.horizon": 9}).unwrapped.game.problem.horizon == 9
    assert rmgym.make(env, fares=(2, 1)).spec.kwargs == env.spec.kwargs | {"fares": [2, 1]}


def test_a_registered_file_is_known_to_gymnasium_and_to_the_evaluator(tmp_path, monkeypatch):
    monkeypatch.setitem(gym.registry, "lab/Airline-v0", None)  # so that it is taken out afterwards
    del gym.registry["lab/Airline-v0"]
    (tmp_path / "a.toml").write_text(TOML)
    rmgym.register("lab/Airline-v0", tmp_path / "a.toml", capacity=3)
    (tmp_path / "a.toml").unlink()
    assert gym.make("lab/Airline-v0").unwrapped.task.capacity == 3
    assert gym.make_vec("lab/Airline-v0", 5).game.size == 5
    assert rmgym.evaluate("lab/Airline-v0", "fcfs", 2).scenario == CONTENT | {"capacity": 3}
    with pytest.raises(rmgym.InputError, match="own ids"):
        rmgym.register(SINGLE_LEG, "economy")


@pytest.mark.parametrize("name", built_in_scenarios())
@pytest.mark.slow
def test_a_built_in_scenario_is_the_same_when_spelt_out(name):
    report = rmgym.evaluate(name, "random", 2)
    again = rmgym.evaluate(json.loads(json.dumps(report.scenario)), "random", 2)
    assert again["random"].value.tolist() == report["random"].value.tolist()


def periods(**changes):
    return {"demand": {"kind": "periods", "horizon": 5, "probabilities": [0.3, 0.3]} | changes}


def changed(name, **changes):
    return LEG | {"demand": DEMANDS[name] | changes}


BAD_LEGS = [
    ({"capacity": -1}, "capacity should be greater than or equal to 0, not -1"),
    ({"capacity": 2.5}, "capacity should be a whole number, not 2.5"),
    ({"capacity": True}, "capacity should be a number, not True"),
    ({"capacity": "15"}, "capacity should be a number, not '15'"),
    ({"fares": [100, float("nan")]}, "fares[1] should be a finite number, not nan"),
    ({"fares": []}, "fares is empty"),
    ({"fares": [3, 2, 1]}, "demand: probabilities has length 2, but the number of fares is 3"),
    ({"capacty": 3}, "unknown key 'capacty'; did you mean 'capacity'?"),
    ({"reward": "profit"}, "reward should be 'value' or 'regret', not 'profit'"),
    ({"demand": 4}, "demand: should be a table"),
    ({"demand": {"rates": [1]}}, "demand: kind is missing"),
    ({"demand": {"kind": "poison"}}, "did you mean 'poisson'?"),
    ({"demand": {"kind": "poisson", "rates": [1, 1]}}, "demand.horizon is missing"),
    (periods(horizn=3), "demand: unknown key 'horizn'; did you mean 'horizon'?"),
    (periods(probabilities=[0.7, 0.4]), "probabilities adds up to 1.1"),
    (periods(probabilities=[0.7, -0.1]), "demand.probabilities[1] should be greater"),
    (periods(probabilities=[[0.1, 0.1]] * 4), "probabilities has 4 rows, but the horizon is 5"),
    (periods(probabilities=[[0.1, 0.1]] * 4 + [[1, 1]]), "probabilities[4] adds up to 2"),
    (periods(probabilities=[[0.1, 0.1]] * 4 + [[1]]), "probabilities[4] has length 1"),
    (periods(horizon=0), "demand.horizon should be greater than or equal to 1"),
    (changed("markov", transition=[[1, 0], [0.5, 0.4]]), "transition[1] adds up to 0.9"),
    (changed("markov", start=2), "start is 2, but states go from 0 to 1"),
    (changed("beta", lower=[0, 6, 0]), "lower[1] is above upper[1]"),
    (changed("beta", a=0), "demand.a should be greater than 0"),
    (changed("normal", order="up"), "demand.order should be 'low-before-high'"),
    ({"demand": sequence(0, 2)}, "request 1 is for product 2"),
    (changed("sequence", times=[1]), "times has length 1, but the number of requests is 9"),
    (changed("sequence", forecast=DEMANDS["poisson"]), "times is missing"),
]
BAD_NETWORKS = [
    ({"capacities": [1, 1]}, "usage has 4 rows, but capacities has 2"),
    ({"usage": [[1] * 5] * 3 + [[1]]}, "usage[3] has length 1, but the number of fares is 5"),
    ({"usage": [[0.5] * 5] * 4}, "usage[0][0] should be a whole number"),
    ({"capacities": [1] * 1001}, "capacities has too many entries; the limit is 1,000"),
]


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [(SINGLE_LEG, *bad) for bad in BAD_LEGS] + [(NETWORK, *bad) for bad in BAD_NETWORKS],
)
def test_bad_arguments_get_one_line_that_names_the_cause(env_id, arguments, message):
    for make in (gym.make, gym.make_vec, rmgym.make):
        with pytest.raises(rmgym.InputError, match=re.escape(message)) as error:
            make(env_id, **arguments)
        assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "arguments",
    [
        periods(horizon=10**12),
        {"demand": {"kind": "poisson", "horizon": 1000, "rates": [1e300, 1]}},
        {"demand": {"kind": "normal", "mean": [1, 1], "std": [1e6, 1e6]}},
        {"num_envs": 10**6, "demand": {"kind": "poisson", "horizon": 1000, "rates": [9, 9]}},
    ],
)
def test_too_large_a_problem_is_refused_before_it_is_allocated(arguments):
    tracemalloc.start()
    with pytest.raises(rmgym.InputError, match=r"limit|less than"):
        gym.make_vec(SINGLE_LEG, **arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.toml", TOML[:-4], "cut off or is not valid TOML"),
        ("a.json", json.dumps(CONTENT)[:-9], "cut off or is not valid JSON"),
        ("a.json", '{"env": "SingleLeg", "capacity": 1, "capacity": 2}', "'capacity' is given 2"),
        ("a.json", "[1]", "one JSON object"),
        ("a.toml", "capacity = 3", "env is missing"),
        ("a.toml", 'env = "SingelLeg"', "did you mean 'SingleLeg'?"),
        ("a.toml", " \n", "is empty"),
        ("a.dat", "hello", "is not a scenario"),
        ("a.bin", "PK\3\4\0\0", "is not text"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(rmgym.InputError, match=f"{name}: .*{re.escape(message)}"):
        rmgym.make(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("triangel", "did you mean 'triangle'?"),
        ("rmgym/Network-v9", "did you mean 'rmgym/Network-v0'?"),
        ("gone.toml", "gone.toml: no such file"),
        ("CartPole-v1", "not an rmgym environment"),
    ],
)
def test_an_unknown_scenario(name, message):
    with pytest.raises(rmgym.InputError, match=re.escape(message)):
        rmgym.make(name)


def test_make_vec_gives_the_native_form_of_any_scenario():
    envs = rmgym.make_vec("economy", num_envs=3, capacity=7)
    singles = [rmgym.make("economy", capacity=7).reset(seed=5 + k)[0].tolist() for k in range(3)]
    assert envs.reset(seed=5)[0].tolist() == singles
    assert envs.unwrapped.task.capacity == 7


@pytest.mark.parametrize(
    ("scenario", "key", "table"),
    [
        ("single-leg", "demand", {"kind": "normal", "mean": [5, 9], "std": [1, 1]}),
        ("hub-4", "demand", {"kind": "sequence", "requests": [1]}),
        ("ProtectionLevels", "demand", {"kind": "samples", "rows": [[1, 2, 3, 4]]}),
        (
            {"env": "BidPrice", "demand": {"kind": "random", "probability": 1}},
            "demand",
            {"kind": "sequence", "fares": [30]},
        ),
        (
            {"env": "NewsvendorExperts", "demand": {"kind": "steady", "flaw": "biased"}},
            "demand",
            {"kind": "greedy-trap"},
        ),
        ("four-houses", "preferences", {"kind": "uniform"}),
    ],
)
def test_another_kind_starts_its_table_afresh_in_any_order(scenario, key, table):
    changes = [(f"{key}.{name}", value) for name, value in table.items()]
    for ordered in (changes, changes[::-1]):
        assert load_scenario(scenario, dict(ordered)).arguments[key] == table


def test_another_kind_keeps_a_table_that_suits_it():
    scenario = {"env": "BidPrice", "demand": {"kind": "random", "horizon": 9}}
    assert load_scenario(scenario, {"demand.kind": "rising"}).task.problem.horizon == 9


def test_a_table_goes_where_the_environment_takes_it(tmp_path):
    (tmp_path / "a.csv").write_text("early,late\n9,2\n3,6\n")
    changes = {"env": "ProtectionLevels", "fares": [10, 30], "capacity": 7, "demand.part": "all"}
    report = rmgym.evaluate(load_scenario(tmp_path / "a.csv", changes), "fcfs")
    assert (report.exact_hindsight, report["fcfs"].exact_value) == (150, 110)
