"""Generators, their ranges, and lists of files."""

import json
import re

import numpy as np
import pytest
from cases import LEG, SMALL_SET, TRIANGLE

import rmgym
from rmgym.tasks.instances import generators

PERIODS = {"kind": "periods", "horizon": 12, "probabilities": [0.3, 0.3, 0.3]}


def problem_of(**keys):
    return rmgym.make(keys).unwrapped.task.problem


@pytest.mark.parametrize("name", ["hub-and-spoke", "line", "random-network", "leg"])
@pytest.mark.parametrize("order", ["low-first", "mixed", "high-first"])
def test_each_resource_has_its_load_and_fares_come_in_their_order(name, order):
    problem = problem_of(generator=name, order=order, load=1.3, periods=2000, fare_ratio=5, seed=3)
    loads = problem.usage @ problem.forecast.expected_at_start()[0] / problem.capacities
    assert loads == pytest.approx(1.3, rel=0.02)
    assert (problem.fares[-1] / problem.fares[0 if name == "leg" else -2]).item() == pytest.approx(
        5
    )
    first, last = problem.forecast.probabilities[[0, -1], 0] @ problem.fares
    assert np.sign(last - first) == {"low-first": 1, "mixed": 0, "high-first": -1}[order]


def test_a_line_sells_every_run_of_legs_up_to_the_longest():
    usage = problem_of(generator="line", legs=5, longest=3).usage[:, ::2].T.astype(int)
    runs = {"".join(map(str, trip)) for trip in usage}
    assert len(runs) == len(usage) == 5 + 4 + 3
    assert all(re.fullmatch("0*1{1,3}0*", run) for run in runs)


def test_a_random_networks_trips_take_one_to_four_resources_and_some_two_units():
    usage = problem_of(generator="random-network", resources=20).usage
    assert set((usage > 0).sum(axis=0)) == {1, 2, 3, 4}
    assert set(usage.ravel()) == {0, 1, 2}
    assert usage.any(axis=1).all()


def test_ranges_are_uniform_with_their_ends_and_whole_where_the_key_is():
    keys = {"legs": {"between": [2, 4]}, "periods": {"between": [20, 60]}}
    keys |= {"fare_ratio": {"between": [2, 3]}, "order": {"one_of": ["mixed", "low-first"]}}
    found = rmgym.instances({"generator": "line", "instances": 450, **keys})
    for values in ([len(x["capacities"]) for x in found], [x["demand"]["repeat"] for x in found]):
        assert np.unique(values, return_counts=True)[1] == pytest.approx([150] * 3, abs=35)
    ratios = [each["fares"][1] / each["fares"][0] for each in found]
    assert np.quantile(ratios, [0, 0.5, 1]) == pytest.approx([2, 2.5, 3], abs=0.08)


def test_instances_are_fixed_by_the_seeds_and_training_has_others():
    def drawn(*arguments, **named):
        return set(map(json.dumps, rmgym.instances(SMALL_SET, 40, *arguments, **named)))

    own = drawn()
    assert len(own) == 40
    assert own == drawn(instances=40) == drawn(3, instances=40)
    assert not own & (drawn(1) | drawn(part="train") | drawn(part="train", instances=40))
    assert own.isdisjoint(map(json.dumps, rmgym.instances(SMALL_SET | {"seed": 1}, 40)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"spokes": {"between": [8, 3]}}, "spokes: between should have its low end first"),
        ({"spokes": {"between": [3]}}, "spokes: between takes two numbers"),
        ({"spokes": {"between": ["a", "b"]}}, "spokes: between takes two numbers"),
        ({"spokes": {"between": [2.5, 4]}}, "spokes should be a whole number"),
        ({"spokes": {"between": [0, 4]}}, "spokes should be greater than or equal to 1"),
        ({"spokes": {"between": [3, 10**9]}}, "spokes should be less than or equal to 500"),
        ({"spokes": {"betwen": [3, 4]}}, "spokes: should be { between"),
        ({"spokes": {"one_of": []}}, "spokes: should be { between"),
        ({"load": {"between": [1, float("nan")]}}, "load: between"),
        ({"load": {"one_of": [1, "high", 2]}}, "load should be a number"),
        ({"order": {"between": [0, 1]}}, "order should be 'low-first'"),
        ({"periods": {"between": [30, 60]}}, "periods should be a multiple of 20"),
        ({"spokes": {"between": [2, 5]}, "trips": 6}, "spokes = 5: trips should be from 10"),
        ({"scale": {"between": [0.5, 1]}}, "scale cannot be drawn"),
        ({"spoke": 3}, "did you mean 'spokes'"),
        ({"generator": "lines"}, "generator should be 'hub-and-spoke', 'line', "),
        ({"instances": 0}, "instances: the count should be from 1"),
        ({"instances": "endles"}, 'instances should be a number or "endless"'),
        ({"instances": []}, "instances: should list files"),
        ({"part": "all"}, 'part should be "train" or "test"'),
        ({"spokes": {"between": [2, 3]}, "observation": "flat"}, 'spokes = 3: has another "flat"'),
        ({"env": "Pricing"}, "instances is for SingleLeg and Network"),
    ],
)
def test_a_bad_set_is_refused_by_its_key(keys, message):
    with pytest.raises(rmgym.InputError, match=re.escape(message)):
        rmgym.make({"generator": "hub-and-spoke", "instances": 5} | keys)


