"""The shipped generalist, its examples and its training."""

import hashlib
import io
import subprocess
import sys

import numpy as np
import pytest
import torch
from cases import DEMANDS, SMALL_SET, TRIANGLE, UNCERTAIN

import rmgym
from baselines.generalist import examples, fitting, network
from baselines.generalist.policy import Generalist, cost_at
from baselines.network.mean_field import MeanField
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario

LINE = {"generator": "line", "legs": 3, "periods": 40}


def started(scenario, size):
    task = load_scenario(scenario).task
    game = task.game(size)
    game.start_all()
    return task.problem, game


def test_the_shipped_weights_are_small_and_never_change():
    content = network._SHIPPED.read_bytes()
    assert len(content) < 200_000
    assert hashlib.sha256(content).hexdigest()[:16] == "e0141541b3426441"
    assert network.shipped().to_bytes() == content


@pytest.mark.slow
def test_it_plays_without_torch():
    code = "import sys; sys.modules['torch'] = None; import rmgym"
    code += "; print(rmgym.evaluate('hub-4', 'generalist', 2))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "generalist is a learned policy" in done.stdout


def test_on_the_default_leg_its_exact_regret_is_within_2_percent_of_the_optimum():
    report = rmgym.evaluate("single-leg", ["generalist", "dp"], 1)
    assert 1 <= report["generalist"].exact_regret / report["dp"].exact_regret < 1.02
    assert report.notes == ["generalist is a learned policy, trained on generated networks"]


@pytest.mark.slow
def test_it_beats_the_lagrangian_policy_on_an_airline():
    lead = rmgym.evaluate("hub-4", ["generalist", "lagrangian"], 400, exact=False).difference(
        "generalist", "lagrangian"
    )
    assert lead.mean > lead.margin


def test_it_is_the_same_for_any_batch_scale_of_fares_or_numbering():
    (drawn,) = rmgym.instances(
        {"generator": "random-network", "instances": 1, "periods": 60, "volume_cv": 0.3}
    )

    def values(batch_size=None, **changes):
        task = load_scenario(drawn, changes).task
        return play(task, {"": Generalist(task.problem)}, 0, 12, batch_size=batch_size).value[0]

    assert values().tolist() == values(5).tolist()
    assert values(fares=np.multiply(drawn["fares"], 1e-3)) == pytest.approx(1e-3 * values())
    backwards = {key: drawn[key][::-1] for key in ("capacities", "usage")}
    assert values(**backwards).tolist() == values().tolist()


@pytest.mark.parametrize("name", [x for x in DEMANDS | UNCERTAIN if x != "sequence"])
@pytest.mark.parametrize("fares", [TRIANGLE["fares"], [0, 0, 0], [1e12, 0, 1e-9]], ids=str)
def test_its_costs_are_finite_under_any_demand_and_fares(name, fares):
    problem, game = started(
        {"env": "Network", **TRIANGLE, "fares": fares, "demand": (DEMANDS | UNCERTAIN)[name]}, 1
    )
    agent, view = Generalist(problem), game.view()
    while not game.done.all():
        moment = agent.weights, agent.market, agent.situations(view), 0, view.remaining[0].copy()
        assert abs(cost_at(*moment, agent.scratch)[0]) < 20
        game.step(agent.act(view).astype(np.int64))


def test_a_report_says_when_a_scenario_is_far_from_training():
    (note,) = rmgym.evaluate("network", "generalist", 1).notes
    assert "is far from what it trained on here (expected requests 2,500" in note
    assert rmgym.evaluate(["single-leg", "network", "hub-4"], "generalist", 3).notes[0] == note


@pytest.mark.slow
def test_it_plays_a_log_from_its_history():
    report = rmgym.evaluate("BookingLog", ["generalist", "fcfs"])
    assert report.difference("generalist", "fcfs").mean > 0
    assert (report["generalist"].knows, len(report.hindsight)) == ("samples", 26)


