"""What rmgym writes replaces no input and no earlier result, and gives away nothing of the user."""

import base64
import hashlib
import json
import os
import pickle
import re
import shutil
import tempfile
import zipfile
from pathlib import Path

import pytest
from cases import ROOT, TESTS

import rmgym

INN = ROOT / "rmgym/tasks/log/invented-inn.csv"
STORED_RUN = TESTS / "stored/stopped-run-v1"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (folder := tmp_path / "client-acme").mkdir()
    monkeypatch.chdir(folder)
    shutil.copy(INN, "bookings.csv")
    return folder


def test_no_result_is_saved_over_an_input():
    report = rmgym.evaluate(rmgym.make("bookings.csv", capacity=12), "fcfs")
    controls = rmgym.controls("bookings.csv", capacity=12, as_of="2024-02-05")
    for save in (report.save, report.save_decisions, controls.save):
        with pytest.raises(rmgym.InputError, match="nothing may write over it"):
            save(Path("..", "client-acme", "bookings.csv"))
    assert Path("bookings.csv").read_bytes() == INN.read_bytes()
    Path("set.json").write_text('{"generator": "leg", "instances": 2}')
    with pytest.raises(rmgym.InputError, match="nothing may write over it"):
        rmgym.instances("set.json")[0].save("set.json")


def test_a_file_that_rmgym_wrote_and_then_read_may_be_written_again():
    first, second = rmgym.instances("legs", 2)
    first.save("leg.json")
    rmgym.make("leg.json")
    second.save("leg.json")
    assert json.loads(Path("leg.json").read_text()) == second


@pytest.mark.parametrize("scenario", ["./legs", "legs", "legs/5.json"])
def test_a_report_replaces_no_scenario_file(run_cli, scenario):
    Path("legs").mkdir()
    Path("legs/5.json").write_text(text := '{"env": "SingleLeg", "capacity": 5}')
    status, out, _ = run_cli("evaluate", scenario, "--agents", "fcfs", "--out", "legs/5.json")
    assert (status, out, Path("legs/5.json").read_text()) == (2, "", text)


def test_default_names_are_numbered(run_cli):
    for agent in ("dp", "fcfs"):
        run_cli("collect", "single-leg", "--agent", agent, "--episodes", 2)
    assert sorted(map(str, Path().glob("*.npz"))) == ["dataset-2.npz", "dataset.npz"]
    pytest.importorskip("onnx")
    for _ in range(2):
        run_cli("export", STORED_RUN)
    assert sorted(map(str, Path().glob("*.onnx"))) == ["policy-2.onnx", "policy.onnx"]


def test_a_sweeps_default_folder_is_kept_for_plans_that_show_its_results():
    def folder_of(*agents):
        return rmgym.sweep({"scenarios": ["single-leg"], "agents": agents, "episodes": 2}).folder

    names = [folder_of(*agents).name for agents in (["dp"], ["dp", "dlp"], ["fcfs"], ["fcfs"])]
    assert names == ["sweep", "sweep", "sweep-2", "sweep-2"]
    assert set(rmgym.Sweep("sweeps/sweep").to_frame().agent) == {"dp", "dlp", "random"}


@pytest.mark.parametrize(
    "command",
    [
        "collect single-leg --agent dp --out data.npz",
        "collect single-leg --agent dp",
        "evaluate --out report.json",
        "controls --out table.csv",
        "audit --out worst",
        "export no-such-run",
        "reproduce zhang",
    ],
)
def test_a_place_that_cannot_be_written_is_refused_before_the_work(run_cli, monkeypatch, command):
    def refuse(**_):  # as the system would for anyone but root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    status, out, error = run_cli(*command.split())
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert "cannot be written: Permission denied" in error


def contents(path):
    """Gives all the bytes in a file, with those that are zipped or in base 64."""
    found = path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            found = b"".join(map(archive.read, archive.namelist()))
    pickles = re.findall(rb'":serialized:": "([^"]*)"', found)
    return b"".join([found, *map(base64.b64decode, pickles)]).replace(b"\0", b"")


def leaks(*secrets):
    files = [path for path in Path("out").rglob("*") if path.is_file()]
    assert files
    return [(path, each) for path in files for each in secrets if each.encode() in contents(path)]


