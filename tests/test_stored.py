"""What a release has promised: its seeded episodes, and the files that users have stored with it.

Nothing in tests/stored may change. A new id or kind of demand gets its episodes by running this
file, which only adds. A new version of a format gets a new file beside the old.
"""

import json
import shutil
from pathlib import Path
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
from cases import (
    ASSORTMENT,
    CANCELLING,
    CHOICE_MIXTURE,
    DEMANDS,
    EXPONENTIAL,
    LEG,
    LINEAR,
    LOG,
    NETWORK,
    OVERBOOKING,
    OWN_FARES,
    PRICE_RANGE,
    PRICING,
    SHOP,
    SINGLE_LEG,
    SMALL_SET,
    STAGES,
    TRIANGLE,
    UNCERTAIN,
    mixture,
)
from gymnasium.envs.registration import EnvSpec
from gymnasium.spaces import flatten

import rmgym
from rmgym.core.streams import EVALUATION_SEED
from rmgym.envs import TASKS
from rmgym.scenarios import built_in_scenarios, load_scenario
from rmgym.sweeps.plan import load_plan

STORED = Path(__file__).parent / "stored"
EPISODES = json.loads((STORED / "episodes.json").read_text())
EPISODES |= json.loads((STORED / "episodes-bus-lines.json").read_text())
EPISODES |= json.loads((STORED / "episodes-new-tracks.json").read_text())
#: Episodes that were wrong as released. "request" had a unit of money where no demand would pay.
CORRECTED = json.loads((STORED / "episodes-corrected.json").read_text())
#: Logs whose stays were split between weeks, so that hindsight could sell half of one.
WHOLE_STAYS = json.loads((STORED / "episodes-whole-stays.json").read_text())
#: These were stored when an environment played all of its data by default.
ON_ALL_DATA = {
    LOG: {"part": "all"},
    "log cancelling": {"part": "all"},
    "protection samples": {"demand.part": "all"},
}
IDS = [env_id for env_id, spec in gym.registry.items() if spec.namespace == "rmgym"]
SUITES = {
    f"suite-v3 {cell.scenario}": job.scenario
    for cell, job in load_plan("suite-v3", {"agents": ["random"]}).jobs.items()
}
# The earlier suites are withdrawn, but their scenarios' episodes must still be as they were.
SUITES |= {
    cell.scenario: job.scenario
    for cell, job in load_plan(
        {"scenarios": json.loads((STORED / "earlier-suites.json").read_text())}, {}
    ).jobs.items()
}


def read(path):
    return json.loads(path.read_text())


def holds_all(new, stored):
    """A later format may add keys, and has another version."""
    if isinstance(stored, dict):
        return all(holds_all(new[key], each) for key, each in stored.items() if key != "version")
    if isinstance(stored, list) and stored and isinstance(stored[0], dict):
        return all(holds_all(*pair) for pair in zip(new, stored, strict=True))
    return new == stored


def action_at(turn, space):
    if isinstance(space, gym.spaces.MultiBinary):
        return turn * np.arange(1, space.n + 1) % 1 < 0.5
    return np.array([2 * turn - 1]) if space.shape else int(turn * space.n)


def episodes_of(scenario):
    """Sums up two episodes under fixed actions, with weights by which order counts too."""
    env, figures = rmgym.make(scenario, reward="regret"), []
    space = env.observation_space
    for seed in (7, None):
        observation, _ = env.reset(seed=seed)
        seen, paid, step, ended = flatten(space, observation).astype(float), 0.0, 0, False
        while not ended:
            step += 1
            turn = step * 0.618033988749895 % 1
            observation, reward, ended, _, info = env.step(action_at(turn, env.action_space))
            seen, paid = seen + turn * flatten(space, observation), paid + turn * reward
        weights = 1 + np.arange(len(seen)) % 7
        figures += [step, len(seen), float(seen @ weights), paid, info["value"], info["hindsight"]]
    return figures


