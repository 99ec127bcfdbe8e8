"""A log's prices as of a date: those of the replay, from what was known by then."""

import zipfile

import numpy as np
import pandas as pd
import pytest
from cases import ROOT

import rmgym
from rmgym.scenarios import load_scenario

# Prices count a stay in every week that it touches, so the replays here must too.
pytestmark = pytest.mark.usefixtures("split_stays")

DAY = np.datetime64("2030-04-03")
FATES = {"status": "status", "date": "ended", "cancelled": ["Cancelled"]}


def stays():
    rng, count = np.random.default_rng(0), 900
    arrival = np.datetime64("2030-02-04") + rng.integers(84, size=count).astype("m8[D]")
    lead = rng.integers(30, size=count)
    log = pd.DataFrame({"booked": arrival - lead.astype("m8[D]"), "arrival": arrival})
    log = log.assign(nights=rng.integers(1, 4, count), rate=rng.uniform(50, 150, count).round(2))
    log["status"] = np.where(rng.random(count) < 0.25, "Cancelled", "Came")
    return log.assign(ended=arrival - (lead * rng.random(count)).astype("m8[D]"), hotel="=Inn")


def scenario_of(log, path, cancels):
    log.to_csv(path, index=False)
    own = {"cancellations": FATES} if cancels else {"ignore": ["status", "ended"]}
    return {"env": "BookingLog", "file": str(path), "capacity": 12} | own


def prices(scenario, **arguments):
    return rmgym.controls(scenario, as_of=str(DAY), **arguments).to_frame()


def is_accepted(scenario, line):
    decisions = rmgym.evaluate(scenario, "dlp").decisions()
    return decisions.dlp[decisions.line == line].item() == "accept"


