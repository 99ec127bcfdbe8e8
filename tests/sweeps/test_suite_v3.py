"""suite-v3: its shipped rivals, its public data, and what an entry meets."""

import hashlib
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rmgym
from baselines.studies.topaloglu import PUBLISHED
from rmgym.scenarios.suite import checked_file, load_suite
from rmgym.sweeps import cells
from rmgym.sweeps.plan import load_plan
from rmgym.sweeps.store import LEARNED, shipped

QUICK, SUITE = "suite-v3-quick", load_suite("suite-v3")


def enter(folder, agents, track="guarantees", **options):
    return rmgym.sweep(QUICK, folder, track=track, agents=agents, **options)


def top_fare_only(observation):
    return observation[1] == 1


def test_no_two_scenarios_share_a_seed_and_no_rival_is_learned():
    places = SUITE.places.values()
    assert (len({place.track for place in places}), len(places)) == (12, 54)
    assert np.diff([place.first_seed for place in places]).min() >= 1000
    assert not any("generalist" in rival for place in places for rival in place.baselines)
    for name, place in SUITE.places.items():
        if place.published:
            assert place.published == [PUBLISHED[name].lagrangian_bound, PUBLISHED[name].lagrangian]


def test_the_hidden_scale_is_on_both_sides_and_its_optimum_is_the_bound(tmp_path):
    components = SUITE.content["scenarios"]["hidden-scale"]["demand"]["components"]
    scales = np.array([each["probabilities"] for each in components]) / 0.3
    assert scales == pytest.approx(np.tile(np.linspace(0.55, 1.45, 10), (2, 1)).T)
    results = enter(tmp_path, ["baselines"], "uncertain demand")
    assert {x.bound for x in results.rows if x.scenario == "hidden-scale"} == {"optimal policy"}
    # The recursion over the requests seen so far and the seats left.
    chances, value = 0.3 * scales[:, 0], np.zeros((51, 16))
    for period in reversed(range(50)):
        belief = stats.binom.pmf(np.arange(period + 1)[:, None], period, 2 * chances)
        chance = (belief @ chances / belief.sum(axis=1))[:, None]
        cost = np.diff(value[1:], prepend=-np.inf)
        asked = sum(value[1:] + np.maximum(fare - cost, 0) for fare in (100, 50))
        value = (1 - 2 * chance) * value[:-1] + chance * asked
    assert results.tracks[0].bounds["hidden-scale"]["optimal policy"] == pytest.approx(value[0, 15])


def test_only_the_entry_is_played_and_its_figures_are_those_of_evaluate(tmp_path, monkeypatch):
    played, outcome = [], cells._outcome
    monkeypatch.setattr(
        cells, "_outcome", lambda job, at: played.append(job.entry.label) or outcome(job, at)
    )
    results = enter(tmp_path, {"mine": top_fare_only})
    assert played == ["mine", "mine"]
    line = next(row for row in results.rows if row.agent == "mine")
    env, seed = rmgym.make("single-leg", guarantee="best"), SUITE.places[line.scenario].first_seed
    report = rmgym.evaluate(env, {"mine": top_fare_only, "dp": "dp"}, 250, seed)
    assert (line.scenario, line.rival) == ("best-guarantee", "dp")
    assert line.behind.mean == pytest.approx(report.difference("dp", "mine").mean)
    assert line.regret.mean == pytest.approx(report["dp"].exact_regret + line.behind.mean)
    assert line.seconds_an_episode > 0
    assert results.report(line.scenario, "baselines", 0) is None
    assert (
        str(results).splitlines()[2]
        == "Verdicts against the best rival, one for each track. mine: loses on 1."
    )
    assert f"version {rmgym.__version__}, {QUICK}." in results.to_markdown()
    assert str(rmgym.Sweep(tmp_path)) == str(results)
    assert len((tmp_path / "results.csv").read_text().splitlines()) == 1 + len(results.rows)
    assert json.loads(results.to_json())["tracks"][0]["duels"][0]["verdict"] == "loses"


def figures(results):
    return results.to_frame().set_index(["scenario", "agent"])[["regret", "regret_margin"]]