def scenarios_to_store():
    newsvendor = {"env": "rmgym/NewsvendorExperts-v0", "underage": 3, "overage": 2}
    series = {"kind": "series", "range": [0, 9], "demand": [k * k % 10 for k in range(40)]}
    samples = {"kind": "samples", "rows": [[50, 20, 30, 10], [70, 40, 10, 30]], "independent": True}
    return (
        {name: name for name in [*IDS, *built_in_scenarios()] if name not in ("hub-16", "hub-50")}
        | {f"leg {kind}": {"env": SINGLE_LEG, **LEG, "demand": d} for kind, d in DEMANDS.items()}
        | {
            f"network {kind}": {"env": NETWORK, **TRIANGLE, "demand": d}
            for kind, d in DEMANDS.items()
        }
        | {f"leg {kind}": {"env": SINGLE_LEG, **LEG, "demand": d} for kind, d in UNCERTAIN.items()}
        | {
            "guarantee": {"env": SINGLE_LEG, "guarantee": "best", "scale": 0.8},
            "guarantee divisible": {"env": SINGLE_LEG, "guarantee": 0.6, "divisible": True},
            "own fares mixture": {"env": "rmgym/BidPrice-v0", "demand": OWN_FARES},
            "protection mixture": {"env": "rmgym/ProtectionLevels-v0", "demand": STAGES},
            "rising fares": {
                "env": "rmgym/BidPrice-v0",
                "divisible": True,
                "demand": {"kind": "rising"},
            },
            "protection samples": {"env": "rmgym/ProtectionLevels-v0", "demand": samples},
            "newsvendor adversary": newsvendor | {"demand": {"kind": "adversary"}},
            "newsvendor series": newsvendor | {"horizon": 5, "demand": series},
            "trading groups": {"env": "rmgym/TradingCycles-v0", "groups": [[1, 2, 5], [0, 7]]},
            "log resampled": {"env": "rmgym/BookingLog-v0", "part": "train"},
            "log cancelling": {"env": LOG, "file": "cancelled-stays.csv", **CANCELLING},
            "overbooking network": {"env": OVERBOOKING, **TRIANGLE, "demand": DEMANDS["poisson"]},
            "assortment mixture": {"env": ASSORTMENT, **SHOP, "demand": CHOICE_MIXTURE},
            "pricing curves": {
                "env": PRICING,
                **PRICE_RANGE,
                "demand": mixture(LINEAR, EXPONENTIAL),
            },
        }
        | {
            f"{name} {kind}": scenario | {"observation": kind}
            for kind in ("request", "graph")
            for name, scenario in {
                "uncertain network": {"env": NETWORK, **TRIANGLE, "demand": UNCERTAIN["both"]},
                "log": {"env": LOG, "part": "train"},
            }.items()
        }
        | {f"generated {name}": {"generator": name} for name in ("line", "random-network", "leg")}
        | {
            "instances for training": SMALL_SET | {"part": "train"},
            "hidden state": {
                "env": SINGLE_LEG,
                **LEG,
                "demand": DEMANDS["markov"] | {"hidden": True},
            },
        }
        | dict.fromkeys(SUITES)
    )


def scenario_of(name, stored):
    if stored and "file" in stored:
        return stored | {"file": str(STORED / stored["file"])}
    return SUITES[name] if stored is None else stored


@pytest.mark.parametrize("name", WHOLE_STAYS)
def test_seeded_episodes_of_whole_stays_are_as_they_were(name):
    scenario = load_scenario(scenario_of(name, EPISODES[name]["scenario"]), ON_ALL_DATA.get(name))
    assert episodes_of(scenario) == pytest.approx(WHOLE_STAYS[name], rel=1e-6, abs=1e-6)


@pytest.mark.usefixtures("split_stays")  # to show that nothing else about logs has changed
@pytest.mark.parametrize("name", EPISODES)
def test_seeded_episodes_are_as_they_were(name):
    scenario = load_scenario(scenario_of(name, EPISODES[name]["scenario"]), ON_ALL_DATA.get(name))
    figures, stored = episodes_of(scenario), CORRECTED.get(name, EPISODES[name])
    # The last bit of a logarithm differs between machines, and observations are single floats.
    assert figures == pytest.approx(stored["figures"], rel=1e-6, abs=1e-6)


def test_every_id_and_every_scenario_of_a_suite_has_its_episodes():
    assert scenarios_to_store().keys() <= EPISODES.keys()


