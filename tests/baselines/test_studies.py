"""Each study reproduces its paper, and a miss is told by the exit status."""

import json
import shutil
from pathlib import Path

import pytest

from baselines.studies import ball_queyranne, bumpensanti_wang, robustness


@pytest.mark.parametrize(
    ("study", "flags", "checks"),
    [
        ("ball-queyranne", [], 32),
        ("lan", [], 22),
        ("lee-equivalence", ["--episodes", 5], 21),
        ("lee-experts", ["--episodes", 5], 6),
        ("lee-samples", ["--episodes", 5], 8),
        ("zhang", [], 64),
    ],
)
@pytest.mark.slow
def test_a_study_reproduces_its_paper(run_cli, study, flags, checks):
    status, out, _ = run_cli("reproduce", study, "--json", *flags)
    verdicts = [
        check["holds"] for section in json.loads(out)["sections"] for check in section["checks"]
    ]
    assert (status, verdicts.count(True), verdicts.count(False)) == (0, checks, 0)
    assert {plot.read_bytes()[:4] for plot in Path("plots").iterdir()} == {b"\x89PNG"}


@pytest.mark.slow
def test_the_robustness_study_on_a_smaller_scale(run_cli, monkeypatch):
    monkeypatch.setattr(robustness, "TRAINED_RATIOS", [2 / 3])
    monkeypatch.setattr(robustness, "RATIOS", [0, 2 / 3])
    monkeypatch.setattr(robustness, "SCALES", [0.4, 1.0])
    status, out, _ = run_cli("reproduce", "robustness", "--episodes", 1000)
    assert (status, out.splitlines()[-1]) == (0, "Confirmed: 16 of 16 checks hold.")
    assert len(list(Path("plots").iterdir())) == 2


@pytest.mark.slow
def test_a_miss_exits_1(run_cli, monkeypatch):
    monkeypatch.setitem(ball_queyranne._TABLE_1, 5, "62.31 0.69")
    monkeypatch.setattr(ball_queyranne, "_FARE_RATIOS", (0.5,))
    status, out, _ = run_cli("reproduce", "ball-queyranne")
    assert status == 1
    assert "MISSED: 31 of 32 checks hold" in out


def test_an_unknown_study(run_cli):
    status, _, err = run_cli("reproduce", "zang")
    assert status == 2
    assert "did you mean 'zhang'" in err


def smaller_horizons(monkeypatch):
    monkeypatch.setattr(bumpensanti_wang, "_HORIZONS", (100, 1000))
    monkeypatch.setattr(bumpensanti_wang, "_LONG_HORIZON", 500)


@pytest.mark.slow
def test_bumpensanti_and_wangs_study_on_a_smaller_scale(run_cli, monkeypatch):
    smaller_horizons(monkeypatch)
    _, out, _ = run_cli("reproduce", "bumpensanti-wang", "--json", "--episodes", 400)
    growth = json.loads(out)["sections"][0]["checks"]
    degenerate = {check["what"]: check["holds"] for check in growth if "2, b = 1:" in check["what"]}
    assert list(degenerate.values()) == [True] * 5
    assert len(list(Path("plots").iterdir())) == 5


@pytest.mark.slow
def test_topaloglus_study_on_one_instance(run_cli, public_data):
    shutil.copy(public_data / "topaloglu" / "rm_200_4_1.6_8.0.txt", ".")
    status, out, _ = run_cli("reproduce", "topaloglu", ".", "--episodes", 2000)
    assert status == 0
    assert "3 of 3 checks hold" in out


@pytest.mark.parametrize("folder", [[], ["."]])
def test_topaloglus_study_asks_for_his_files(run_cli, folder):
    status, _, err = run_cli("reproduce", "topaloglu", *folder)
    assert status == 2
    assert "Topaloglu's" in err
