"""The published board agrees with its own intervals and its CSV, and the README with the board."""

import re
from collections import Counter

import pandas as pd
import pytest
from cases import ROOT

from rmgym.scenarios.suite import load_suite

BOARD = (ROOT / "docs/reference/leaderboard.md").read_text("utf-8")
RESULTS = pd.read_csv(ROOT / "docs/reference/results.csv")
README = (ROOT / "README.md").read_text("utf-8")
SAID = README.partition("\n## The benchmark\n")[2].partition("\n## ")[0].replace("−", "-")


def rows(page, heading):
    """Gives each row, by heading, of the tables that have this one."""
    for table in re.findall(r"(?:^\|.*\n)+", page.replace("\\", ""), re.MULTILINE):
        headings, _, *lines = (re.findall(r"\| *([^|]*?) *(?=\|)", x) for x in table.splitlines())
        if heading in headings:
            yield from (dict(zip(headings, line, strict=True)) for line in lines)


def numbers(cell):
    return [float(each) for each in cell.replace(",", "").rstrip("%").split(" ± ")]


DIFFERENCE = "difference (99.907%)"
DUELS = list(rows(BOARD, DIFFERENCE))


def test_every_verdict_follows_from_the_interval_printed_beside_it():
    assert sum(row["entry"] == "learner" for row in DUELS) == load_suite("suite-v3").verdicts
    for row in DUELS:
        mean, margin = numbers(row[DIFFERENCE])
        expected = "wins" if mean < -margin else "loses" if mean > margin else "undecided"
        assert row["verdict"].split(",")[0] == ("ties" if mean == margin == 0 else expected), row


def test_the_boards_differences_are_those_of_its_csv():
    entries = RESULTS[~RESULTS.is_baseline].set_index(["scenario", "agent"])
    for row in DUELS:
        mean, margin = numbers(row[DIFFERENCE])
        if row["scenario"] == "all 24":
            own = entries[entries.family == "published instances"].xs(row["entry"], level="agent")
            assert mean == pytest.approx(own.behind.mean(), abs=0.01 * max(margin, abs(mean)))
        else:
            own = entries.loc[row["scenario"], row["entry"]]
            exact = pytest.approx(
                (own.behind, own.behind_margin), abs=0.01 * max(margin, abs(mean))
            )
            assert (mean, margin) == exact


def counts(text):
    return Counter({word: int(count) for word, count in re.findall(r"([a-z]+) (\d+)", text)})


def test_the_opening_is_one_screen_and_counts_the_verdicts_below_it():
    opening = BOARD.partition("\n## ")[0]
    assert len(opening.splitlines()) <= 32
    assert not any("±" in "".join(row.values()) for row in rows(opening, "verdicts"))
    for entry in ("learner", "generalist"):
        own = Counter(row["verdict"].split(",")[0] for row in DUELS if row["entry"] == entry)
        by_track = [counts(x["verdicts"]) for x in rows(opening, "verdicts") if x["entry"] == entry]
        assert sum(by_track, Counter()) == own
        assert counts(re.search(rf"^- {entry}: (.*)", opening, re.MULTILINE)[1]) == own


def test_the_readme_says_what_the_board_shows():
    shown = {(row["track"], row["entry"]): row for row in rows(BOARD, "verdicts")}
    said = {
        (row["Track"].lower(), entry): row[f"`{entry}`"]
        for row in rows(SAID, "Track")
        for entry in ("learner", "generalist")
        if row[f"`{entry}`"] and row["Track"] != "All"
    }
    assert said == {
        key: f"""{row["regret over rival's"]}: {row["verdicts"]}""".removeprefix("-: ")
        for key, row in shown.items()
    }
    totals = re.findall(r"^- (?:learner|generalist): (.*)\.", BOARD, re.MULTILINE)
    assert f"| All | {' | '.join(totals)} |" in SAID


def test_the_readmes_words_on_the_benchmark_are_the_boards():
    prose = " ".join(SAID.rpartition("|")[2].split())
    assert ("Neither wins anywhere" in prose) == all(row["verdict"] != "wins" for row in DUELS)
    expected = [re.search(r"Up to (\d+) are made at once", BOARD)[1]]
    for entry in ("learner", "generalist"):
        means = [numbers(row[DIFFERENCE])[0] for row in DUELS if row["entry"] == entry]
        expected += [str(sum(mean > 0 for mean in means)), str(len(means))]
    hotels = rows(BOARD.partition("## Real bookings")[2], "training")
    expected += [row["regret over rival's"] for row in hotels if row["agent"] == "learner"]
    assert re.findall(r"-?\d[\d.]*(?: ± [\d.]+%)?(?<!\.)", prose) == expected
