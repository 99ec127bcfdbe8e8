"""Each study reproduces its paper, and a miss is told by the exit status."""

import json
from pathlib import Path

import pytest

from baselines.studies import ball_queyranne


@pytest.mark.parametrize(
    ("study", "flags", "checks"),
    [
        ("ball-queyranne", [], 20),
        ("lan", [], 15),
        ("lee-samples", ["--episodes", 5], 4),
        ("zhang", [], 64),
    ],
)
def test_a_study_reproduces_its_paper(run_cli, study, flags, checks):
    status, out, _ = run_cli("reproduce", study, "--json", *flags)
    verdicts = [
        check["holds"] for section in json.loads(out)["sections"] for check in section["checks"]
    ]
    assert (status, verdicts.count(True), verdicts.count(False)) == (0, checks, 0)
    (plot,) = Path("plots").iterdir()
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_a_miss_exits_1(run_cli, monkeypatch):
    monkeypatch.setitem(ball_queyranne._TABLE_1, 5, ("62.31", "0.69"))
    monkeypatch.setattr(ball_queyranne, "_AUDITED_SHARES", (0.5,))
    status, out, _ = run_cli("reproduce", "ball-queyranne")
    assert status == 1
    assert "MISSED: 19 of 20 checks hold" in out


def test_an_unknown_study(run_cli):
    status, _, err = run_cli("reproduce", "zang")
    assert status == 2
    assert "did you mean 'zhang'" in err
