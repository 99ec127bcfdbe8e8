"""A sweep accounts for every cell, and keeps one only while it still holds."""

import json
import sys
from pathlib import Path

import pytest

import rmgym


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Sweeps as a new process would, with the user's modules imported afresh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*agents, scenarios=("single-leg",), out="out", reuse=False, **more):
        for name in ("reader", "helper"):
            sys.modules.pop(name, None)
        plan = {"scenarios": list(scenarios), "agents": list(agents), "episodes": 5}
        return rmgym.sweep(plan | more, out, reuse=reuse)

    return run


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("out/cells").iterdir()}


@pytest.mark.parametrize("keep", [0, 0.5])
@pytest.mark.parametrize("pattern", ["*fcfs*.json", "*-opt-*.json"])
def test_a_damaged_cell_is_named_and_done_again(sweep, pattern, keep):
    expected = sweep("fcfs", "opt").to_frame().regret.tolist()
    (cell,) = Path("out/cells").glob(pattern)
    content = cell.read_bytes()
    cell.write_bytes(content[: int(keep * len(content))] + b"\xff" * bool(keep))
    (why,) = rmgym.Sweep("out").failures.values()
    assert "its file is damaged" in why
    assert sweep("fcfs", "opt").to_frame().regret.tolist() == expected


def test_an_agent_that_does_not_apply_is_named_with_the_reason(sweep):
    results = sweep("emsr-b", "sac", scenarios=["single-leg", "triangle"], seeds=[0, 1])
    with pytest.raises(rmgym.NotApplicableError) as refusal:
        rmgym.evaluate("triangle", "emsr-b")
    assert results.not_applicable["triangle", "emsr-b", 1] == str(refusal.value)
    assert (len(results.not_applicable), results.failures) == (6, {})
    assert len(json.loads(results.to_json())["not_applicable"]) == 6
    for text in (str(results), Path("out/leaderboard.md").read_text()):
        assert text.count("emsr-b does not apply to triangle: ") == 1
        assert "sac does not apply to single-leg, triangle: " in text


def test_named_baselines_are_baselines_but_random_alone_is_no_rival(sweep):
    Path("reader.py").write_text("def agent(observation):\n    return observation[1] == 1\n")
    results = sweep("dp", "dlp:solves=2", "reader:agent", episodes=50)
    rows = {row.agent: row for row in results.rows}
    assert [label for label, row in rows.items() if not row.is_baseline] == ["reader:agent"]
    lead = rows["reader:agent"].regret.mean - rows["dp"].regret.mean
    assert rows["reader:agent"].behind.mean == pytest.approx(lead)
    assert [duel.agent for duel in results.tracks[0].duels] == ["reader:agent"]
    assert not sweep("reader:agent").tracks[0].duels


def earns(results):
    return bool(results.report("single-leg", "reader:agent", 0)["reader:agent"].value.any())


def test_a_cell_of_a_users_code_is_played_again_unless_it_is_to_be_reused(sweep, capsys):
    Path("reader.py").write_text("from helper import ACTION\nagent = lambda observation: ACTION")
    Path("helper.py").write_text("ACTION = 0")
    assert not earns(sweep("reader:agent"))
    before = stamps()
    Path("helper.py").write_text("ACTION = True")
    assert not earns(sweep("reader:agent", reuse=True))
    assert (stamps(), capsys.readouterr().err) == (before, "")
    assert earns(sweep("reader:agent"))
    assert "--reuse would keep them" in capsys.readouterr().err
    Path("reader.py").write_text("agent = lambda observation: 0")
    assert not earns(sweep("reader:agent", reuse=True))


def test_with_no_folder_given_a_users_earlier_results_are_kept(sweep):
    Path("reader.py").write_text("agent = lambda observation: 0")
    folders = [sweep("reader:agent", out=None, reuse=x).folder.name for x in (False, False, True)]
    assert folders == ["sweep", "sweep-2", "sweep-2"]


def test_a_cell_of_another_rmgym_is_never_shown_as_this_ones(sweep, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(rmgym, "__version__", "0.1.0")
        earlier.setattr("baselines.naive.FirstComeFirstServed.act", lambda _, view: 0 * view.fits)
        assert not sweep("fcfs").report("single-leg", "fcfs", 0)["fcfs"].value.any()
    assert "0.1.0" in rmgym.Sweep("out").to_markdown()
    assert sweep("fcfs").report("single-leg", "fcfs", 0)["fcfs"].value.all()


@pytest.mark.parametrize("damage", [None, b"", b'{"format": "rmgym-sweep", "version": 3}', b"\xff"])
def test_a_damaged_index_is_made_again_and_its_cells_are_kept(sweep, damage):
    expected, before = sweep("fcfs").to_json(), stamps()
    index = Path("out/sweep.json")
    index.unlink() if damage is None else index.write_bytes(damage)
    with pytest.raises(rmgym.InputError, match="run the sweep's plan again"):
        rmgym.Sweep("out")
    assert (sweep("fcfs").to_json(), stamps()) == (expected, before)


def test_scenarios_with_few_episodes_are_ranked_beside_others(sweep):
    scenarios = {"weeks": {"scenario": "BookingLog", "last": "2024-03-03"}, "all": "triangle"}
    results = rmgym.sweep({"scenarios": scenarios, "agents": ["fcfs"]}, "out")
    assert len(results.report("weeks", "fcfs", 0).hindsight) < 10
    (line,) = [line for line in results.tracks[0].ranks if line.agent == "fcfs"]
    means = [row.regret.mean for row in results.rows if row.agent == "fcfs"]
    assert line.regret.mean == pytest.approx(sum(means) / 2)