def test_nothing_that_is_written_of_a_form_has_an_address(run_cli, home):
    os.chdir(home)
    objects = ["Kiln", "Loom", "Maps", "Robots"]
    rows = [f"pupil{k}@school.example,{objects[k % 4]},{objects[(k + 1) % 4]}" for k in range(6)]
    Path("choices.csv").write_text("\n".join(["Email,1st choice,2nd choice", *rows]))
    Path("out").mkdir()
    report = rmgym.evaluate("choices.csv", "random-priority", 5)
    for suffix in ("json", "html", "csv"):
        report.save(f"out/report.{suffix}")
    rmgym.collect("choices.csv", "random-priority", 2).save("out/data.npz")
    plan = {"scenarios": ["choices.csv"], "agents": ["random-priority"], "episodes": 5}
    rmgym.sweep(plan, "out/sweep")
    run_cli(
        "audit", "choices.csv", "--agents", "max-welfare", "--episodes", 20, "--out", "out/audit"
    )
    assert not leaks("pupil", "client-acme")
    assert report.decisions().person[3] == "pupil3@school.example"


@pytest.mark.slow
def test_nothing_that_is_written_of_a_log_or_a_run_has_a_folder(home, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(home / "out/minari"))
    log = {"env": "BookingLog", "file": str(home / "bookings.csv"), "capacity": 12}
    run = rmgym.train(log, "ppo:envs=2", 32, out=home / "out/run", agents="fcfs")
    agents = [str(home / "out/run"), home / "out/run/model.zip"]
    report = rmgym.evaluate(log, agents)
    variation = rmgym.evaluate(log, agents, vary={"file": [log["file"]]})
    for suffix in ("json", "html", "csv"):
        report.save(f"out/report.{suffix}")
        variation.save(f"out/variation.{suffix}")
    (data := rmgym.collect(log, agents[0], 2)).save("out/data.npz")
    data.to_minari("inn/ppo-v0")
    rmgym.export(run.folder, "out/policy.onnx", 2)
    rmgym.sweep({"scenarios": {"inn": log}, "agents": [*agents, "ppo:steps=32"]}, "out/sweep")
    assert not leaks("client-acme", str(ROOT))
    opened = rmgym.Report.from_json(Path("out/report.json").read_text())
    assert opened.files == {"bookings.csv": hashlib.sha256(INN.read_bytes()).hexdigest()}
    assert (
        rmgym.evaluate(opened.scenario, run)["ppo"].value.tolist()
        == opened[agents[0]].value.tolist()
    )


def test_runs_of_one_name_keep_labels_of_their_own(home):
    agents = {str(home / seed / "model.zip"): name for seed, name in (("a", "dp"), ("b", "fcfs"))}
    report = rmgym.evaluate("single-leg", agents, 5)
    opened = rmgym.Report.from_json(report.to_json())
    assert list(opened) == ["a/model.zip", "b/model.zip"]
    assert all(opened[label].value.tolist() == report[label].value.tolist() for label in agents)


class Marker:
    def __reduce__(self):
        return os.mkdir, ("pickle-was-run",)


@pytest.mark.parametrize("damage", ["none", "steps", "record"])
def test_a_runs_model_zip_never_runs_a_pickle(damage):
    pytest.importorskip("torch")
    shutil.copytree(STORED_RUN, "run")
    with zipfile.ZipFile("run/model.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    data = json.loads(members["data"])
    data["num_timesteps"] += damage == "steps"
    data["extra"] = {":serialized:": base64.b64encode(pickle.dumps(Marker())).decode()}
    with zipfile.ZipFile("run/model.zip", "w") as archive:
        for name, content in (members | {"data": json.dumps(data)}).items():
            archive.writestr(name, content)
    if damage == "record":
        Path("run/run.json").write_text("{")
    if damage == "none":
        rmgym.evaluate("single-leg", "run/model.zip", 1, exact=False)
    else:
        with pytest.raises(rmgym.InputError, match=r"run\.json"):
            rmgym.evaluate("single-leg", "run/model.zip", 1)
    assert not Path("pickle-was-run").exists()