def assert_recomputes_to_the_same(folder, track, **options):
    packed = enter(folder, ["baselines"], track, **options)
    played = enter(folder, ["baselines"], track, recompute=True, **options)
    assert ["came with rmgym" in x.to_markdown() for x in (packed, played)] == [True, False]
    expected = figures(packed).drop(list(LEARNED), level="agent", errors="ignore")
    assert figures(played).loc[expected.index].to_numpy() == pytest.approx(
        expected.to_numpy(), rel=1e-6, abs=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize("track", ["guarantees", "overbooking", "allocation"])
def test_a_flag_recomputes_what_was_shipped(tmp_path, track):
    assert_recomputes_to_the_same(tmp_path, track)


@pytest.mark.slow
def test_the_hotels_rivals_recompute_to_what_was_shipped(tmp_path, public_data):
    assert_recomputes_to_the_same(tmp_path, "real bookings", data=public_data)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "seed", "rival"),
    [
        ("hub-4", 4, "bayes"),
        ("hidden-scale", 3, "dp"),
        ("price-mixture", 2, "qmdp"),
        ("switching", 1, "kalman:jumps=true"),
        ("lines", 3, "bayes"),
        ("long-bus-line", 2, "leg-groups"),
        ("scarce-objects", 1, "serial-dictatorship"),
        ("hub-4-uncertain", 1, "generalist"),
        ("rm_200_4_1.2_8.0", 2, "mean-field:solves=50,bins=6"),
    ],
)
def test_a_sample_of_the_whole_suites_rivals_is_as_shipped(request, scenario, seed, rival):
    place = SUITE.places[scenario]
    data = request.getfixturevalue("public_data") if place.data else None
    jobs = load_plan("suite-v3", {"agents": ["baselines"]}, place.track, data).jobs
    ((cell, job),) = [x for x in jobs.items() if (x[0].scenario, x[0].seed) == (scenario, seed)]
    owner = rival if rival in LEARNED else "baselines"
    packed = shipped(owner, cell.scenario, job.seed, job.episodes).summary
    played = cells.summary_of(rmgym.evaluate(job.scenario, [rival], job.episodes, job.seed), {})
    assert played.hindsight == pytest.approx(packed.hindsight)
    assert played.agents[rival].regrets == pytest.approx(packed.agents[rival].regrets)
    assert played.agents[rival].less_luck == pytest.approx(packed.agents[rival].less_luck)


@pytest.mark.parametrize("name", ["suite-v3", QUICK])
def test_every_cell_of_rivals_is_shipped(name):
    suite = load_suite(name)
    for scenario, place in suite.places.items():
        for seed in suite.content["seeds"]:
            episodes = place.episodes or suite.content["episodes"]
            own = scenario, place.first_seed + seed, episodes
            assert list(shipped("baselines", *own).summary.agents) == place.baselines, scenario
            assert shipped("learner", *own).curve
            assert all(shipped(agent, *own) for agent in LEARNED)


def test_an_entry_is_paired_with_the_learner_at_no_cost(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "train", None)
    results = enter(tmp_path, {"mine": top_fare_only})
    assert results.difference("mine", "learner").verdict.tolist() == ["loses"]
    assert [duel.agent for duel in results.tracks[0].duels] == ["mine"]
    assert (results.not_applicable, results.training_seconds, results.notes) == ({}, {}, [])
    assert len(results.plot("learning").axes) == 2


@pytest.mark.slow
def test_the_learner_trains_to_about_what_was_shipped(tmp_path):
    packed, played = (
        figures(enter(tmp_path, ["learner"], recompute=flag)).xs("learner", level="agent").regret
        for flag in (False, True)
    )
    assert played.to_numpy() == pytest.approx(packed.to_numpy(), rel=0.05)


def test_on_other_episodes_the_rivals_are_played(tmp_path):
    results = enter(tmp_path, ["fcfs"], episodes=3)
    assert results.report("best-guarantee", "baselines", 0) is not None
    assert results.name == f"{QUICK}-changed"


def test_an_entry_that_met_other_episodes_than_the_rivals_has_no_result(tmp_path):
    enter(tmp_path, ["fcfs"])
    (path,) = tmp_path.glob("cells/best-guarantee-baselines-*.json")
    content = json.loads(path.read_text())
    content["cell"]["summary"]["hindsight"][3] += 2
    path.write_text(json.dumps(content))
    results = rmgym.Sweep(tmp_path)
    assert "--recompute" in results.failures["best-guarantee", "fcfs", 0]
    assert results.tracks[0].unranked == {"fcfs": ["best-guarantee"]}


@pytest.mark.parametrize("damage", ["", "[]", '{"cell": {"summary": {"agents": {"dp": {}}}}}'])
def test_a_damaged_cell_of_shipped_rivals_is_written_again(tmp_path, damage):
    expected = str(enter(tmp_path, ["baselines"]))
    next(tmp_path.glob("cells/*.json")).write_text(damage)
    assert "damaged" in str(rmgym.Sweep(tmp_path))
    assert str(enter(tmp_path, ["baselines"])) == expected


