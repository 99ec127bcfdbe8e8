"""Allocation from a form's sheet, and objects with several places."""

import csv
from fractions import Fraction
from itertools import permutations, product
from pathlib import Path

import numpy as np
import pytest
from markets import ONLINE, TRADING

import rmgym
from rmgym.scenarios import load_scenario

CHOICES = """Submitted,Your name,2nd choice,First choice,Choice #3,Why is that your 1st choice?
2025-09-01 10:00,P1,Kiln,Loom,Press,fun
2025-09-01 10:05,=P2,press,loom ,,
2025-09-02 08:00,P3,Loom,Kiln,Lathe,no idea
"""
RANKS = """Student ID,Rank [Kiln],Rank [Lathe],Rank [Loom],Rank [Press]
1,2,,1,3
2,,,1st choice,2nd choice
3,1,3,2,
"""
RANKINGS = [[2, 0, 3], [2, 3], [0, 2, 1]]


@pytest.fixture
def sheet(tmp_path):
    def write(text, **changes):
        (tmp_path / "form.csv").write_text(text)
        return load_scenario(tmp_path / "form.csv", changes)

    return write


@pytest.mark.parametrize(
    ("text", "people"), [(CHOICES, ["P1", "=P2", "P3"]), (RANKS, ["1", "2", "3"])]
)
@pytest.mark.parametrize("changes", [{}, {"env": "OnlineAllocation"}])
def test_both_shapes_of_sheet(sheet, text, people, changes):
    scenario = sheet(text, **changes)
    read = scenario.to_dict()["preferences"]
    assert (read["rankings"], read["people"]) == (RANKINGS, people)
    assert read["names"] == ["Kiln", "Lathe", "Loom", "Press"]
    assert rmgym.evaluate(scenario.to_dict(), "random", 1).hindsight == pytest.approx(8 / 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (RANKS.replace("1,2,,1,3", "1,2,,1,x"), "line 2, column .*Press.*'x' is not"),
        ("Name,Likes\nP1,Kiln\n", "Name, Likes.* set columns to those"),
    ],
)
def test_a_fault_names_its_row(sheet, text, message):
    with pytest.raises(rmgym.InputError, match=message):
        sheet(text, env="TradingCycles")


def test_a_form_that_was_sent_twice_is_asked_about(sheet):
    with pytest.raises(rmgym.InputError, match="one name on line 2 and line 4"):
        sheet(CHOICES.replace("P3", "P1"))
    for resent, rankings in (("all", RANKINGS), ("last", RANKINGS[1:])):
        told = sheet(CHOICES.replace("P3", "P1"), **{"preferences.resent": resent}).to_dict()
        assert told["preferences"]["rankings"] == rankings


def test_who_gets_what_is_saved_by_name(run_cli):
    Path("form.csv").write_text(CHOICES)
    places = "preferences.places={Kiln=0,Lathe=1,Loom=2,press=1}"
    flags = "--set", places, "--agents", "serial-dictatorship", "--decisions", "who.csv"
    assert run_cli("evaluate", "form.csv", *flags)[0] == 0
    assert list(csv.reader(Path("who.csv").read_text("utf-8-sig").splitlines())) == [
        ["person", "serial-dictatorship"],
        ["P1", "Loom"],
        ["'=P2", "Loom"],
        ["P3", "Lathe"],
    ]


def test_a_preflib_file_takes_places(tmp_path):
    lines = "# ALTERNATIVE NAME 1: Attic", "# ALTERNATIVE NAME 2: Den", "3: 2,1"
    (tmp_path / "a.soi").write_text("\n".join(lines))
    scenario = load_scenario(tmp_path / "a.soi", {"preferences.places": 2})
    got = rmgym.evaluate(scenario, "serial-dictatorship", 1).decisions()["serial-dictatorship"]
    assert got.tolist() == ["Den", "Den", "Attic"]


def market(rankings, places, env=TRADING, **more):
    preferences = {"kind": "fixed", "rankings": rankings, "objects": 3, "places": places}
    return {"env": env, "preferences": preferences | {"utilities": [7, 4, 2]}, **more}