def test_torch_and_the_compiled_network_give_the_same_costs():
    problem, game = started(LINE, 1)
    agent, view, checked = Generalist(problem), game.view(), 0
    while not game.done.all():
        moment = agent.weights, agent.market, agent.situations(view), 0, view.remaining[0].copy()
        cost, rows = cost_at(*moment, agent.scratch)
        if rows:
            inputs = (
                torch.tensor(agent.scratch.rows[:rows]),
                torch.zeros(rows).long(),
                torch.tensor([rows]),
            )
            assert fitting.Network(agent.weights)(*inputs).item() == pytest.approx(cost, abs=1e-4)
            checked += rows > 1
        game.step(agent.act(view).astype(np.int64))
    assert checked > 3


@pytest.mark.slow
@pytest.mark.parametrize("demand", [{}, {"volume_cv": 0}])
def test_rollouts_give_the_exact_cost_of_a_sale_on_average(demand):
    """On one leg the policy is all but optimal, and `mean-field` has the exact values."""
    problem, game = started(
        {"generator": "leg", "periods": 40, "classes": 3, "load": 2} | demand, 3000
    )
    rolled, values = examples.from_rollouts(Generalist(problem), game), MeanField(problem).values
    time_left, seats = rolled.rows[:, 2], rolled.rows[:, 10]
    steps = ((1 - time_left) * len(values) + 1e-3).astype(int).clip(max=len(values) - 1)
    left = np.round(10 * seats / (1 - seats)).astype(int)
    fares = np.sqrt(rolled.weights * (problem.fares**2).mean())
    errors = rolled.costs - (values[steps, 0, left] - values[steps, 0, left - 1]) / fares
    assert len(errors) > 3000
    assert errors.mean() == pytest.approx(0, abs=0.012)


@pytest.mark.slow
def test_training_from_scratch_learns_and_its_run_plays_anything(tmp_path):
    scenario = SMALL_SET | {"periods": 60}
    run = rmgym.train(scenario, "generalist:scratch=true", 20_000, out=tmp_path, evaluate=False)
    checks = [each["validation"] for each in rmgym.runs.folder.read_run(tmp_path).record["checks"]]
    assert checks[-1] < checks[0]
    for played in ("hub-4", "BookingLog", scenario):
        report = rmgym.evaluate(played, {"own": run, "fcfs": "fcfs"}, 20, exact=False)
        assert report.best == "own"
        assert any(note.startswith("own was trained on") for note in report.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", [LINE, "single-leg", "three-fares", {"env": "SingleLeg", "capacity": 99}]
)
def test_training_goes_on_from_the_shipped_weights_on_any_one_instance(scenario, tmp_path):
    run = rmgym.train(scenario, "generalist", 2000, out=tmp_path, agents="generalist", episodes=500)
    usual, own = (run.report[label].value.mean() for label in run.report)
    assert own > 0.995 * usual


@pytest.mark.parametrize("damage", ["cut", "shape", "nan", "pickle", "other"])
def test_damaged_weights_are_refused(damage):
    model, buffer = network.shipped(), io.BytesIO()
    first = {
        "shape": model.weights.first[1:],
        "nan": model.weights.first * np.nan,
        "pickle": np.array([print]),
    }
    np.savez(
        buffer,
        **model.weights._asdict() | {"trained_on": model.trained_on, "first": first.get(damage)},
    )
    content = {"cut": model.to_bytes()[:9000], "other": b"text"}.get(damage, buffer.getvalue())
    with pytest.raises(rmgym.InputError, match="cut off, damaged or not the generalist's"):
        network.Model.from_bytes(content)


@pytest.mark.parametrize("scenario", ["Pricing", "BookingLog", "BidPrice"])
def test_training_refuses_what_it_cannot_learn(scenario):
    with pytest.raises(rmgym.NotApplicableError):
        rmgym.train(scenario, "generalist")


def test_on_a_large_network_it_plays_only_if_named():
    problems = [load_scenario(name).task.problem for name in ("hub-8", "hub-16")]
    assert [Generalist(each).is_slow for each in problems] == [False, True]