@pytest.mark.usefixtures("split_stays")
@pytest.mark.parametrize("path", sorted(STORED.glob("report-*.json")), ids=lambda path: path.stem)
def test_a_stored_report_opens_whole_and_its_scenario_replays(path):
    content, report = json.loads(path.read_text()), rmgym.Report.from_json(path.read_text())
    again = json.loads(report.to_json())
    for agent, stored in zip(again["agents"], content["agents"], strict=True):
        regret, expected = agent.pop("summary")["regret"], stored.pop("summary")["regret"]
        if report.episode_names:  # the stored margin took the weeks as independent
            assert regret.pop("margin") > expected.pop("margin")
        assert regret == pytest.approx(expected)
    assert holds_all(again, content)
    assert report.to_html().count("<img") >= 3
    replay = rmgym.evaluate(report.scenario, list(report), len(report.hindsight), report.seed)
    for label in set(report) - {"cdlp"}:  # whose ties then turned on the machine's BLAS kernel
        assert replay[label].regret == pytest.approx(report[label].regret, abs=1e-9)


@pytest.mark.parametrize(("name", "trained"), [("sweep-v1", 7), ("tracked-sweep-v1", 2)])
def test_a_stored_sweep_opens_and_its_runs_play_as_they_did(name, trained):
    sweep = rmgym.Sweep(STORED / name)
    expected = read(STORED / f"{name}-summary.json")["rows"]
    assert not sweep.failures
    rows = {(row["scenario"], row["agent"]): row for row in json.loads(sweep.to_json())["rows"]}
    assert len(rows) == len(expected)
    for stored in expected:
        row = rows[stored["scenario"], stored["agent"]]
        for key in ("family", "seeds", "regret", "score"):
            assert row[key] == pytest.approx(stored[key]), key
    assert ("too weak" in str(sweep)) == (name == "tracked-sweep-v1")
    runs = sorted((sweep.folder / "runs").iterdir())
    assert len(runs) == trained
    for run in runs:
        cell = rmgym.Report.from_json((sweep.folder / "cells" / f"{run.name}.json").read_text())
        replay = rmgym.evaluate(run / "scenario.json", {"run": run}, 4, cell.seed, exact=False)
        assert replay["run"].value == pytest.approx(cell[cell.best].value, rel=1e-4)
        assert load_scenario(run / "scenario.json").to_dict() == cell.scenario


def test_a_stored_sweep_with_shipped_rivals_opens_whole():
    opened = json.loads(rmgym.Sweep(STORED / "sweep-v2").to_json())
    stored = read(STORED / "sweep-v2-summary.json")
    assert opened.keys() == stored.keys() - {"standings"}  # which was empty
    assert_has_the_rows(opened, stored)
    assert [x["verdict"] for x in opened["tracks"][0]["duels"]] == ["loses"] * 2


def assert_has_the_rows(opened, stored):
    for row, expected in zip(opened["rows"], stored["rows"], strict=True):
        if "verdict" in expected:  # each scenario had one, with an interval that allowed for all
            del expected["verdict"]
            assert row.pop("behind_margin") <= expected.pop("behind_margin")
        assert {key: row[key] for key in expected} == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", ["sweep-v3", "sweep-v4"])
def test_a_stored_sweep_with_luck_opens_whole(name):
    opened = json.loads(rmgym.Sweep(STORED / name).to_json())
    assert_has_the_rows(opened, read(STORED / f"{name}-summary.json"))


def test_a_stored_sweep_has_its_curves():
    assert len(rmgym.Sweep(STORED / "sweep-v4").plot().axes) == 2


def test_a_stored_run_in_wrappers_plays_as_it_did():
    run = STORED / "wrapped-run-v3"
    stored = rmgym.Report.from_json((run / "report.json").read_text())
    env = gym.wrappers.FrameStackObservation(rmgym.make("single-leg"), 2)
    replay = rmgym.evaluate(env, {"it": run}, len(stored.hindsight), stored.seed)
    assert replay["it"].value.tolist() == stored["ppo"].value.tolist()
    assert rmgym.Run(run).history.seconds.notna().all()
    assert rmgym.Run(STORED / "rows-run-v1").history.seconds.isna().all()