@pytest.mark.parametrize("cancels", [False, True])
def test_a_booking_made_then_is_accepted_in_the_replay_from_that_price_up(tmp_path, cancels):
    log = stays()
    frame = prices(scenario_of(log, tmp_path / "a.csv", cancels))
    priced = frame[(frame.bid_price > 0) & np.isfinite(frame.bid_price)]
    assert len(priced) > 5
    for night, price in priced[["night", "bid_price"]].to_numpy()[:: len(priced) // 3]:
        for factor in (0.9999, 1.0001):
            new = log[:1].assign(booked=DAY, arrival=np.datetime64(night), nights=1, status="Came")
            both = pd.concat([new.assign(rate=price * factor), log])
            assert is_accepted(scenario_of(both, tmp_path / "b.csv", cancels), 2) == (factor > 1)


@pytest.mark.parametrize("cancels", [False, True])
def test_nothing_later_changes_them(tmp_path, cancels):
    log = stays()
    known = log[log.booked < DAY].assign(status=lambda x: x.status.where(x.ended < DAY, "Came"))
    whole, then = (prices(scenario_of(x, tmp_path / "a.csv", cancels)) for x in (log, known))
    pd.testing.assert_frame_equal(whole, then)
    assert whole.night[0] == str(DAY)
    standing = known[(known.status == "Came") | (not cancels)]
    last = standing.arrival + pd.to_timedelta(standing.nights, "D")
    counts = [((standing.arrival <= night) & (last > night)).sum() for night in whole.night]
    assert whole.in_log.tolist() == counts
    if cancels:
        own = prices(scenario_of(log, tmp_path / "a.csv", cancels), from_log=True)
        assert own.on_hand.tolist() == counts


def test_it_overbooks_by_as_much_as_the_replay_would(tmp_path):
    log = stays()
    row = prices(scenario_of(log, tmp_path / "a.csv", True)).iloc[12]
    more = row.capacity + row.overbook_by - row.on_hand
    assert row.overbook_by > 0
    new = log[:30].assign(booked=DAY, arrival=np.datetime64(row.night), nights=1, status="Came")
    scenario = scenario_of(pd.concat([new.assign(rate=2000), log]), tmp_path / "b.csv", True)
    decisions = rmgym.evaluate(scenario, "dlp").decisions()
    assert (decisions.dlp[decisions.line < 32] == "accept").sum() == pytest.approx(more, abs=1)


def test_flights_have_a_row_each_and_a_forecast_from_those_that_left(tmp_path):
    rows = [
        (f"2030-03-{week * 7 + 10 - lead:02} 09:00", f"2030-03-{week * 7 + 10} 14:30", fare, "X1")
        for week in range(3)
        for lead, fare in [(8, 50), (2, 200), (1, 120)]
    ]
    pd.DataFrame(rows, columns=["booked", "departure", "fare", "flight"]).to_csv(
        tmp_path / "a.csv", index=False
    )
    scenario = load_scenario(tmp_path / "a.csv", {"capacity": 2})
    (row,) = rmgym.controls(scenario, as_of="2030-03-20").to_frame().to_dict("records")
    assert (row["departure"], row["in_log"], row["forecast"]) == ("2030-03-24 14:30", 1, 2)
    assert row["bid_price"] > 100

    class Dear(rmgym.Agent):
        def act(self, view):
            return view.fare >= 700

    frame = rmgym.controls(scenario, Dear, as_of="2030-03-20").to_frame()
    assert frame.bid_price.item() == pytest.approx(700)


def test_the_forecast_has_the_days_own_bookings(tmp_path):
    rows = [
        (f"2030-03-{day - lead}", f"2030-03-{day}", 9) for day in (13, 20) for lead in (3, 0, 0)
    ]
    path = tmp_path / "a.csv"
    pd.DataFrame(rows, columns=["booked", "departure", "fare"]).to_csv(path, index=False)
    frame = rmgym.controls(path, as_of="2030-03-20", capacity=2).to_frame()
    assert (frame.in_log.item(), frame.forecast.item()) == (1, 2)


def test_the_command_writes_text_as_text_and_says_how_the_policy_did(run_cli, tmp_path):
    stays().drop(columns=["status", "ended"]).to_csv("log.csv", index=False)
    flags = "--set", "capacity=12", "--as-of", DAY, "--out", "p.csv", "--out", "p.png"
    status, out, _ = run_cli("controls", "log.csv", *flags)
    assert status == 0
    assert set(pd.read_csv("p.csv").place) == {"'=Inn"}
    closed = load_scenario("log.csv", {"capacity": 12, "last": "2030-04-02"})
    gain = rmgym.evaluate(closed, ["dlp", "fcfs"]).difference("dlp", "fcfs").mean
    assert f"On the 8 episodes that had closed, dlp earned {gain:,.0f}" in out
    assert "understates demand" in " ".join(out.split())


@pytest.mark.slow
def test_the_same_on_the_resort_hotel(public_data, tmp_path):
    with zipfile.ZipFile(public_data / "hotel" / "hotel_bookings.csv.zip") as archive:
        log = pd.read_csv(archive.open("hotel_bookings.csv"), low_memory=False)
    log, day = log[log.hotel == "Resort Hotel"], pd.Timestamp("2017-05-01")
    parts = ["arrival_date_year", "arrival_date_month", "arrival_date_day_of_month"]
    arrival = pd.to_datetime(log[parts].astype(str).agg(" ".join, axis=1))

    def saved(rows):
        rows.to_csv(tmp_path / "h.csv", index=False)
        return load_scenario(ROOT / "examples" / "hotel.toml", {"file": tmp_path / "h.csv"})

    known = log[arrival - pd.to_timedelta(log.lead_time, "D") < day].copy()
    is_later = pd.to_datetime(known.reservation_status_date) >= day
    known.loc[is_later, ["reservation_status", "is_canceled"]] = "Check-Out", 0
    whole, then = (rmgym.controls(saved(x), as_of=day).to_frame() for x in (log, known))
    pd.testing.assert_frame_equal(whole, then)

    # One booking in each of several weeks, which do not compete.
    rows = whole[(whole.bid_price > 0) & np.isfinite(whole.bid_price)]
    rows = rows.groupby(rows.index // 7).first()
    nights, usual = pd.to_datetime(rows.night).dt, known.market_segment.mode()[0]
    new = log[log.is_canceled == 0][: len(rows)].reset_index(drop=True).set_axis(rows.index)
    new[parts[0]], new[parts[1]], new[parts[2]] = nights.year, nights.month_name(), nights.day
    new = new.assign(lead_time=(pd.to_datetime(rows.night) - day).dt.days, market_segment=usual)
    new = new.assign(stays_in_weekend_nights=0, stays_in_week_nights=1)
    assert len(new) > 12
    for factor, answer in [(0.9999, "reject"), (1.0001, "accept")]:
        scenario = saved(pd.concat([new.assign(adr=rows.bid_price * factor), log]))
        decisions = rmgym.evaluate(scenario, "dlp").decisions()
        assert decisions.dlp[decisions.line < 2 + len(new)].tolist() == [answer] * len(new)
