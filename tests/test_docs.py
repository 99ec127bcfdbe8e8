"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import gymnasium as gym
import pytest

import rmgym

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    known, names = set(gym.registry), {"__name__": "example"}
    try:
        exec("\n".join(blocks(page, "python")), names)
    finally:
        for env_id in set(gym.registry) - known:
            del gym.registry[env_id]
    assert names["rmgym"] is rmgym


def test_the_scenario_file_in_the_manual_loads(tmp_path):
    (tmp_path / "a.toml").write_text(blocks(ROOT / "docs" / "inputs" / "scenarios.md", "toml")[0])
    assert rmgym.make(tmp_path / "a.toml").unwrapped.task.capacities == [100, 80]


@every_page
def test_links_lead_to_a_page_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        text = (page.parent / target if target else page).read_text("utf-8", "replace")
        headings = [
            re.sub(r"[^\w-]", "", h.lower().replace(" ", "-"))
            for h in re.findall(r"^#+ (.*)", text, re.MULTILINE)
        ]
        assert not anchor or anchor in headings
