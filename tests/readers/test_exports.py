"""Exports as booking systems write them: each is read rightly, at once or after a question."""

import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from asked import asked, pasting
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

    def write(columns, /, pastes=0, **arguments):
        with Path("my export.csv").open("w", newline="") as file:
            csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
        if not pastes:
            return rmgym.evaluate(
                load_scenario("my export.csv", {"capacity": 1} | arguments), "fcfs"
            )
        scenario, questions = pasting("my export.csv", {"capacity": 1} | arguments)
        assert len(questions) <= pastes, questions
        return rmgym.evaluate(scenario, "fcfs")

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
            "Room No.": [12, 14, 15],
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
def test_the_offer_for_headings_that_were_once_guessed_is_the_mapping_that_they_had(
    export, columns
):
    report = export(columns, pastes=1)
    assert (earned(report), report.warnings) == ((440, 230), [])


def test_a_mapped_arrival_is_no_flight(export):
    columns = {"made": BOOKED, "From": FIRST, "To": AFTER, "sum": TOTALS}
    mapping = {"booked": "made", "arrival": "From", "total": "sum"}
    assert earned(export(columns, pastes=1, columns=mapping)) == (440, 230)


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
    report = export(TRAINS | apart, pastes=1, columns=mapping)
    assert (report.hindsight.tolist(), earned(report)) == ([25, 40], (65, 25))


def test_columns_that_split_no_departure_are_not_asked_about(export):
    flights = {"booked": BOOKED, "departure": FIRST, "fare": RATES}
    extras = {"Train No": [1, 2, 3], "dep_time": ["08:00"] * 3, "Travel class": [*"ABA"]}
    assert export(flights | extras).episode_names == FIRST


def rooms(prices, counts=(1, 3, 1, 2, 1, 2)):
    """Stays of two nights that all fit in 12 rooms."""
    dates = {"booked": BOOKED[:1] * 6, "arrival": FIRST[:1] * 6, "nights": [2] * 6}
    return dates | {"Rooms": counts, "Price": prices}


def test_a_price_that_grows_with_the_rooms_is_a_total(export):
    prices = [150, 470, 160, 290, 140, 310]
    with pytest.raises(rmgym.InputError, match="what the price in 'Price' pays for") as refusal:
        export(rooms(prices), capacity=12)
    assert "columns.rate" not in str(refusal.value)
    assert export(rooms(prices), pastes=1, capacity=12).hindsight == sum(prices)
    obeyed = export(rooms(prices), capacity=12, columns={"fare": "Price"})
    assert obeyed.hindsight == np.dot(prices, rooms(prices)["Rooms"])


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
        ({"ccy": ["CHF", "JPY", "CHF"]}, "gives currencies", (230, 230)),
        ({"Paid in": ["CHF", "JPY", "CHF"]}, "gives currencies", (230, 230)),
        ({"res_status": ["Not_Canceled", "Canceled", "OK"]}, "1 of the 3 bookings", (230, 230)),
        ({"Booking state": ["No-Show", "stayed", "stayed"]}, "1 of the 3 bookings", (440, 440)),
        ({"IsCancelled": [1, 0, 1]}, "2 of the 3 bookings", (440, 440)),
        ({"Cancel. date": ["", "2025-05-01", ""]}, "1 of the 3 bookings", (230, 230)),
        ({"Listing": ["Barn", "Loft", "Barn"]}, "each have the capacity", (670, 670)),
        ({"Flat": ["Barn", "Loft", "Mews"]}, "each have the capacity", (670, 670)),
        ({"statut": ["Confirmée", "Annulée", "Confirmée"]}, "1 of the 3 bookings", (230, 230)),
        ({"Stand": ["Fest", "Storniert", "Fest"]}, "1 of the 3 bookings", (230, 230)),
        ({"status": ["A", "X", "A"]}, "is a status", (230, 230)),
        ({"currency": [978, 826, 978]}, "gives currencies", (230, 230)),
        ({"Room count": [1, 2, 1]}, "counts the rooms", (230, 230)),
    ],
)
def test_a_column_that_may_matter_stops_the_command_and_a_paste_settles_it(
    export, run_cli, more, doubt, then
):
    with pytest.raises(rmgym.InputError, match=doubt):
        export(STAYS | more)
    status, out, error = run_cli(
        "evaluate", "my export.csv", "--set=capacity=1", "--agents", "fcfs"
    )
    assert (status, out) == (2, "")
    settled = pasted(run_cli, error, 0)
    assert (earned(settled), settled.warnings, list(settled)) == (then, [], ["fcfs"])
    assert earned(export(STAYS | more, ignore=list(more))) == (440, 230)


