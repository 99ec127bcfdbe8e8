"""The manual's examples run, and its links lead somewhere. `make docs` runs the tutorial too."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path
from unittest import mock

import gymnasium as gym
import pytest
from cases import ROOT

import rmgym
from rmgym.envs import TASKS
from rmgym.training import trainer

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
FEW_STEPS = 4096


def blocks(page):
    found = re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return [(language, textwrap.dedent(block)) for language, block in found]


@pytest.fixture
def follow(run_cli, capsys, monkeypatch, request):
    """Does what a block says, beside the examples and a reader's files, and gives its output."""
    names = {"__name__": "example"}
    Path("examples").symlink_to(ROOT / "examples")
    shutil.copy(ROOT / "rmgym/tasks/log/invented-inn.csv", "bookings.csv")
    Path("choices.csv").write_text("Name,1st choice,2nd choice\nA,Kiln,Loom\nB,Loom,Kiln\n")

    def run_command(line):
        program, *arguments = shlex.split(line, comments=True)
        if "DATA/" in line and not Path("DATA").exists():
            Path("DATA").symlink_to(request.getfixturevalue("public_data"))
        if program == "make":  # it would install, so only its recipe is checked here
            subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True)
            return run_command("rmgym train single-leg") if arguments == ["run"] else ""
        if program == "python":
            command = [sys.executable, *arguments, *names.get("FEW_STEPS", ())]
            return subprocess.run(command, check=True, capture_output=True, text=True).stdout
        status, printed, error = run_cli(*arguments)
        assert (program, status) == ("rmgym", 0), error
        return printed

    def run(language, text):
        if language == "python":
            exec(text, names)
            return capsys.readouterr().out
        if language == "sh":
            return "".join(map(run_command, text.replace("\\\n", "").splitlines()))
        if named := re.match(r"# (\w+\.toml)\n", text):
            Path(named[1]).write_text(text)
        return ""

    run.names = names
    with mock.patch.dict(gym.registry), mock.patch.dict(TASKS):
        yield run


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p)], ids=lambda p: p.name)
def test_commands_and_snippets_run_as_typed_and_print_what_is_shown(
    page, follow, monkeypatch, caplog
):
    plan_for = trainer.plan_for
    briefly = mock.Mock(side_effect=lambda *given: plan_for(*given[:3], FEW_STEPS))
    monkeypatch.setattr(trainer, "plan_for", briefly)
    follow.names["FEW_STEPS"] = [str(FEW_STEPS)]
    printed = None
    for language, text in blocks(page):
        # What was trained here had fewer steps, so its figures differ.
        if language == "text" and printed and not (briefly.called or page.stem == "experiment"):
            assert set(text.splitlines()) - {"..."} <= set(printed.splitlines())
        printed = follow(language, text)
    assert [each.message for each in caplog.records if each.name == "rmgym"] == []


def test_the_readme_and_the_manual_stay_short():
    readme, *manual = (page for page in PAGES if page.stem != "leaderboard")
    assert len(readme.read_text("utf-8").split()) <= 750
    assert sum(len(page.read_text("utf-8").split()) for page in manual) <= 27_000


@pytest.mark.slow
def test_the_tutorial_runs_as_a_notebook_and_shows_progress_and_a_plot(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(DOCS / "tutorial.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=os.fspath(tmp_path), timeout=600)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    assert "the best baseline, dp" in text
    assert "Warning" not in text
    assert any("training" in str(output.get("data", output.get("text"))) for output in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("env_id", TASKS)
def test_an_environments_page_opens_with_its_picture_and_its_true_spaces(env_id):
    def shown(space):
        if not isinstance(space, gym.spaces.Box):
            return str(space)
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape})"

    openings = [page.read_text("utf-8").split("\n## ")[0] for page in DOCS.glob("environments/*")]
    (opening,) = [text for text in openings if f'gym.make("{env_id}")' in text]
    env = gym.make(env_id)
    assert f"pictures/{TASKS[env_id].__name__}.png" in opening
    assert f"| Action space | `{shown(env.action_space)}` |" in opening
    assert f"| Observation space | `{shown(env.observation_space)}` |" in opening


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r":: rmgym\.(\w+)\n", (DOCS / "reference" / "api.md").read_text())
    assert sorted([*listed, "training"]) == sorted(rmgym.__all__)


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md"], ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        text = (page.parent / target if target else page).read_text("utf-8", "replace")
        headings = [
            re.sub(r"[^\w-]", "", h.lower().replace(" ", "-"))
            for h in re.findall(r"^#+ (.*)", text, re.MULTILINE)
        ]
        assert not anchor or anchor in headings
