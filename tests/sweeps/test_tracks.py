"""A suite with tracks: who is ranked, by what figures, and what it prints."""

import json
from pathlib import Path

import numpy as np
import pytest

import rmgym
from rmgym.agents import AgentSet
from rmgym.sweeps import plan
from rmgym.sweeps.suites import Place, Suite, load_suite

SCENARIOS = {
    "usual": "single-leg",
    "tight": {"scenario": "single-leg", "capacity": 8},
    "stock": "NewsvendorExperts",
}
RIVALS = ["dlp:solves=50", "dp", "fcfs", "random"]
PLACES = {
    "usual": Place("seats", [*RIVALS, "emsr-b"], 1000),
    "tight": Place("seats", RIVALS, 2000),
    "stock": Place("stock", ["hedge:rate=8", "random"], 3000),
}
AGENTS = """
import rmgym

class Shy(rmgym.Agent):
    def act(self, view):
        if self.problem.capacities[0] == 8:
            raise RuntimeError("would score under 0")
        return view.fits
"""


@pytest.fixture(autouse=True)
def small_suite(monkeypatch):
    content = {"scenarios": SCENARIOS, "seeds": [0, 1, 2, 3, 4], "episodes": 40}
    monkeypatch.setattr(plan, "load_suite", lambda name: Suite(content, places=PLACES))


def ranks(track):
    return {rank.agent: rank for rank in track.ranks}


def test_exact_values_put_the_optimal_policy_first_and_decide_the_duel(tmp_path):
    seats, stock = rmgym.sweep("suite-v2", tmp_path, agents=["regret-parity"]).tracks
    assert list(ranks(seats))[:3] == ["best rival", "dp", "regret-parity"]
    assert set(ranks(seats)) == {
        "best rival",
        "dp",
        "regret-parity",
        "dlp (tuned)",
        "fcfs",
        "random",
    }
    assert ranks(seats)["dp"].gap == (0, 0)
    assert ranks(seats)["random"].score == (0, 0)
    duel = seats.duels[0]
    assert (duel.rival, duel.verdict, duel.is_exact) == ("dp", "loses", True)
    assert duel.difference == pytest.approx((1421.1873 - 1417.7317, 0), abs=1e-4)
    assert duel.rivals_regret == pytest.approx((1435.7676 - 1421.1873, 0), abs=1e-4)
    assert (stock.unranked, stock.duels) == ({"regret-parity": ["stock"]}, [])


def test_sampled_figures_are_those_of_evaluate_on_the_scenarios_own_seeds(tmp_path):
    (duel,) = (stock := rmgym.sweep("suite-v2", tmp_path, agents=["forecaster"]).tracks[1]).duels
    agents = ["forecaster", "hedge:rate=8", "random"]
    reports = [rmgym.evaluate("NewsvendorExperts", agents, 40, 3000 + seed) for seed in range(5)]
    ours, rival, chance = (-np.mean([each[a].value for each in reports]) for a in agents)
    assert (duel.verdict, duel.difference.mean) == ("wins", pytest.approx(ours - rival))
    assert ranks(stock)["forecaster"].score.mean == pytest.approx(100 * (1 - ours / chance))
    assert ranks(stock)["forecaster"].gap.mean == pytest.approx(100 * ours / chance)
    assert np.mean(ranks(stock)["forecaster"].gaps) == pytest.approx(100 * ours / chance)


def test_no_win_is_printed_where_a_stronger_rival_is_known(tmp_path, monkeypatch):
    content = {"scenarios": {"seasonal": "NewsvendorExperts"}, "episodes": 400}
    suite = Suite(content, places={"seasonal": PLACES["stock"]})
    monkeypatch.setattr(plan, "load_suite", lambda name: suite)
    board = rmgym.sweep("suite-v2", tmp_path, agents=["forecaster"]).to_markdown()
    assert "| seasonal | forecaster | ahead |" in board
    assert "Stronger rivals are known than this suite's: kalman:jumps=true on seasonal." in board