@pytest.mark.parametrize(
    "more",
    [
        {"channel": ["web", "direct", "web"], "commission": [0.15, 0, 0.15], "status": ["ok"] * 3},
        {"Guest": ["A", "B", "A"], "Adults": [2, 1, 2], "Notes": ["", "late", ""]},
        {"zzq": ["K1", "K2", "K3"], "wwx": [12.5, 3, 3], "Rate plan": ["Non-refundable", "", ""]},
        {"Cancellation policy": ["Free cancellation", "Strict", "Strict"], "currency": ["EUR"] * 3},
    ],
)
def test_a_clean_file_is_asked_nothing(export, more):
    assert earned(export(STAYS | more)) == (440, 230)


def test_a_filter_that_misses_a_word_for_cancelled_is_asked_about(export):
    with pytest.raises(rmgym.InputError, match="1 of the 3 bookings were cancelled"):
        export(STAYS | {"cancelled": [0, 1, 0]}, keep={"cancelled": {"other_than": "yes"}})


def test_the_reading_stands_above_the_result(export):
    text = export(
        {"Start date": FIRST, "Guest": [*"ABC"]} | STAYS, columns={"arrival": "Start date"}
    )
    assert " ".join(text.to_text().split("\n\n")[1].split()) == (
        "Read 3 of the 3 rows of my export.csv as stays. Read Start date as arrival, booked,"
        " nights, rate; not read: Guest, arrival. Read line 2 as 1 room for 2 nights from"
        " 2025-06-02, booked on 2025-04-01, for 140.00 in all."
    )


def test_places_that_differ_only_by_spaces_are_one(export):
    flights = {"booked": BOOKED, "departure": FIRST[:1] * 3, "fare": RATES}
    assert earned(export(flights | {"flight": ["BA 1", "BA1", "ba1"]})) == (110, 70)


def test_a_ledgers_transfers_are_no_bookings(export):
    def spaced(cells):
        return [cell for each in cells for cell in ("", each)]

    ledger = {"Arriving by date": [cell for day in AFTER for cell in (day, "")]}
    ledger |= {"Kind": ["Payout", "Stay"] * 3, "Booking date": spaced(BOOKED)}
    ledger |= {"Start date": spaced(FIRST), "Nights": spaced(NIGHTS), "Amount": spaced(TOTALS)}
    assert earned(export(ledger)) == (440, 230)
    with pytest.raises(rmgym.InputError, match="no real date in 'Arriving by date'"):
        export(ledger, columns={"arrival": "Arriving by date"})


def test_a_departure_is_found_from_the_days_to_go(export):
    days = {"date": ["2025-06-02", "2025-06-04", "2025-06-08"], "days_to_departure": [9, 7, 3]}
    report = export(days | {"price": [50, 60, 90], "bookings": [2, 1, 2]}, pastes=3, capacity=3)
    assert (report.episode_names, earned(report)) == (["2025-06-11"], (240, 160))


def test_rows_that_a_spreadsheet_saved_in_quotes(export):
    export(STAYS)
    lines = Path("my export.csv").read_text().splitlines()
    Path("q.csv").write_text("".join('"{},""{}"""\n'.format(*x.rsplit(",", 1)) for x in lines))
    assert earned(rmgym.evaluate(load_scenario("q.csv", {"capacity": 1}), "fcfs")) == (440, 230)


