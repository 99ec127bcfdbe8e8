"""Exports as booking systems write them: each is read rightly, warned of, or asked about."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from cases import LOG

import rmgym
from rmgym.scenarios import load_scenario

# Three stays for one room in the week from 2 June: hindsight takes the second, and fcfs the others.
BOOKED = ["2025-04-01", "2025-04-09", "2025-05-20"]
FIRST = ["2025-06-02", "2025-06-03", "2025-06-06"]
AFTER = ["2025-06-04", "2025-06-07", "2025-06-07"]
NIGHTS, RATES, TOTALS = [2, 4, 1], [70, 110, 90], [140, 440, 90]
STAYS = {"booked": BOOKED, "arrival": FIRST, "nights": NIGHTS, "rate": RATES}


@pytest.fixture
def export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(columns, /, **arguments):
        with Path("my export.csv").open("w", newline="") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
        return rmgym.evaluate(load_scenario("my export.csv", {"capacity": 1} | arguments), "fcfs")

    return write


def earned(report):
    return report.hindsight.sum(), report["fcfs"].value.sum()


@pytest.mark.parametrize(
    "columns",
    [
        {
            "reserved_on": BOOKED,
            "booking_check_in": FIRST,
            "checkout_date": AFTER,
            "amount": TOTALS,
        },
        {"Start date": FIRST, "End date": AFTER, "Booked": BOOKED, "Earnings": TOTALS},
        {"CREATEDATE": BOOKED, "ARRDATE": FIRST, "# of nights": NIGHTS, "NightlyRate": RATES},
        {
            "LeadTime": [62, 55, 17],
            "ArrivalDateYear": [2025] * 3,
            "ArrivalDateMonth": ["June"] * 3,
            "ArrivalDateWeekNumber": [23] * 3,
            "ArrivalDateDayOfMonth": [2, 3, 6],
            "no_of_weekend_nights": [0, 1, 1],
            "no_of_week_nights": [2, 3, 0],
            "required_car_parking_spaces": [0, 2, 0],
            "total_of_special_requests": [1, 0, 3],
            "avg_daily_price": RATES,
        },
        {
            "Booking": [45001, 45002, 45003],
            "Date created": [45748, 45756.5, 45797],
            "Stay from": [45810, 45811, 45814],
            "LOS": NIGHTS,
            "Room nights": [9, 9, 9],
            "Pax": [2, 3, 2],
            "Room No.": [12, 14, 12],
            "Total revenue": TOTALS,
        },
        {
            "Date taken": BOOKED,
            "Balance due date": BOOKED[::-1],
            "First night": FIRST,
            "Last night": ["2025-06-03", "2025-06-06", "2025-06-06"],
            "Deposit amount": [10, 20, 30],
            "Rate": ["BAR", "BAR", "CORP"],
            "Rental (GBP)": TOTALS,
        },
    ],
)
def test_headings_are_read_by_their_words_and_checked_by_their_values(export, columns):
    report = export(columns)
    assert (earned(report), report.warnings) == ((440, 230), [])


def test_a_mapped_arrival_is_no_flight(export):
    columns = {"made": BOOKED, "From": FIRST, "To": AFTER, "sum": TOTALS}
    mapping = {"booked": "made", "arrival": "From", "total": "sum"}
    assert earned(export(columns, columns=mapping)) == (440, 230)


TRAINS = {
    "Purchase date": BOOKED + BOOKED[:1],
    "Journey date": ["2025-06-02"] * 4,
    "Arrival time": ["09:00", "19:00", "09:00", "19:00"],
    "Price": [10, 40, 25, 15],
}


@pytest.mark.parametrize(
    "apart",
    [
        {"Departure Time": ["06:15:00", "16:40:00"] * 2},
        {"dep_time": ["0615", "1640"] * 2},
        {"ETD": ["6:15 am", "4:40 pm"] * 2},
        {"Train No": [101, 205] * 2},
    ],
)
@pytest.mark.parametrize("mapping", [{}, {"departure": "Journey date", "booked": "Purchase date"}])
def test_a_days_trains_have_a_capacity_each(export, apart, mapping):
    report = export(TRAINS | apart, columns=mapping)
    assert (report.hindsight.tolist(), earned(report)) == ([25, 40], (65, 25))


def test_a_log_that_ordinary_names_read_rightly_gains_no_guess(export):
    flights = {"booked": BOOKED, "departure": FIRST, "fare": RATES}
    extras = {"Train No": [1, 2, 3], "dep_time": ["08:00"] * 3, "Travel class": [*"ABA"]}
    assert export(flights | extras).episode_names == FIRST


def rooms(prices, counts=(1, 3, 1, 2, 1, 2)):
    """Stays of two nights that all fit in 12 rooms."""
    dates = {"booked": BOOKED[:1] * 6, "arrival": FIRST[:1] * 6, "nights": [2] * 6}
    return dates | {"Rooms": counts, "Price": prices}


def test_a_price_that_grows_with_the_rooms_is_a_total(export):
    prices = [150, 470, 160, 290, 140, 310]
    report = export(rooms(prices), capacity=12)
    assert report.hindsight == sum(prices)
    assert "read as the price of a whole booking, as its values suggest" in report.warnings[0]
    obeyed = export(rooms(prices), capacity=12, columns={"fare": "Price"})
    assert obeyed.hindsight == np.dot(prices, rooms(prices)["Rooms"])
    assert "though its values suggest otherwise" in obeyed.warnings[0]
    assert not export(rooms(prices), capacity=12, columns={"total": "Price"}).warnings


def test_a_price_that_does_not_is_for_one_unit(export):
    flights = rooms([150, 155, 160, 145, 140, 150])
    flights = {"booked": flights["booked"], "departure": flights["arrival"]} | {
        "seats": flights["Rooms"],
        "Price": flights["Price"],
    }
    report = export(flights, capacity=12)
    assert (report.hindsight, report.warnings) == (1505, [])


@pytest.mark.parametrize(
    ("more", "doubt", "then"),
    [
        ({"ccy": ["CHF", "JPY", "CHF"]}, "'ccy' has several currencies", (230, 230)),
        ({"Paid in": ["CHF", "JPY", "CHF"]}, "'Paid in' has several currencies", (230, 230)),
        ({"res_status": ["Not_Canceled", "Canceled", "OK"]}, "1 of the 3 bookings", (230, 230)),
        ({"Booking state": ["No-Show", "stayed", "stayed"]}, "1 of the 3 bookings", (440, 440)),
        ({"IsCancelled": [1, 0, 1]}, "2 of the 3 bookings", (440, 440)),
        ({"Cancel. date": ["", "2025-05-01", ""]}, "1 of the 3 bookings", (230, 230)),
        ({"Listing": ["Barn", "Loft", "Barn"]}, "share one capacity", (670, 670)),
    ],
)
def test_a_doubt_comes_first_with_a_flag_that_settles_it(export, run_cli, more, doubt, then):
    (warning,) = export(STAYS | more).warnings
    assert doubt in warning
    command = "evaluate", "my export.csv", "--set", "capacity=1", "--agents", "fcfs"
    _, out, _ = run_cli(*command)
    assert out.startswith("Warning: ")
    flag = shlex.split(warning[warning.index("--set") :].partition("; otherwise")[0])
    settled = rmgym.Report.from_json(run_cli(*command, *flag, "--json")[1])
    assert (earned(settled), settled.warnings) == (then, [])


def test_a_warning_goes_to_standard_error_too(export, caplog):
    export(STAYS | {"currency": ["EUR", "USD", "EUR"]})
    assert "Warning: Column 'currency'" in caplog.text


def test_places_that_differ_only_by_spaces_and_flights_that_look_like_stays(export):
    flights = {"booked": BOOKED, "departure": FIRST[:1] * 3, "fare": RATES}
    spaced = export(flights | {"flight": ["BA 1", "BA1", "ba1"]})
    assert "'BA 1' and 'BA1' in column 'flight' differ only by spaces" in spaced.warnings[0]
    assert (
        "look like stays"
        in export(flights | {"Room type": [*"ABC"], "Guest": [*"XYZ"]}).warnings[0]
    )


def test_stays_shorter_than_a_night_are_refused(export):
    times = {
        "Check In": [f"{day} 08:00" for day in FIRST],
        "Check Out": [f"{d} 17:30" for d in FIRST],
    }
    with pytest.raises(rmgym.InputError, match="stays shorter than a night are not modelled"):
        export({"booked": BOOKED, "price": TOTALS} | times)


@pytest.mark.parametrize("bad", ["2025-02-29", "0000-00-00 00:00:00", "31/04/2025", "1899-12-30"])
def test_an_impossible_date_costs_its_row_alone_unless_there_are_many(export, bad):
    columns = {name: [*cells, cells[0]] for name, cells in STAYS.items()}
    report = export(columns | {"booked": [*BOOKED, bad]})
    assert earned(report) == (440, 230)
    assert "rows with an impossible date in line 5 (1)" in " ".join(report.notes)
    with pytest.raises(rmgym.InputError, match=r"line 4: .* in 2 of 4 rows, and at most 25%"):
        export(columns | {"booked": [*BOOKED[:2], bad, bad]})


def test_so_does_a_day_that_its_month_lacks(export):
    columns = {"lead_time": [62, 55, 17, 9], "nights": [*NIGHTS, 1], "rate": [*RATES, 500]}
    parts = {"arrival_year": [2025] * 4, "arrival_month": [6] * 4, "arrival_date": [2, 3, 6, 31]}
    assert earned(export(columns | parts)) == (440, 230)


def pasted(run_cli, error, which):
    """Runs one of the commands that a message offers."""
    commands = [line for line in error.splitlines() if line.strip().startswith("rmgym ")]
    words = shlex.split(commands[which].replace("NUMBER", "1"))[1:]
    return rmgym.Report.from_json(run_cli(*words, "--json")[1])


def test_one_message_has_all_that_is_missing_and_commands_that_run(export, run_cli):
    columns = {"d3": AFTER, "d1": BOOKED, "d2": FIRST, "ref no": [901, 902, 903], "geld": TOTALS}
    with pytest.raises(rmgym.InputError):
        export(columns)
    status, _, error = run_cli("evaluate", "my export.csv")
    assert (status, error.count("\n  - ")) == (2, 6)
    assert "perhaps 'd1' ('2025-04-01')" in error
    assert earned(pasted(run_cli, error, 0)) == (440, 230)
    assert pasted(run_cli, error, 1).episode_names == FIRST


def test_with_no_date_of_booking_the_files_order_can_be_taken(export, run_cli):
    columns = {"arrival": FIRST[::-1], "nights": NIGHTS[::-1], "total": TOTALS[::-1]}
    with pytest.raises(rmgym.InputError, match="the order of booking is needed") as refusal:
        export(columns)
    report = pasted(run_cli, str(refusal.value), 0)
    assert (report.requests.line.tolist(), earned(report)) == ([2, 3, 4], (440, 230))
    assert "The file's order was taken" in report.warnings[0]


@pytest.mark.parametrize("listed", ["y,m,d", "y, m, d", "[y,m,d]", '["y","m","d"]'])
def test_a_list_of_columns_needs_no_quotes(export, run_cli, listed):
    parts = {"y": [2025] * 3, "m": [6] * 3, "d": [2, 3, 6], "booked": BOOKED}
    export(parts | {"nights": NIGHTS, "rate": RATES}, columns={"arrival": [*"ymd"]})
    flags = "--set", "capacity=1", "--set", f"columns.arrival={listed}", "--json"
    assert earned(rmgym.Report.from_json(run_cli("evaluate", "my export.csv", *flags)[1])) == (
        440,
        230,
    )


@pytest.mark.parametrize(
    ("columns", "environment"),
    [
        ({"Name": [*"ABC"], "First choice": [*"XYX"], "Second choice": [*"YXZ"]}, "TradingCycles"),
        ({"day": BOOKED, "loaves": TOTALS}, "NewsvendorExperts"),
        ({"early": RATES, "late": NIGHTS}, "ProtectionLevels"),
    ],
)
def test_another_kind_of_table_is_pointed_to_its_environment(export, columns, environment):
    with pytest.raises(rmgym.InputError, match=f"--set env={environment}"):
        export(columns)


def test_the_totals_are_those_of_the_decisions(export):
    report = export(STAYS)
    rows = [line.split() for line in report.to_text().splitlines()]
    assert ["hindsight", "440.00", "+210.00", "(+91.3%)", "57.1%", "110.00"] in rows
    assert ["fcfs", "230.00", "+0.00", "(+0.0%)", "42.9%", "76.67"] in rows
    assert report.decisions().to_numpy().tolist() == [
        [2, "2025-06-02", 140, 2, "reject", "accept"],
        [3, "2025-06-02", 440, 4, "accept", "reject"],
        [4, "2025-06-02", 90, 1, "reject", "accept"],
    ]


@pytest.mark.parametrize("part", ["all", "train"])
def test_decisions_add_up_to_each_episodes_value_and_survive_json(part, tmp_path):
    agents = {"fcfs": "fcfs", "=dlp": "dlp", "line": "random"}
    played = rmgym.evaluate({"env": LOG, "part": part}, agents, 9, workers=1 + (part == "all"))
    report = rmgym.Report.from_json(played.to_json())
    table = report.decisions()
    expected = {"hindsight": report.hindsight, "agent line": report["line"].value}
    for column, values in (expected | {k: report[k].value for k in ("fcfs", "=dlp")}).items():
        sold = (table["fare"] * (table[column] == "accept")).groupby(table["episode"]).sum()
        assert sold.tolist() == pytest.approx(values.tolist())
    assert report.requests.first_come.tolist() == report["fcfs"].accepted.tolist()
    report.save_decisions(tmp_path / "d.csv")
    assert '"\'=dlp"' in (tmp_path / "d.csv").read_text("utf-8-sig").splitlines()[0]


def test_the_hotel_data_needs_no_mapping(public_data):
    changes = {"capacity": 120, "first": "2016-08-01", "last": "2016-08-07"}
    path = public_data / "hotel" / "hotel_bookings.csv.zip"
    (warning,) = rmgym.evaluate(load_scenario(path, changes), "fcfs").warnings
    assert "to leave out cancelled rows, add --set keep.is_canceled=0;" in warning
    kept = rmgym.evaluate(load_scenario(path, changes | {"keep.is_canceled": 0}), "fcfs")
    assert kept.hindsight[1] == pytest.approx(173_349.78)
