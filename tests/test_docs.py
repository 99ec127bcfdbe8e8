"""The manual's examples run, and its links lead somewhere. `make docs` runs the tutorial too."""

import os
import re
import textwrap
from unittest import mock

import gymnasium as gym
import pytest
from cases import ROOT

import rmgym
from rmgym.envs import TASKS

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    return [textwrap.dedent(block) for block in found]


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run_with_no_error_or_warning(page, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    with mock.patch.dict(gym.registry), mock.patch.dict(TASKS):
        exec("\n".join(blocks(page, "python")), names)
    assert [each.message for each in caplog.records if each.name == "rmgym"] == []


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


def test_the_scenario_file_in_the_manual_loads(tmp_path):
    (tmp_path / "a.toml").write_text(blocks(DOCS / "inputs" / "scenarios.md", "toml")[0])
    assert rmgym.make(tmp_path / "a.toml").unwrapped.task.capacities == [100, 80]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        text = (page.parent / target if target else page).read_text("utf-8", "replace")
        headings = [
            re.sub(r"[^\w-]", "", h.lower().replace(" ", "-"))
            for h in re.findall(r"^#+ (.*)", text, re.MULTILINE)
        ]
        assert not anchor or anchor in headings
