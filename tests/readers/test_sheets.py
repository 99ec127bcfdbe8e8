"""Sheets of preferences: each proves its shape, or is asked about."""

from pathlib import Path

import numpy as np
import pytest
from asked import asked, pasting
from scipy.optimize import linear_sum_assignment

import rmgym
from rmgym.scenarios import load_scenario


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="form.csv"):
    Path(name).write_text(text.replace(" / ", "\n"), "utf-8")
    return name


def rankings_of(scenario):
    told = scenario.to_dict()["preferences"]
    return ["".join(told["names"][item] for item in ranking) for ranking in told["rankings"]]


def hindsight(scenario):
    return rmgym.evaluate(scenario, "max-welfare", 1, exact=False).hindsight[0]


@pytest.mark.parametrize(
    ("text", "rankings"),
    [
        ("Name,Choice 1,Choice 2,, / a1,K,L,, / a2,K,L,M,T / a3,L,K,T,M", ["KL", "KLMT", "LKTM"]),
        ("a1,T,L / a2,K,M / a3,L,K", ["TL", "KM", "LK"]),
        ("a1,2,K,L / a2,1,K,M / a3,2,L,K", ["KL", "KM", "LK"]),
        ("Name,Day_1,Day_2,Eve_1,Eve_2 / a1,K,L,C,D / a2,L,K,D,C", ["KL", "LK"]),
        ('Name,Order / a1,"3,1,2" / a2,"3,2,1" / a3,"1,4"', ["312", "321", "14"]),
        ("Name,Order them / a1,K;L;M; / a2,M;K;L;", ["KLM", "MKL"]),
        ("Name,X,Y,Z / a1,No,Love it,OK / a2,Love it,No,No / a3,No,No,OK", ["YZ", "X", "Z"]),
        ("Name,X,Y,Z / a1,9,0,4 / a2,2,7,8", ["XZ", "ZYX"]),
        ("Name,1st,2nd / a1,K,L / a2,L,M / A1,M,K", ["LM", "MK"]),
    ],
)
def test_a_shape_that_is_not_proven_is_read_after_one_paste(text, rankings):
    scenario, questions = pasting(saved(text))
    assert (rankings_of(scenario), len(questions)) == (rankings, 1)


def test_the_second_of_two_rounds_is_offered_too():
    offers = asked(saved("Name,Day_1,Day_2,Eve_1,Eve_2 / a1,K,L,C,D / a2,L,K,D,C"))
    assert rankings_of(load_scenario("form.csv", offers[1])) == ["CD", "DC"]


def test_scores_and_the_words_of_a_scale_are_utilities():
    assert hindsight(pasting(saved("Name,X,Y,Z / a1,9,0,4 / a2,8.5,7,2"))[0]) == 16
    grid = saved("Name,X,Y / a1,Keen,Can / a2,Keen,Cannot / a3,Cannot,Cannot")
    assert hindsight(load_scenario(grid, {"preferences.scale": "keen,can,cannot"})) == 1.5
    asked(grid, {"preferences.scale": "keen,cannot"}, "line 2, column 'Y': 'Can' is not among")


def test_tab_separated_text_is_a_table():
    text = "Name\t1st choice\t2nd choice / a1\tK\tL / a2\tL\tM"
    assert rankings_of(load_scenario(saved(text, "form.txt"))) == ["KL", "LM"]


@pytest.mark.parametrize("changes", [{}, {"env": "TradingCycles"}])
def test_a_list_of_trips_is_no_sheet(changes):
    trips = saved("Trip,Fare,Leg 1,Leg 2 / 0,60,A1, / 1,110,A1,A2 / 2,70,A2,")
    with pytest.raises(rmgym.InputError, match="`fares` and `usage` to Network"):
        load_scenario(trips, changes)


def nonsense(rng, count):
    return ["".join(rng.choice([*"bdgjkqvwxz"], 6)) for _ in range(count)]


def invented(rng):
    """Return a sheet's rows, its most welfare, and what its owner knows of it."""
    people, count = rng.integers(4, 30), rng.integers(3, 8)
    objects, longest = nonsense(rng, count), rng.integers(2, count + 1)
    lengths = [longest, *rng.integers(max(longest - 2, 1), longest + 1, people - 1)]
    rankings = [rng.permutation(count)[:length].tolist() for length in rng.permutation(lengths)]
    worth = np.zeros((people, count))
    for row, ranking in zip(worth, rankings, strict=True):
        row[ranking] = 1 - np.arange(len(ranking)) / longest
    cells = rng.choice(["choices", "ranks", "list"])
    if cells == "ranks":
        header = objects
        rows = [[x.index(k) + 1 if k in x else "" for k in range(count)] for x in rankings]
    elif cells == "list":
        header = ["Ranking"]
        rows = [[">".join(objects[k] for k in ranking)] for ranking in rankings]
    else:
        header = [f"Choice {k + 1}" for k in range(longest)]
        rows = [[objects[k] for k in x] + [""] * (longest - len(x)) for x in rankings]
    about = [[name, *rng.integers(1, 4, 1)] for name in nonsense(rng, people)]
    shown = rng.integers(1, 3)
    rows = [person[:shown] + row for person, row in zip(about, rows, strict=True)]
    header = ["Name", "Year"][:shown] + header
    return [header, *rows], worth[linear_sum_assignment(-worth)].sum(), cells


def play(seed, headings):
    """Return how many questions led to the right value, or None if it ended in a refusal."""
    rng = np.random.default_rng(seed)
    (header, *rows), best, cells = invented(rng)
    kept = rng.integers(1, len(header))
    top = {
        "clean": [header],
        "nonsense": [nonsense(rng, len(header))],
        "some missing": [header[:kept] + [""] * (len(header) - kept)],
        "missing": [],
    }[headings]
    saved("\n".join(",".join(map(str, row)) for row in top + rows))

    def choose(offers):
        """The owner takes an offer of the right shape, and trusts its columns."""
        for offer in offers:
            is_header_right = offer.get("preferences.header", bool(top)) == bool(top)
            is_shape_right = offer.get("preferences.cells", cells) == cells
            if is_header_right and is_shape_right and "preferences.scale" not in offer:
                return offer
        raise rmgym.InputError("no offer is right")

    try:
        scenario, questions = pasting("form.csv", {"env": "TradingCycles"}, choose)
    except rmgym.InputError:
        return None
    assert len(scenario.task.preferences.rankings) == len(rows), (seed, questions)
    assert hindsight(scenario) == pytest.approx(best), (seed, questions)
    return len(questions) - (cells == "list")


def test_a_clean_sheet_is_asked_nothing_unless_it_is_a_list():
    assert {play(seed, "clean") for seed in range(30)} == {0}


@pytest.mark.parametrize("headings", ["nonsense", "some missing", "missing"])
@pytest.mark.parametrize(
    "seeds", [range(30), pytest.param(range(30, 230), marks=pytest.mark.slow)], ids=len
)
def test_other_headings_give_the_right_value_or_a_refusal(headings, seeds):
    assert np.mean([play(seed, headings) is not None for seed in seeds]) > 0.6
