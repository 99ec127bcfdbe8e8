"""Ordinary exports whose plainest reading is wrong: each stops, and an offer gives the truth."""

import pytest
from asked import asked, pasting

import rmgym
from rmgym.scenarios import load_scenario

STAY = "2024-01-01,2024-03-04,2024-03-07"
OTHER = "2024-01-02,2024-03-08,2024-03-09"
SERIES = {"env": "NewsvendorExperts", "demand.range": [0, 999], "horizon": 1}
SERIES["demand.forecasters"] = ["last-value"]


@pytest.fixture
def saved(tmp_path):
    def save(*lines, encoding="utf-8"):
        (tmp_path / "a.csv").write_text("\n".join(lines), encoding)
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize(
    ("lines", "revenue", "units"),
    [
        (
            [
                "Reservation ID,Booked,Arrival,Departure,Stay date,Rate",
                *(f"A1,{STAY},2024-03-0{day},100" for day in (4, 5, 6)),
                f"A2,{OTHER},2024-03-08,100",
            ],
            400,
            4,
        ),
        (
            [
                "Ref,Guest,Booked,Arrival,Departure,Total",
                *(f"A1,{guest},{STAY},300" for guest in ("Ann", "Bob")),
                f"A2,Cy,{OTHER},100",
            ],
            400,
            4,
        ),
        (["Booked,Arrival,Departure,Rate,Total", f"{STAY},100,240", f"{OTHER},90,90"], 330, 4),
        (["Booked,Arrival,Departure,RATE_AMOUNT", *[f"{STAY},100", f"{OTHER},100"] * 2], 800, 8),
        (
            ["Booked,Arrival,Departure,Total,Refunded", f"{STAY},300,0.00", f"{OTHER},90,90.00"],
            300,
            3,
        ),
        (
            [
                "Booked,Departure,Adults,Children,Total",
                "2024-01-01,2024-03-04,2,1,300",
                "2024-01-02,2024-03-04,1,0,100",
            ],
            400,
            4,
        ),
    ],
)
def test_the_first_offers_give_what_was_sold(saved, lines, revenue, units):
    scenario, questions = pasting(saved(*lines), {"capacity": 9})
    sold = rmgym.evaluate(scenario, "fcfs").decisions()
    assert questions
    assert (sold.fare.sum(), sold.units.sum()) == (revenue, units)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["Booked,Arrival,Departure,Total", *[f"{STAY},300"] * 30, f"{STAY},-300"], "gives back"),
        (["Booked,Arrival,Departure,Weekly rate", f"{STAY},700"], "not a room's price"),
    ],
)
def test_a_price_that_no_setting_mends_is_refused(saved, lines, cause):
    with pytest.raises(rmgym.InputError, match=cause):
        load_scenario(saved(*lines), {"capacity": 9})


@pytest.mark.parametrize("question", ["Score", "Rate", "Points (3 is best)"])
def test_scores_that_look_like_ranks_are_not_reversed(saved, question):
    header = ",".join(["Name", *(f"{question} [{name}]" for name in ("Kiln", "Loom", "Maps"))])
    scenario, _ = pasting(saved(header, "Ann,3,2,1", "Bob,1,3,2", "Cy,3,1,2"))
    assert scenario.task.preferences.rankings[0] == [0, 1, 2]


def test_a_scale_is_offered_best_first(saved):
    scale = ["Strongly agree", "Agree", "Neutral", "Disagree", "Strongly disagree"]
    rows = [f"P{k},{word},{word},{scale[k - 2]}" for k, word in enumerate(scale[::-1])]
    assert asked(saved("Name,Kiln,Loom,Maps", *rows))[0]["preferences.scale"] == scale


def test_a_row_of_places_is_no_person(saved):
    with pytest.raises(rmgym.InputError, match="line 4 is no person"):
        load_scenario(saved("Name,Kiln,Loom,Maps", "Ann,1,2,3", "Bob,2,1,3", "Places,1,1,3"))


def test_a_sheet_in_another_encoding_is_read_after_one_paste(saved):
    path = saved("Nom;1st choice;2nd choice", "Zoé;Thé;Café", "Léa;Café;Thé", encoding="cp1252")
    scenario, questions = pasting(path)
    assert (scenario.task.preferences.names, len(questions)) == (["Café", "Thé"], 1)


@pytest.mark.parametrize(
    "labels",
    [
        ["2024-01-02", "2024-01-01", "2023-12-31", "2023-12-30"],
        ["2024-02", "2024-01", "2023-12", "2023-11"],
        ["Feb-24", "Jan-24", "Dec-23", "Nov-23"],
        ["2024-W02", "2024-W01", "2023-W52", "2023-W51"],
        ["02-Mar", "01-Mar", "29-Feb", "28-Feb"],
    ],
)
def test_a_series_is_played_oldest_first_whichever_way_it_was_saved(saved, labels):
    rows = [f"{label},{4 - k}" for k, label in enumerate(labels)]
    assert pasting(saved("Period,demand", *rows), SERIES)[0].task.demand.demand == [1, 2, 3, 4]
    clean = load_scenario(saved("Period,demand", *rows[::-1]), SERIES)
    assert clean.task.demand.demand == [1, 2, 3, 4]


def test_a_pivot_tables_subtotals_are_not_demand(saved):
    rows = "Jan,30", "30-Jan,10", "31-Jan,20", "Feb,12", "01-Feb,5", "02-Feb,7"
    scenario, _ = pasting(saved("Row Labels,Sum of demand", *rows), SERIES)
    assert scenario.task.demand.demand == [10, 20, 5, 7]