def test_an_entry_is_trained_once_on_the_stated_instances_unless_it_says_otherwise():
    agents = {
        "stated": "learner",
        "own": {"algo": "learner", "train_on": "networks"},
        "each": {"algo": "learner", "train_on": False},
        "fixed": "generalist",
    }
    plan = load_plan("suite-v3", {"agents": agents}, "generalisation")
    assert plan.rules.trained_on == {
        "generalisation": {"stated": "airlines", "own": "networks", "each": "each scenario"}
        | {"learner": "airlines"}
    }
    assert len({cell for cell, _ in plan.trainings.values()}) == 2 * 5
    assert {job.scenario.task.part for job in plan.jobs.values()} == {"test"}


def test_without_the_data_two_tracks_are_left_out_and_say_how_to_get_it(run_cli):
    plan = load_plan(QUICK, {"agents": ["baselines"]})
    assert len({cell.family for cell in plan.jobs}) == 10
    assert [note.count("--data DATA") for note in plan.rules.notes] == [1, 1]
    status, _, error = run_cli("sweep", QUICK, "--track", "real bookings")
    assert (status, "doi:10.1016/j.dib.2018.11.126" in " ".join(error.split())) == (2, True)
    assert "should be a folder" in run_cli("sweep", QUICK, "--data", "nowhere")[2]


def test_a_file_is_known_by_its_digest_whether_zipped_or_saved_on_windows(tmp_path):
    name, digest = "hotel/a.csv", hashlib.sha256(b"a\nb\n").hexdigest()
    (tmp_path / "hotel").mkdir()
    with pytest.raises(rmgym.InputError, match="is missing; put in DATA/hotel"):
        checked_file(tmp_path, name, digest)
    Path(tmp_path, f"{name}.zip").write_text("no zip")
    with pytest.raises(rmgym.InputError, match="is not a zip"):
        checked_file(tmp_path, name, digest)
    with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
        archive.writestr("a.csv", "a\nb\n")
    assert checked_file(tmp_path, name, digest).suffix == ".zip"
    (tmp_path / name).write_bytes(b"a\r\nb\r\n")
    assert checked_file(tmp_path, name, digest).suffix == ".csv"
    (tmp_path / name).write_bytes(b"a\nc\n")
    with pytest.raises(rmgym.InputError, match=r"a\.csv: is not the suite's file"):
        checked_file(tmp_path, name, digest)


@pytest.mark.slow
def test_the_published_instances_show_his_figures_and_refuse_an_edited_file(tmp_path, public_data):
    shutil.copytree(public_data / "topaloglu", tmp_path / "topaloglu")
    results = enter(tmp_path / "s", ["fcfs"], "published instances", data=tmp_path)
    assert "| 20,439 |" in results.to_markdown()
    assert [duel.verdict for duel in results.tracks[0].duels] == ["loses"]
    path = tmp_path / "topaloglu" / "rm_200_5_1.2_4.0.txt"
    path.chmod(0o644)
    path.write_text(path.read_text().replace("200", "201", 1))
    with pytest.raises(rmgym.InputError, match="is not the suite's file"):
        enter(tmp_path / "s", ["fcfs"], "published instances", data=tmp_path)


@pytest.mark.parametrize("agent", ["cdlp:solves=200", "decomposition"])
def test_the_rivals_that_rest_on_a_degenerate_lp_play_as_they_were_shipped(agent):
    regrets = shipped("baselines", "small-network", 213000, 100).summary.agents[agent].regrets
    played = rmgym.evaluate("small-network", agent, 100, 213000, exact=False)[agent].regret
    assert played.reshape(10, 10).mean(axis=1) == pytest.approx(regrets)


@pytest.mark.parametrize("name", ["suite-v1", "suite-v2", "suite-v2-quick"])
def test_a_withdrawn_suite_says_what_to_use(run_cli, name):
    status, _, error = run_cli("sweep", name)
    assert (status, "too weak" in error, "use suite-v3" in error) == (2, True, True)


def test_track_may_be_repeated(run_cli):
    flags = "--track", "guarantees", "--track", "overbooking", "--agents", "fcfs", "--json"
    tracks = json.loads(run_cli("sweep", QUICK, *flags)[1])["tracks"]
    assert [track["name"] for track in tracks] == ["guarantees", "overbooking"]