def test_copies_go_and_a_code_that_two_bookings_share_stays(export):
    columns = {name: cells + cells[:1] for name, cells in (STAYS | {"code": [*"ABB"]}).items()}
    assert earned(export(columns, pastes=1, capacity=4)) == (670, 670)
    each_counts = asked("my export.csv", {"capacity": 4}, "1 rows repeat")[1]
    assert earned(rmgym.evaluate(load_scenario("my export.csv", each_counts), "fcfs")) == (810, 810)


@pytest.mark.parametrize(
    "line",
    [
        "2025-05-21,2025-06-09,1",
        "2025-05-21,2025-06-09,1,1,200",
        "2025-05-21,2025-06-09,1,#REF!",
        "soon,2025-06-09,1,90",
        "2025-05-21,2025-06-09,9000,90",
    ],
)
def test_a_bad_line_is_left_out_only_by_consent(export, line):
    export(STAYS)
    with Path("my export.csv").open("a") as file:
        file.write(line)
    scenario, (question,) = pasting("my export.csv", {"capacity": 1})
    report = rmgym.evaluate(scenario, "fcfs")
    assert ("line 5" in question, earned(report)) == (True, (440, 230))
    assert report.reading[0].startswith("Read 3 of the 4 rows")


def test_stays_shorter_than_a_night_are_refused(export):
    times = {
        "Check In": [f"{day} 08:00" for day in FIRST],
        "Check Out": [f"{d} 17:30" for d in FIRST],
    }
    with pytest.raises(rmgym.InputError, match="no whole night by 'Check Out'"):
        export({"booked": BOOKED, "price": TOTALS} | times)


@pytest.mark.parametrize("bad", ["2025-02-29", "0000-00-00 00:00:00", "31/04/2025", "1899-12-30"])
def test_an_impossible_date_costs_its_row_alone_unless_there_are_many(export, bad):
    columns = {name: [*cells, cells[0]] for name, cells in STAYS.items()}
    assert earned(export(columns | {"booked": [*BOOKED, bad]}, pastes=1)) == (440, 230)
    many = {name: cells * 8 + cells[:1] for name, cells in STAYS.items()}
    report = export(many | {"booked": [*BOOKED * 8, bad]}, capacity=99)
    assert earned(report) == (8 * 670, 8 * 670)
    assert "no real date in 'booked' as in line 26 (1)" in " ".join(report.notes)


def test_so_does_a_day_that_its_month_lacks(export):
    columns = {"lead_time": [62, 55, 17, 9], "nights": [*NIGHTS, 1], "rate": [*RATES, 500]}
    parts = {"arrival_year": [2025] * 4, "arrival_month": [6] * 4, "arrival_date": [2, 3, 6, 31]}
    assert earned(export(columns | parts, skip_bad_rows=True)) == (440, 230)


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
    assert status == 2
    assert "booked: perhaps 'd1' ('2025-04-01'" in error
    assert "--set columns.arrival=d2 --set columns.departure=d3 --set columns.price=geld" in error
    assert "columns.departure=COLUMN" in error


def test_with_no_date_of_booking_the_files_order_can_be_taken(export, run_cli):
    columns = {"arrival": FIRST[::-1], "nights": NIGHTS[::-1], "total": TOTALS[::-1]}
    with pytest.raises(rmgym.InputError, match="in order of booking") as refusal:
        export(columns)
    report = pasted(run_cli, str(refusal.value), 0)
    assert (report.requests.line.tolist(), earned(report)) == ([2, 3, 4], (440, 230))
    assert report.reading[0].endswith("in order of booking")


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
        (
            {"date": FIRST, "item": [*"AAA"], "sales": TOTALS, "price": [2.5] * 3},
            "NewsvendorExperts",
        ),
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
    leave_out, replay = asked(path, changes, "44,011 of the 117,430 bookings were cancelled")
    assert leave_out == changes | {"keep.is_canceled": 0}
    kept, replayed = (rmgym.evaluate(load_scenario(path, x), "fcfs") for x in (leave_out, replay))
    assert kept.hindsight == pytest.approx(replayed.hindsight, rel=1e-3)
