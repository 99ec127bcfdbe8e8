"""`fitted-td`, against `dp` on networks that are small enough for that."""

import os
import signal

import numpy as np
import pytest
from cases import ROOT

import rmgym
from baselines.fitted_td.algorithm import FittedTD
from baselines.network.mean_field import MeanField
from rmgym.runs.folder import TrainingHistory
from rmgym.scenarios import load_scenario

torch = pytest.importorskip("torch")

LINE = {"generator": "bus-line", "legs": 4, "seats": 4, "periods": 16}
PLAIN = load_scenario(LINE).arguments | {"env": "Network"}
MARKOV = PLAIN | {
    "demand": {
        "kind": "markov",
        "horizon": 16,
        "probabilities": [[0.04] * 10, [0.1] * 10],
        "transition": [[0.8, 0.2], [0.1, 0.9]],
    }
}
POISSON = PLAIN | {"demand": {"kind": "poisson", "horizon": 16, "rates": [0.08] * 10}}
DOUBLES = {"generator": "random-network", "resources": 3, "doubles": 0.5, "periods": 20}


def trained(scenario, folder, steps, **options):
    keys = {"out": folder, "evaluate": False, "progress": False}
    return rmgym.train(scenario, "fitted-td", steps, **keys, **options)


@pytest.mark.parametrize("scenario", [MARKOV, DOUBLES])
def test_the_quick_values_after_each_route_are_those_of_v(scenario):
    from baselines.fitted_td.learning import Learner
    from baselines.fitted_td.value import Routes

    problem = load_scenario(scenario).task.problem
    learner = Learner(MeanField(problem, solves=1), 8, 0)
    learner.improve(0, 32, 0.5, 0.05)
    value, routes = learner.value, Routes(problem)
    left = (torch.rand(40, len(value.tops)) * (value.tops + 1)).long()
    state = torch.randint(problem.forecast.states, (40,))
    quick = value.after_each(routes, 3, state, left).detach()
    for route, seats in enumerate(routes.seats):
        fits = (left >= seats).all(1)
        slow = value(torch.full((40,), 3), state, (left - seats).clamp(min=0)).detach()
        assert np.allclose(quick[fits, route], slow[fits], rtol=1e-5)
        assert (quick[~fits, route] < -1e20).all()
    assert np.array_equal(routes.seats[routes.of_product], problem.usage.T)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [LINE, MARKOV, POISSON])
def test_it_closes_most_of_the_gap_from_its_start_to_the_optimum(scenario, tmp_path):
    agents = {
        "td": trained(scenario, tmp_path, 600_000),
        "start": "mean-field:solves=1",
        "dp": "dp",
    }
    report = rmgym.evaluate(scenario, agents, 20_000, exact=False)
    ours, start, best = (report.summary(label).value.mean for label in agents)
    assert best - ours < (best - start) / 5
    assert report["td"].knows == "distribution"


def test_a_run_that_learns_nothing_good_keeps_its_start(tmp_path):
    run = trained(LINE, tmp_path, 20_000, algo_kwargs={"learning_rate": 30})
    report = rmgym.evaluate(LINE, {"td": run, "start": "mean-field:solves=1"}, 1, exact=True)
    assert report["td"].exact_value == pytest.approx(report["start"].exact_value, rel=1e-6)


def test_no_model_is_kept_that_validates_worse_than_the_start_even_by_chance():
    regrets = np.random.default_rng(0).normal(size=(2, 400))
    regrets -= regrets.mean(axis=1, keepdims=True)
    history = TrainingHistory()
    assert history.add(0, 0, None, regrets[0])
    assert not history.add(10, 1, None, regrets[1] + 0.001)


def test_a_stopped_run_resumes_to_the_same_model(tmp_path, monkeypatch):
    trained(LINE, tmp_path / "whole", 20_480)
    save = FittedTD.checkpoint

    def stopping(self):
        if (checkpoint := save(self))["steps"] == 6144:
            os.kill(os.getpid(), signal.SIGINT)
        return checkpoint

    with monkeypatch.context() as patch:
        patch.setattr(FittedTD, "checkpoint", stopping)
        with pytest.raises(KeyboardInterrupt, match="stopped after 6,144"):
            trained(LINE, tmp_path / "stopped", 20_480)
    trained(LINE, tmp_path / "stopped", 20_480)
    assert len({(folder / "model.bin").read_bytes() for folder in tmp_path.iterdir()}) == 1


def test_a_run_has_controls_and_refuses_another_network_or_a_damaged_model(tmp_path):
    run = trained("single-leg", tmp_path, 1)
    ours, best = (rmgym.controls("single-leg", agent).to_frame() for agent in (run, "dp"))
    assert (ours.protection_level == best.protection_level).mean() > 0.9
    with pytest.raises(rmgym.InputError, match="another network"):
        rmgym.evaluate(LINE, run, 1)
    with pytest.raises(rmgym.InputError, match="damaged"):
        FittedTD.load((tmp_path / "model.bin").read_bytes()[:200], None, {})


def test_it_is_an_entry_in_a_sweep(tmp_path):
    plan = {"scenarios": ["triangle", "Pricing"], "agents": ["fitted-td:steps=1"], "episodes": 30}
    frame = rmgym.sweep(plan, tmp_path, progress=False).to_frame()
    assert set(frame[frame.agent.str.startswith("fitted-td")].dropna(subset="regret").scenario) == {
        "triangle"
    }


@pytest.mark.parametrize(
    ("scenario", "why"),
    [
        ("airlines", "a set of them"),
        ("hub-4-uncertain", "depends on the past"),
        ({"env": "SingleLeg", "fair": True}, "depends on the past"),
        ("three-fares", "periods, markov or poisson"),
        ("BidPrice", "a fare for each product"),
        ("Overbooking", "no form for overbooking"),
        ("NewsvendorExperts", "only to the booking"),
    ],
)
def test_it_says_why_it_does_not_apply(scenario, why, tmp_path):
    with pytest.raises(rmgym.InputError, match=why):
        trained(scenario, tmp_path, 1)


def test_a_stored_run_plays_as_it_did():
    run = rmgym.Run(ROOT / "tests/stored/fitted-td-run-v2")
    report = rmgym.evaluate(LINE, {"td": run}, 1, exact=True)
    assert report["td"].exact_value == pytest.approx(9.828584209863754, rel=1e-9)
