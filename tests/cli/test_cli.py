"""The command line, but for training."""

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import rmgym


def test_evaluate_prints_the_table_and_saves_the_report(run_cli):
    status, out, err = run_cli("evaluate", "--episodes", 50, "--out", "report.json")
    assert status == 0
    said = filter(str.strip, err.splitlines())  # a progress bar ends by blanking its line
    assert all(line.startswith(("evaluating", "rmgym is compiling")) for line in said)
    assert out == f"{rmgym.Report.from_json(Path('report.json').read_text())}\n"
    assert out == f"{rmgym.evaluate('single-leg', episodes=50)}\n"


def test_set_takes_numbers_lists_tables_and_words(run_cli):
    demand = 'demand={kind="normal", mean=[4,9], std=[1,1]}'
    changes = ["capacity=9", "fares=[8,2.5]", demand, "demand.order=random"]
    flags = [part for change in changes for part in ("--set", change)]
    _, out, _ = run_cli("evaluate", "SingleLeg", *flags, "--agents", "dlp:solves=2,fcfs", "--json")
    content = json.loads(out)
    assert [agent["label"] for agent in content["agents"]] == ["dlp:solves=2", "fcfs"]
    assert content["scenario"] == {
        "env": "rmgym/SingleLeg-v0",
        "capacity": 9,
        "divisible": False,
        "fair": False,
        "fares": [8, 2.5],
        "demand": {"kind": "normal", "mean": [4, 9], "std": [1, 1], "order": "random"},
    }


def test_an_agent_in_the_working_folder(run_cli):
    Path("my_rule.py").write_text("def always(observation):\n    return 1\n")
    _, out, _ = run_cli("evaluate", "--agents", "my_rule:always,fcfs", "--episodes", 9, "--json")
    mine, fcfs = json.loads(out)["agents"]
    assert mine["value"] == fcfs["value"]


def test_list(run_cli):
    status, out, _ = run_cli("list")
    assert status == 0
    assert all(f"\n{name} " in out for name in ("rmgym/Network-v0", "triangle", "dlp"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "capacity=-3"], "capacity should be greater than or equal to 0"),
        (["--set", "capacity=nan"], "capacity should be a finite number"),
        (["--set", "capacity"], "--set takes key=value"),
        (["--set", "demnd.horizon=3"], "did you mean 'demand'?"),
        (["--set", "capacity.x=3"], "capacity is not a table"),
        (["network", "--agents", "dp"], "too large"),
        (["--out", "report.pdf"], ".json"),
        (["--out", "no/report.json"], "no folder"),
    ],
)
def test_bad_input_exits_2_with_one_line(run_cli, arguments, message):
    status, out, err = run_cli("evaluate", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def python(program, folder):
    return subprocess.run(
        [sys.executable, "-c", program], cwd=folder, capture_output=True, text=True
    )


def test_another_module_named_baselines_is_explained(tmp_path):
    (tmp_path / "baselines.py").write_text("raise SystemExit('never imported')")
    result = python(
        "import rmgym\n"
        "print(len(rmgym.evaluate('single-leg', lambda observation: 1, 3).hindsight))\n"
        "rmgym.evaluate('single-leg', 'fcfs')",
        tmp_path,
    )
    assert result.stdout == "3\n"
    assert f"another module named 'baselines', at {tmp_path / 'baselines.py'}" in result.stderr


def test_without_the_extra_baselines_work_and_training_says_what_to_install(tmp_path):
    result = python(
        "import sys\n"
        "sys.modules.update(torch=None, stable_baselines3=None)\n"
        "import rmgym.cli\n"
        "print(rmgym.evaluate('single-leg', seed=0).best)\n"
        "rmgym.cli.main(['train'])",
        tmp_path,
    )
    assert (result.returncode, result.stdout) == (2, "dp\n")
    assert 'pip install ".[train]"' in result.stderr
    assert not list(tmp_path.iterdir())


def test_the_version_is_the_installed_one(run_cli):
    assert run_cli("--version")[:2] == (0, f"rmgym {metadata.version('rmgym')}\n")
