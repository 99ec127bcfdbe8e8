"""A sweep accounts for every cell, and keeps one only while it still holds."""

import importlib
import json
import sys
from pathlib import Path

import pytest

import rmgym
from rmgym.sweeps import provenance

HEAD = "import functools, os, pathlib, rmgym\n"
# No source but the last spells out the file's name.
READERS = {
    "on import": """
ACTION = int(pathlib.Path("weights" + ".txt").read_text())
def agent(observation):
    return ACTION
""",
    "in a module that it imports": """
from helper import ACTION
def agent(observation):
    return ACTION
""",
    "once, in play": """
ACTIONS = []
def agent(observation):
    if not ACTIONS:
        ACTIONS.append(int(pathlib.Path("weights" + ".txt").read_text()))
    return ACTIONS[0]
""",
    "unseen by Python": """
def agent(observation):
    return os.stat("weights.txt").st_size - 1
""",
}


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """Sweeps as a new process would, with the user's modules imported afresh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)

    def run(*agents, scenarios=("single-leg",), out="out", **more):
        for name in ("reader", "helper"):
            sys.modules.pop(name, None)
        plan = {"scenarios": list(scenarios), "agents": list(agents), "episodes": 5}
        return rmgym.sweep(plan | more, out)

    return run


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("out/cells").iterdir()}


@pytest.mark.parametrize("way", READERS)
def test_a_cell_is_played_again_when_a_file_that_it_read_changes(sweep, way, capsys):
    def values():
        results = sweep("reader:agent", seeds=[0, 1])
        return [
            results.report("single-leg", "reader:agent", s)["reader:agent"].value for s in (0, 1)
        ]

    Path("reader.py").write_text(HEAD + READERS[way])
    Path("helper.py").write_text(HEAD + READERS["on import"])
    Path("weights.txt").write_text("0")
    assert not any(each.any() for each in values())
    before = stamps()
    assert "Stored cells" not in capsys.readouterr().err
    values()
    assert stamps() == before
    assert "Stored cells of reader:agent are used again" in capsys.readouterr().err
    Path("weights.txt").write_text("01")
    assert all(each.all() for each in values())
    before = stamps()
    values()
    assert stamps() == before


def test_a_change_to_an_imported_module_counts_and_an_agents_own_output_does_not(sweep):
    Path("reader.py").write_text(
        "import helper\n"
        "def fit(scenario, seed):\n"
        "    with open('log.txt', 'a') as log:\n"
        "        log.write('x')\n"
        "    return helper.NAME\n"
    )
    for name, fits in (("fcfs", 2), ("fcfs", 2), ("dp", 4)):
        Path("helper.py").write_text(f"NAME = {name!r}")
        sweep("fit:reader:fit", seeds=[0, 1])
        assert len(Path("log.txt").read_text()) == fits


@pytest.mark.parametrize("keep", [0, 0.5])
@pytest.mark.parametrize("pattern", ["*fcfs*.json", "*.skipped"])
def test_a_damaged_cell_is_named_and_done_again(sweep, pattern, keep):
    expected = sweep("fcfs", "opt").to_json()
    (cell,) = Path("out/cells").glob(pattern)
    content = cell.read_bytes()
    cell.write_bytes(content[: int(keep * len(content))] + b"\xff" * bool(keep))
    (why,) = rmgym.Sweep("out").failures.values()
    assert "its file is damaged" in why
    assert sweep("fcfs", "opt").to_json() == expected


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
    assert "best baseline" not in str(sweep("reader:agent"))


def earns(results):
    return bool(results.report("single-leg", "reader:agent", 0)["reader:agent"].value.any())


def test_a_constant_counts_though_its_module_was_imported_before_the_sweep(sweep):
    Path("reader.py").write_text("from helper import ACTION\nagent = lambda observation: ACTION")
    for action in ("0", "1 "):
        Path("helper.py").write_text(f"ACTION = {action}")
        sweep("fcfs")
        importlib.import_module("reader")
        provenance._read_by_module.clear()
        plan = {"scenarios": ["single-leg"], "agents": ["reader:agent"], "episodes": 5}
        assert earns(rmgym.sweep(plan, "out")) == bool(int(action))


def test_a_file_that_appears_later_counts(sweep):
    Path("reader.py").write_text("import os\nagent = lambda observation: os.path.exists('w.txt')")
    assert not earns(sweep("reader:agent"))
    Path("w.txt").write_text("1")
    assert earns(sweep("reader:agent"))


def test_baselines_that_an_older_version_stored_are_said_to_be_its_set(tmp_path):
    plan = {"scenarios": {"leg": "single-leg"}, "agents": ["baselines"], "episodes": 2}
    learned = "leg: generalist is a learned policy, trained on generated networks"
    assert rmgym.sweep(plan, tmp_path).notes == [learned]
    (cell,) = (tmp_path / "cells").glob("*.json")
    content = json.loads(cell.read_text())
    content["versions"]["rmgym"] = "0.1.0"
    cell.write_text(json.dumps(content))
    assert "Stored baselines are those of rmgym 0.1.0" in str(rmgym.sweep(plan, tmp_path))
