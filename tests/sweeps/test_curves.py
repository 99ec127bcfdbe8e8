"""Learning curves: a run's history, a fit's checkpoints, and their plot."""

import numpy as np
import pytest

import rmgym

PLAN = {"scenarios": ["single-leg"], "seeds": [0, 1, 2], "episodes": 60}


class Threshold:
    """Sells the low fare only late. One object is changed as it "trains"."""

    late = 1.0

    def __call__(self, observation):
        return observation[1] == 1 or observation[0] < self.late


def fit(scenario, seed):
    agent = Threshold()
    for steps, agent.late in (10, 1.0), (100, 0.6), (1000, 0.1 + seed % 3 / 20):
        yield steps, agent


def test_each_checkpoint_is_drawn_at_its_own_regret_and_the_last_is_judged(tmp_path):
    results = rmgym.sweep(PLAN | {"agents": {"dp": "dp", "mine": {"fit": fit}}}, tmp_path)
    rows = {row.agent: row for row in results.rows}
    (axes,) = rmgym.Sweep(tmp_path).plot("learning").axes
    curve, rival = axes.lines
    assert curve.get_xdata().tolist() == [10, 100, 1000]
    assert curve.get_ydata()[-1] == pytest.approx(rows["mine"].regret.mean)
    assert rival.get_ydata()[0] == pytest.approx(rows["dp"].regret.mean)
    first = []
    for seed in PLAN["seeds"]:
        judged = results.report("single-leg", "mine", seed)
        report = rmgym.evaluate("single-leg", {"a": Threshold()}, 60, judged.seed)
        first.append(report.summary("a").regret.mean - judged.summary("mine").regret.mean)
    assert curve.get_ydata()[0] - curve.get_ydata()[-1] == pytest.approx(np.mean(first))
    assert len(axes.collections) == 1
    assert "1,000 steps" in str(results)


def test_a_curve_on_another_problem_has_no_rival(tmp_path):
    agents = {"mine": {"fit": fit, "train_on": {"env": "SingleLeg", "capacity": 9}}}
    (axes,) = rmgym.sweep(PLAN | {"agents": agents}, tmp_path).plot().axes
    assert (axes.get_title().endswith("in training"), len(axes.lines)) == (True, 1)


@pytest.mark.parametrize(
    ("yielded", "words"),
    [([], "no agent"), ([len], "should yield"), ([(9, Threshold()), (5, Threshold())], "from 9")],
)
def test_a_fit_that_yields_wrongly_is_told_so(tmp_path, yielded, words):
    results = rmgym.sweep(PLAN | {"agents": {"f": {"fit": lambda *_: iter(yielded)}}}, tmp_path)
    assert words in results.failures["single-leg", "f", 0]
    with pytest.raises(rmgym.InputError, match="no agent has a curve"):
        results.plot()


def test_an_algorithms_curve_is_its_runs_history(tmp_path):
    pytest.importorskip("stable_baselines3")
    plan = PLAN | {"agents": ["dp", "ppo:envs=8,steps=1280"], "seeds": [0]}
    curve = rmgym.sweep(plan, tmp_path).plot().axes[0].lines[0]
    history = rmgym.Run(next(tmp_path.glob("runs/*"))).history
    assert curve.get_xdata().tolist() == history.steps.tolist() == list(range(128, 1281, 128))
    assert np.diff(curve.get_ydata()) == pytest.approx(np.diff(history.validation))
    assert (np.diff(history.seconds) > 0).all()