def test_a_range_needs_instances_and_instances_a_generator():
    with pytest.raises(rmgym.InputError, match="spokes is drawn from a range, so give instances"):
        rmgym.make("hub-4", spokes={"between": [2, 3]})
    with pytest.raises(rmgym.InputError, match="needs a generator"):
        rmgym.make("triangle", instances=3)
    assert len(rmgym.instances("hub-4", instances=3, **{"spokes": {"between": [2, 3]}})) == 3


@pytest.fixture
def folder(tmp_path):
    for capacity in range(2, 7):
        content = {"env": "SingleLeg", **LEG, "capacity": capacity, "demand": PERIODS}
        (tmp_path / f"leg{capacity}.json").write_text(json.dumps(content))
    (tmp_path / "net.json").write_text(
        json.dumps({"env": "Network", **TRIANGLE, "demand": PERIODS})
    )
    (tmp_path / "README.md").write_text("Not an instance")
    return tmp_path


def test_a_folder_and_a_list_of_its_files_are_one_set(folder, tmp_path_factory):
    names = [path.name for path in sorted(folder.glob("*.json"))]
    listing = tmp_path_factory.mktemp("sets") / "set.toml"
    listing.write_text(f"instances = {json.dumps([f'../{folder.name}/{name}' for name in names])}")
    reports = [
        rmgym.evaluate(x, "fcfs", 12) for x in (folder, listing, [folder / x for x in names])
    ]
    assert reports[0].instances == 2 * [name.removesuffix(".json") for name in names]
    assert len({report["fcfs"].regret.tobytes() for report in reports}) == 1
    assert len(rmgym.evaluate(folder, "fcfs").hindsight) == 1002
    assert rmgym.evaluate(["hub-4", "triangle"], "fcfs", 2).instances == ["hub-4", "triangle"]


def test_training_keeps_some_files_out_and_evaluation_then_plays_only_those(
    folder, tmp_path_factory
):
    out = tmp_path_factory.mktemp("runs")
    run = rmgym.train(folder, steps=2048, out=out, agents="fcfs", episodes=4)
    trained = {each.name for each in rmgym.instances(folder, part="train")}
    assert set(run.report.instances) == {"leg5"} != trained
    assert len(trained | {"leg5"}) == 6
    assert not run.report.warnings
    whole = rmgym.evaluate({"instances": folder, "part": "all"}, run, 6)
    assert "ppo may have been trained on some of these instances" in whole.warnings[0]
    alone = rmgym.evaluate(folder / "leg2.json", run, 2, exact=False)
    assert f"ppo was trained on {folder.name}, of which this instance is one" in alone.notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "odd.json: "),
        ('{"env": "Pricing"}', "odd.json: env should be SingleLeg or Network"),
        ('{"env": "SingleLeg", "divisible": true}', "odd.json: has other actions than"),
        ('{"generator": "leg", "instances": 3}', "odd.json: is a set of instances itself"),
        (None, "odd.json: is the same instance as"),
    ],
)
def test_a_file_that_cannot_join_is_named(folder, content, message):
    (folder / "odd.json").write_text(content or (folder / "net.json").read_text())
    with pytest.raises(rmgym.InputError, match=re.escape(message)):
        rmgym.make(folder)


def test_an_empty_folder_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(rmgym.InputError, match=f"{tmp_path.name} has no .toml"):
        rmgym.make(tmp_path)
    with pytest.raises(rmgym.InputError, match=r"gone\.toml: cannot be read"):
        rmgym.make({"instances": [tmp_path / "gone.toml"]})


def test_another_packages_generator_must_use_its_seed_but_not_for_its_sizes(monkeypatch):
    def same(seed, capacity=3):
        return {"env": "SingleLeg", "capacity": capacity}

    def growing(seed):
        return generators.generated({"generator": "line", "legs": 3 if seed else 2})

    for function in (same, growing):
        generator = generators._from_function(function)
        monkeypatch.setitem(generators._BUILT_IN, function.__name__, generator)
    alike = {"generator": "same", "instances": 30, "capacity": {"between": [2, 3]}}
    assert {each["capacity"] for each in rmgym.instances(alike)} == {2, 3}
    with pytest.raises(rmgym.InputError, match="training would meet those of evaluation"):
        rmgym.train(alike)
    with pytest.raises(rmgym.InputError, match="instance 0: needs room for 3 rows"):
        rmgym.make({"generator": "growing", "instances": 2}).reset(seed=0)
