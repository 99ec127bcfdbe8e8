"""The published board is what the shipped results give, and it decides."""

import runpy

import pandas as pd
import pytest
from cases import ROOT

import rmgym


@pytest.mark.slow
def test_the_board_and_the_readme_are_those_of_the_shipped_results(tmp_path, public_data):
    pytest.importorskip("torch")
    results = rmgym.sweep("suite-v3", tmp_path, data=public_data)
    assert not results.failures
    for path, text in runpy.run_path(ROOT / "tools/publish_board.py")["pages"](results).items():
        assert path.read_text("utf-8") == text, f"run `make leaderboard` to renew {path.name}"
    published = pd.read_csv(ROOT / "docs/reference/results.csv")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "results.csv"), published)

    duels = [(track.name, duel) for track in results.tracks for duel in track.duels]
    assert sum(x.verdict == "undecided" for name, x in duels if name != "real bookings") <= 2
    for _, duel in duels:
        mean, margin = duel.percent
        sure = "wins" if mean < -margin else "loses" if mean > margin else "undecided"
        assert duel.verdict == ("level" if abs(mean) + margin <= 1 else sure)