def test_an_agent_that_fails_anywhere_in_a_track_is_not_ranked(run_cli):
    Path("shy_agents.py").write_text(AGENTS)
    status, out, _ = run_cli("sweep", "suite-v2", "--agents", "shy_agents:Shy")
    assert status == 1
    assert "shy_agents:Shy is not ranked, since it lacks a result on tight." in out
    assert "usual: dlp:solves=50" in out
    assert run_cli("sweep", "sweeps/suite-v2")[:2] == (1, out)
    seats = json.loads(run_cli("sweep", "sweeps/suite-v2", "--json")[1])["tracks"][0]
    assert "shy_agents:Shy" not in [rank["agent"] for rank in seats["ranks"]]
    assert Path("sweeps/suite-v2/profiles.png").read_bytes()[:4] == b"\x89PNG"
    assert "## Seats" in Path("sweeps/suite-v2/leaderboard.md").read_text()


@pytest.mark.parametrize("lost", ["usual-fr-3", "usual-baselines-3"])
def test_one_missing_seed_takes_a_scenario_away(tmp_path, lost):
    rmgym.sweep("suite-v2", tmp_path, agents=["fr"])
    next(tmp_path.glob(f"cells/{lost}-*")).unlink()
    results = rmgym.Sweep(tmp_path)
    assert results.tracks[0].unranked == {"fr": ["usual"]}
    assert [duel.scenario for duel in results.tracks[0].duels] == ["tight"]
    assert "it has not been run" in results.to_markdown()


@pytest.mark.parametrize("episodes", [1, 7, 73])
def test_with_one_seed_the_means_are_over_all_its_episodes(tmp_path, episodes):
    results = rmgym.sweep("suite-v2", tmp_path, agents=["quantile"], seeds=[0], episodes=episodes)
    played = rmgym.evaluate("NewsvendorExperts", "quantile", episodes, 3000)["quantile"]
    assert results.tracks[1].duels[0].regret.mean == pytest.approx(played.regret.mean())
    assert "leaves out the luck of training" in results.to_markdown()
    assert results.name == "suite-v2-changed"


def test_no_score_is_made_up_where_random_play_is_perfect(tmp_path, monkeypatch):
    market = {"env": "TradingCycles", "preferences": {"kind": "uniform", "agents": 1}}
    content = {"scenarios": {"one": market}, "episodes": 3}
    suite = Suite(content, places={"one": Place("houses", ["max-welfare", "random"], 0)})
    monkeypatch.setattr(plan, "load_suite", lambda name: suite)
    results = rmgym.sweep("suite-v2", tmp_path)
    assert [row.score for row in results.rows] == [None, None]
    assert "No one is ranked" in str(results)


def test_the_suite_has_seven_tracks_whose_scenarios_share_no_seed(monkeypatch):
    monkeypatch.setattr(plan, "load_suite", load_suite)
    jobs = plan.load_plan("suite-v2", {"agents": ["baselines"]}).jobs
    assert len({cell.family for cell in jobs}) == 7
    assert len({job.seed for job in jobs.values()}) == len(jobs) == 100
    assert all(job.scenario.episode_names is None for job in jobs.values())
    quick = plan.load_plan("suite-v2-quick", {"agents": ["fcfs"]})
    assert (quick.name, len(quick.jobs)) == ("suite-v2-quick", 40)
    with pytest.raises(rmgym.InputError, match="cannot be replaced"):
        plan.load_plan("suite-v2", {"scenarios": ["single-leg"]})


@pytest.mark.slow
def test_the_suites_rivals_apply_and_no_scenario_repeats_an_episode(monkeypatch):
    monkeypatch.setattr(plan, "load_suite", load_suite)
    for job in plan.load_plan("suite-v2-quick", {"agents": ["baselines"]}).jobs.values():
        assert AgentSet(job.scenario.task.problem, job.baselines).baselines == job.baselines
        assert len(set(rmgym.evaluate(job.scenario, "random", 30).hindsight)) > 1