def test_a_stored_report_of_a_methods_seeds_opens_whole():
    text = (STORED / "seeds-report-v3.json").read_text()
    report = rmgym.Report.from_json(text)
    stored = json.loads(text)["agents"][0]
    assert report["method"].seed_values == stored["seed_values"]
    assert report["method"].luck.tolist() == stored["luck"]
    assert report.summary("method").value._asdict() == pytest.approx(stored["summary"]["value"])


def test_a_stored_sweep_is_played_again_on_episodes_apart_from_trainings(tmp_path):
    folder = shutil.copytree(STORED / "sweep-v1", tmp_path / "sweep")
    sweep = rmgym.sweep(
        {"scenarios": {"leg": "single-leg"}, "agents": ["random"], "episodes": 4}, folder
    )
    assert sweep.report("leg", "random", 0).seed == EVALUATION_SEED
    assert len((folder / "results.csv").read_text().splitlines()) == 1 + len(sweep.rows)


def test_a_stored_model_opens_in_stable_baselines():
    from stable_baselines3 import PPO

    (run,) = (STORED / "sweep-v1" / "runs").glob("leg-ppo-*")
    report = rmgym.evaluate("single-leg", {"run": run, "zip": PPO.load(run / "model.zip")}, 20)
    assert report["zip"].value.tolist() == report["run"].value.tolist()


def test_a_stored_run_on_many_instances_plays_them_and_any_network_as_it_did():
    run = STORED / "rows-run-v1"
    stored = rmgym.Report.from_json((run / "report.json").read_text())
    replay = rmgym.evaluate(run / "scenario.json", {"ppo": run}, len(stored.hindsight), 0)
    assert replay["ppo"].value == pytest.approx(stored["ppo"].value, rel=1e-4)
    assert rmgym.evaluate("triangle", [run, "fcfs"], 50, exact=False).best == str(run)


def test_a_stored_run_of_a_class_plays_as_it_did():
    run = STORED / "class-run-v2"  # it names its policy's classes by their modules
    stored = rmgym.Report.from_json((run / "report.json").read_text())["RecurrentPPO"]
    replay = rmgym.evaluate(run / "scenario.json", {"it": run}, len(stored.value), 0)["it"]
    assert replay.value.tolist() == stored.value.tolist()


def test_a_stored_checkpoint_resumes(tmp_path, capsys):
    folder = shutil.copytree(STORED / "stopped-run-v1", tmp_path / "run")
    before = read(folder / "run.json")
    rmgym.train("single-leg", "ppo:envs=8,layers=[4]", 2048, out=folder, evaluate=False)
    after = read(folder / "run.json")
    assert "Resuming" in capsys.readouterr().err
    assert (before["steps_done"], after["steps_done"]) == (1024, 2048)
    assert after["checks"][: len(before["checks"])] == before["checks"]


@pytest.mark.parametrize("stored", read(STORED / "specs-v0.json"), ids=lambda spec: spec["id"])
def test_a_stored_spec_makes_its_environment(stored):
    spec = EnvSpec.from_json(json.dumps(stored))
    expected = gym.make(spec.id, **spec.kwargs).reset(seed=3)[0].tolist()
    assert gym.make(spec).reset(seed=3)[0].tolist() == expected
    assert gym.make_vec(spec, 2).reset(seed=3)[0][0].tolist() == expected


def test_a_stored_variation_opens_whole():
    text = (STORED / "variation-v1.json").read_text()
    variation = rmgym.Variation.from_json(text)
    assert holds_all(json.loads(variation.to_json()), json.loads(text))
    assert "regret at scale" in variation.to_html()


def test_an_environment_written_from_the_manual_of_version_0_1_runs_after_the_changelogs_step():
    program = (STORED / "house-0.1.txt").read_text()
    with mock.patch.dict(gym.registry), mock.patch.dict(TASKS):
        exec(
            program.replace("reset(seed=0,", "reset(seed=report.seed,"),
            names := {"__name__": "house"},
        )
    assert names["report"]["patient"].value.mean() == pytest.approx(0.9, abs=0.02)


if __name__ == "__main__":
    for name, given in scenarios_to_store().items():
        if name not in EPISODES:
            figures = [float(f"{x:.9g}") for x in episodes_of(scenario_of(name, given))]
            EPISODES[name] = {"scenario": given, "figures": figures}
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in EPISODES.items())
    (STORED / "episodes.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
