"""A report as plots, rows and a page."""

import base64
import csv
import json
import re
import shutil
import xml.etree.ElementTree as ET
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import LOG, SINGLE_LEG, sequence

import rmgym
from rmgym.agents.agent_set import AgentSet
from rmgym.evaluation.batches import play
from rmgym.evaluation.tracing import profile
from rmgym.scenarios import load_scenario

IDS = [env_id for env_id, spec in gym.registry.items() if spec.namespace == "rmgym"]
LABELS = ["<script>alert(1)</script>", "=1+1", "_a $x^$ 価格", "\x1b[31m@" + "long" * 30]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A report in which the file, the flights, the classes and the agents all have such names."""
    path = tmp_path_factory.mktemp("log") / "<b>&.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["booked", "departure", "fare", "flight", "class"])
        for k in range(48):
            rows.writerow(
                [f"2024-01-{1 + k % 9:02}", "2024-02-01", 9 + k, LABELS[k % 2], LABELS[k % 4]]
            )
    agents = dict(zip(LABELS, ["fcfs", "random", "dlp", "dp"], strict=True))
    return rmgym.evaluate(load_scenario(path, {"capacity": 5}), agents)


# A later family may do without the plots over time.
TRACKED = IDS[:11]


@pytest.mark.parametrize("env_id", IDS)
def test_every_environment_has_a_page_whose_parts_add_up(env_id):
    report = rmgym.evaluate(env_id, "random", 6)
    result = report["random"]
    if env_id in TRACKED or result.profile:
        assert sum(result.profile.regret_by_time) == pytest.approx(result.regret.mean())
        assert {"regret", "spread", "time"} <= set(report.plots)
    if report.frame and report.frame.classes:
        assert sum(result.profile.regret_by_class) == pytest.approx(result.regret.mean())
    assert ("region" in report.plots) == ("SingleLeg" in env_id or "BidPrice" in env_id)
    page = report.to_html()
    assert page.count("<img") == len(report.plots)
    stored = report.to_json()
    assert json.loads(rmgym.Report.from_json(stored).to_json()) == json.loads(stored)


def test_a_profile_by_hand():
    scenario = {"env": SINGLE_LEG, "capacity": 2, "demand": sequence(1, 1, 0, 1, 0)}
    report = rmgym.evaluate(scenario, {"fcfs": "fcfs", "picky": lambda seen: seen[1] == 1}, 1)
    greedy, picky = report["fcfs"].profile, report["picky"].profile
    assert (greedy.regret_by_time, greedy.regret_by_class) == ([50, 50, 0, 0, 0], [0, 100])
    assert greedy.sold == [0.5, 0.5, 0, 0, 0]
    assert picky.sold == picky.sold_in_hindsight == [0, 0, 0.5, 0, 0.5]
    assert greedy.refused == [[-1, 0], [0, -1], [-1, -1], [-1, -1], [-1, -1]]
    assert picky.refused == [[-1, 50], [-1, 50], [-1, 0], [50, -1], [0, -1]]
    assert "spread" not in report.plots
    assert report.plot("booking").axes[0].lines[-1].get_ydata().tolist() == [0, 0, 0, 0.5, 0.5, 1]
    with pytest.raises(rmgym.InputError, match="unknown plot 'spread'"):
        report.plot("spread")


@pytest.mark.parametrize("env_id", ["BidPrice", "ProtectionLevels", LOG])
def test_profiles_do_not_depend_on_batches_and_hindsight_fits(env_id):
    task = load_scenario(env_id).task
    runs = [play(task, AgentSet(task.problem, "fcfs").agents, 0, 9, batch_size=n) for n in (9, 2)]
    whole, apart = (profile(run.frame, next(iter(run.agents.values())).traces) for run in runs)
    assert whole == apart
    assert 0.7 < sum(whole.sold_in_hindsight) <= 1 + 1e-9


@pytest.mark.slow
def test_the_command_writes_each_form(run_cli):
    outs = [part for suffix in ("html", "json", "csv") for part in ("--out", f"r.{suffix}")]
    assert run_cli("evaluate", "--agents", "dp,fcfs", "--episodes", 20, *outs)[0] == 0
    report = rmgym.Report.from_json(Path("r.json").read_text())
    rows = pd.read_csv("r.csv")
    pd.testing.assert_frame_equal(rows, report.to_frame())
    assert rows[rows.agent == "dp"].regret.tolist() == report["dp"].regret.tolist()
    assert np.allclose(rows.regret_from_accepting + rows.regret_from_rejecting, rows.regret)
    assert Path("r.html").read_text("utf-8") == report.to_html()
    assert report._repr_html_() in report.to_html()
    assert "as fcfs does" in report.to_html()


def test_labels_stay_text_in_the_terminal_the_csv_and_the_plots(awkward, tmp_path):
    assert "\x1b" not in str(awkward)
    assert all(label in str(awkward) for label in LABELS[:3])
    awkward.save(tmp_path / "r.csv")
    rows = pd.read_csv(tmp_path / "r.csv")
    assert set(rows.agent) == {*LABELS, "'=1+1"} - {"=1+1"}
    assert "'=1+1 2024-02-01" in set(rows.name)
    page = awkward.to_html()
    assert "<script" not in page
    assert "<b>" not in page
    pictures = [
        ET.fromstring(base64.b64decode(each)) for each in re.findall('base64,([^"]+)', page)
    ]
    assert len(pictures) == 7
    for picture in pictures:
        assert not [node for node in picture.iter() if node.tag.endswith("script")]
        assert {"=1+1", LABELS[2]} <= {text.strip("\u200b") for text in picture.itertext()}


def test_the_page_in_a_browser_at_phone_width(awkward, tmp_path):
    from playwright.sync_api import sync_playwright

    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        pytest.skip("Chromium is not installed")
    awkward.save(path := tmp_path / "r.html")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page(viewport={"width": 360, "height": 740})
        fetched, complaints = [], []
        page.on("request", lambda request: fetched.append(request.url))
        for event in ("console", "dialog", "pageerror"):
            page.on(event, lambda each: complaints.append(each))
        page.goto(path.as_uri(), wait_until="networkidle")
        assert [url for url in fetched if not url.startswith("data:")] == [path.as_uri()]
        assert not complaints
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.inner_text("h1") == "<b>&"
        assert set(LABELS[:3]) <= set(page.locator("tbody th").all_inner_texts())
        regret = page.locator("tbody td").first.bounding_box()
        assert regret["x"] + regret["width"] <= 360
        scales = page.evaluate("[...document.images].map(i => i.width / i.naturalWidth)")
        assert len(scales) == 7
        assert all(0.7 < scale < 1 for scale in scales)  # 10-point text is then over 9 pixels
        browser.close()