def random_markets(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        rankings = [rng.permutation(3)[: rng.integers(1, 4)].tolist() for _ in range(4)]
        yield rankings, rng.permutation([2, 1, rng.integers(3)]).tolist()


def worth(rankings, matching):
    pairs = zip(rankings, matching, strict=True)
    return np.array([[7, 4, 2][r.index(item)] if item in r else 0 for r, item in pairs])


def feasible(rankings, places):
    """Returns everyone's utility in each matching that fits."""
    matchings = product(range(-1, 3), repeat=len(rankings))
    fitting = (m for m in matchings if all(m.count(k) <= places[k] for k in range(3)))
    return np.array([worth(rankings, matching) for matching in fitting])


@pytest.mark.parametrize("env", [TRADING, ONLINE])
def test_hindsight_and_the_verdicts_equal_brute_force(env):
    for rankings, places in random_markets(25):
        report, others = (
            rmgym.evaluate(market(rankings, places, env), exact=False, episodes=6),
            feasible(rankings, places),
        )
        assert report.hindsight[0] == others.sum(axis=1).max()
        for label in report:
            outcomes = report[label].outcomes
            for episode, matching in enumerate(outcomes["matching"].tolist()):
                assert all(matching.count(k) <= places[k] for k in range(3))
                own = worth(rankings, matching)
                is_beaten = ((others >= own).all(axis=1) & (others > own).any(axis=1)).any()
                assert outcomes["pareto_efficient"][episode] == (not is_beaten)
                assert env == ONLINE or not is_beaten
                assert [[7, 4, 2, 0][k] for k in outcomes["ranks"][episode]] == own.tolist()
                assert report[label].value[episode] == own.sum()


def test_tenants_of_one_object_are_each_kept_safe():
    for rankings, places in random_markets(15):
        shared = places.index(2)
        scenario = market(rankings, places, tenants={"3": shared, "1": shared})
        report, others = rmgym.evaluate(scenario, "random-priority", 9), feasible(rankings, places)
        floors = worth(rankings, [-1, shared, -1, shared])
        assert report.hindsight[0] == others[(others >= floors).all(axis=1)].sum(axis=1).max()
        for matching in report["random-priority"].outcomes["matching"].tolist():
            assert (worth(rankings, matching) >= floors).all()


@pytest.mark.parametrize(
    "name", ["random-priority", "random-endowment", "wgttc", "inheritance-trees"]
)
@pytest.mark.slow
def test_no_lie_about_objects_gains(name):
    def expected(reports, places, truth):
        lottery = rmgym.lottery(market(reports, places), name)
        return sum(p * Fraction(int(worth(truth, matching)[0])) for matching, p in lottery.items())

    lies = [list(lie) for length in (1, 2, 3) for lie in permutations(range(3), length)]
    for truth, places in random_markets(4):
        honest = expected(truth, places, truth)
        assert all(expected([lie, *truth[1:]], places, truth) <= honest for lie in lies)


def test_an_audit_tells_lies_about_objects():
    scenario = market([[0, 1], [0, 1], [0, 1], [1, 2]], [2, 1, 1])
    assert not rmgym.audit(scenario, "random-priority", episodes=300).misreport
    found = rmgym.audit(scenario, "max-welfare", episodes=300).misreport
    assert found
    assert found.truth == scenario["preferences"]["rankings"][found.agent]


@pytest.mark.parametrize(
    ("places", "more", "message"),
    [
        ([1, 2], {}, "places has length 2"),
        (-1, {}, "greater than or equal to 0"),
        (0, {}, "gives no object any place"),
        ({"0": 1, "1": 1}, {}, "no entry for '2'"),
        ({"0": 1, "1": 1, "2": 1, "7": 1}, {}, "unknown object '7'"),
        (1, {"tenants": {"0": 2, "1": 2}}, "object 2 has no place left for agent 1"),
    ],
)
def test_bad_places_are_named(places, more, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(market([[0], [1]], places, **more))


@pytest.mark.parametrize("spelling", ["CAFÉ", "Cafe\u0301", "Café.", "\uff23afé"])
def test_an_object_is_one_however_its_name_is_typed(spelling, tmp_path):
    sheet = tmp_path / "form.csv"
    sheet.write_text(f"Name,1st choice,2nd choice\nA,Café,Chess\nB,Chess,{spelling}\n", "utf-8")
    preferences = rmgym.make(sheet).unwrapped.task.preferences
    assert (preferences.names, preferences.rankings) == (["Café", "Chess"], [[0, 1], [1, 0]])


def read(scenario):
    told = scenario.to_dict()["preferences"]
    return [[told["names"][item] for item in ranking] for ranking in told["rankings"]], told[
        "notes"
    ]


@pytest.mark.parametrize(
    "header",
    ["name,0,1", "student,1,2", "student,Option 1,Option 2", "Who,1st,2nd"],
)
@pytest.mark.parametrize("objects", [("Kiln", "Loom", "Press"), ("2", "1", "3")])
def test_choices_are_told_by_their_values(sheet, header, objects):
    rankings = [[objects[a], objects[b]] for a, b in [(0, 1), (2, 0), (1, 2), (0, 2)]]
    rows = [f"P{k},{a},{b}" for k, (a, b) in enumerate(rankings)]
    found, notes = read(sheet("\n".join([header, *rows]), **{"preferences.header": True}))
    assert (found, len(notes)) == (rankings, 3)


@pytest.mark.parametrize(
    "header", ["project_1,project_2,project_3", "erste Wahl,zweite Wahl,dritte Wahl"]
)
def test_where_ranks_and_objects_both_fit_it_asks(sheet, header):
    text = f"Name,{header}\nA,2,3,1\nB,1,2,3\n"
    with pytest.raises(rmgym.InputError, match="cells=choices"):
        sheet(text)
    found, notes = read(sheet(text, **{"preferences.cells": "choices"}))
    assert (found, len(notes)) == ([[*"231"], [*"123"]], 3)
    as_ranks = sheet(text, **{"preferences.cells": "ranks"}).to_dict()["preferences"]
    assert as_ranks["rankings"] == [[2, 0, 1], [0, 1, 2]]


@pytest.mark.parametrize("word", ["No preference", "any", "sans préférence"])
def test_no_preference_is_no_object(sheet, word):
    text = f"Name,1st,2nd,3rd\nA,Kiln,{word},{word}\nB,Loom,{word},{word}\nC,Loom,Kiln,{word}\n"
    assert read(sheet(text))[0] == [["Kiln"], ["Loom"], ["Loom", "Kiln"]]
    assert read(sheet(text, **{"preferences.no_choice": []}))[0][0] == ["Kiln", word]


def test_an_unknown_word_that_ends_rows_is_asked_about(sheet):
    with pytest.raises(rmgym.InputError, match="no_choice=obojętnie"):
        sheet("Name,1st,2nd,3rd\nA,Kiln,obojętnie,obojętnie\nB,Loom,obojętnie,obojętnie\n")


def test_a_repeat_counts_once_and_an_unread_choice_is_asked_about(sheet):
    text = "Name,1st,2nd,3rd,Spare\nA,Kiln,Kiln,Loom,\nB,Loom,Press,,Kiln\n"
    with pytest.raises(rmgym.InputError, match="may be choices: 'Spare'"):
        sheet(text)
    found, notes = read(sheet(text, **{"preferences.ignore": "Spare"}))
    assert found == [["Kiln", "Loom"], ["Loom", "Press"]]
    assert notes[3].endswith("later choices move up, as in line 2")


@pytest.mark.parametrize(
    "text",
    [
        "Name,Kiln,Loom,Press\nA,1,1,3\nB,1,2,3\n",
        "Name,1st,2nd,3rd\nA,Kiln; Loom,Press,\nB,Kiln,Loom,Press\n",
    ],
)
def test_a_tie_is_broken_by_its_seed_and_keeps_its_worth(sheet, text):
    orders = set()
    for seed in range(6):
        scenario = sheet(text, **{"preferences.tie_seed": seed})
        assert read(scenario) == read(sheet(text, **{"preferences.tie_seed": seed}))
        assert "line 2" in read(scenario)[1][3]
        orders.add(tuple(read(scenario)[0][0]))
        report = rmgym.evaluate(scenario.to_dict(), "max-welfare", 1)
        assert report.hindsight == report["max-welfare"].value == 2
    assert orders == {("Kiln", "Loom", "Press"), ("Loom", "Kiln", "Press")}


def test_places_come_from_a_file_by_name(run_cli):
    Path("form.csv").write_text(CHOICES)
    rows = "room,workshop,places", "7,press,1", "9,Loom,2", "4,Kiln,0", "5,Lathe,1", "6,Anvil,3"
    Path("places.csv").write_text("\n".join(rows))
    flags = "--set", "preferences.places=places.csv", "--set", "preferences.person=[Your name]"
    report = rmgym.Report.from_json(run_cli("evaluate", "form.csv", *flags, "--json")[1])
    assert report.scenario["preferences"]["places"] == {
        "press": 1,
        "Loom": 2,
        "Kiln": 0,
        "Lathe": 1,
    }
    assert report.hindsight[0] == pytest.approx(1 + 2 / 3 + 2 / 3)
    assert "No one chose 'Anvil', of places.csv" in report.notes
    Path("places.csv").write_text("\n".join([*rows, "1,LOOM,1"]))
    assert "line 7: give 'LOOM' once" in run_cli("evaluate", "form.csv", *flags)[2]


@pytest.mark.parametrize("name", ["max-welfare", "max-welfare:search=true"])
def test_max_welfare_places_as_many_as_any_best_assignment(name):
    for rankings, places in random_markets(40):
        scenario = market(rankings, places)
        scenario["preferences"]["utilities"] = [2, 1, 1]
        others = np.select([feasible(rankings, places) == each for each in (7, 4, 2)], [2, 1, 1])
        best = others[others.sum(axis=1) == others.sum(axis=1).max()]
        result = rmgym.evaluate(scenario, name, 1, exact=False)[name]
        assert (result.regret, (result.outcomes["ranks"] >= 0).sum()) == (
            0,
            (best > 0).sum(1).max(),
        )
