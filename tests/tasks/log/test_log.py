"""Booking logs: cutting, hindsight, and forecasts that never look ahead."""

import datetime as dt
import itertools
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from cases import LOG, ROOT, play
from scipy.optimize import LinearConstraint, milp

import rmgym
from rmgym.scenarios import load_scenario
from rmgym.tasks.log.task import EXAMPLE

HOTEL = ROOT / "examples" / "hotel.toml"
MONDAY = dt.date(2024, 1, 1)


def day(number):
    return MONDAY + dt.timedelta(int(number))


@pytest.fixture
def log(tmp_path):
    names = itertools.count()

    def write(text, **arguments):
        path = tmp_path / f"log{next(names)}.csv"
        path.write_text(
            text if isinstance(text, str) else "\n".join(",".join(map(str, r)) for r in text)
        )
        return load_scenario(path, {"capacity": 1} | arguments)

    return write


def test_an_episode_a_departure_from_the_command_line(run_cli):
    Path("bookings.csv").write_text(
        "Booked,Departure,Fare\n2024-01-05,2024-02-01,300\n2024-01-02,2024-02-01,100\n"
        "2024-01-02,2024-02-01,110\n2024-01-09,2024-01-20,50\n2024-01-02,2024-02-01,120\n"
    )
    status, out, _ = run_cli("evaluate", "bookings.csv", "--set", "capacity=2", "--json")
    report = rmgym.Report.from_json(out)
    assert (status, report.episode_names) == (0, ["2024-01-20", "2024-02-01"])
    assert (report.hindsight.tolist(), report["fcfs"].value.tolist()) == ([50, 420], [50, 210])
    assert set(report) == {"fcfs", "random", "dlp", "rlp", "bayes", "dp", "emsr-b", "generalist"}
    assert "History is thin: 5 requests (100%)" in " ".join(report.notes)
    assert "understates demand" in " ".join(report.notes)
    assert "capacity is missing" in run_cli("evaluate", "bookings.csv")[2]
    status, _, err = run_cli(
        "evaluate", "bookings.csv", "--set", "capacity=2", "--out", "bookings.csv"
    )
    assert (status, "nothing may write over" in err) == (2, True)


def test_a_stay_is_decided_whole_in_the_week_of_its_arrival(log):
    text = "booked,arrival,nights,rate\n2023-12-01,2024-01-06,10,10\n2023-12-02,2024-01-07,1,{}\n"
    text += "2023-12-03,2024-01-16,1,7\n"
    report = rmgym.evaluate(log(text.format(50)), "fcfs")
    assert report.episode_names == ["2024-01-01", "2024-01-15"]
    assert (report.hindsight.tolist(), report["fcfs"].value.tolist()) == ([100, 7], [100, 7])
    report = rmgym.evaluate(log(text.format(150)), "fcfs")
    assert (report.hindsight.tolist(), report["fcfs"].value.tolist()) == ([150, 7], [100, 7])
    moved = rmgym.evaluate(
        log(text.format(50), days=4, first="2024-01-05", last="2024-01-13"), "fcfs"
    )
    assert (moved.episode_names, moved.hindsight.tolist()) == (["2024-01-05"], [100])
    assert "Only the first 1 of those 2" in " ".join(
        rmgym.evaluate(log(text.format(9)), "fcfs", 1).notes
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_hotel_could_have_made_every_agents_sales_and_no_more_than_hindsights(log, seed):
    rng = np.random.default_rng(seed)
    first, nights = rng.integers(35, size=120), rng.integers(1, 12, 120)
    rooms, rates = rng.integers(1, 2 + seed % 3, 120), rng.integers(50, 150, 120)
    booked = first - rng.integers(40, size=120)
    rows = zip(map(day, booked), map(day, first), nights, rooms, rates, strict=True)
    scenario = log([["booked", "arrival", "nights", "rooms", "rate"], *rows], capacity=9)
    report = rmgym.evaluate(scenario, ["fcfs", "random", "dlp"])
    night = np.arange(50)
    needs = rooms[:, None] * ((night >= first[:, None]) & (night < (first + nights)[:, None]))
    fares = rates * nights * rooms
    assert report.hindsight.sum() == pytest.approx(best_of(fares, needs, 9))
    decisions = report.decisions().sort_values("line")
    assert decisions.line.tolist() == list(range(2, 122))
    for label in ("hindsight", *report):
        assert ((decisions[label] == "accept").to_numpy() @ needs).max() <= 9
    roomy = rmgym.evaluate(load_scenario(scenario, {"capacity": int(needs.sum(0).max())}), "fcfs")
    assert roomy["fcfs"].value.sum() == fares.sum()


@pytest.mark.parametrize(
    ("header", "row", "arguments"),
    [
        ("booked,arrival,nights,rate,rooms", "2024-01-01,2024-01-06,3,10,2", {}),
        ("booked,arrival,nights,fare,rooms", "2024-01-01,2024-01-06,3,30,2", {}),
        ("booked,arrival,departure,fare,rooms", "2024-01-01,2024-01-06,2024-01-09,30,2", {}),
        (
            "booked,check in,check out,rate,rooms,passengers",
            "2024-01-06T23:00+09:00,2024-01-06T15:00-05:00,2024-01-09T09:00-05:00,10,2,5",
            {},
        ),
        ("lead time,check in,check out,total,units", "5,2024-01-06,2024-01-09,60,2", {}),
        (
            "made,y,m,d,a,b,sum,rate,rooms",
            "2024-01-01,2024,January,6,1,2,60,999,2",
            {"columns": {"booked": "made", "arrival": [*"ymd"], "nights": [*"ab"], "total": "sum"}},
        ),
    ],
)
def test_the_ways_to_write_one_stay(log, header, row, arguments):
    scenario = log(f"{header}\n{row}\n", capacity=2, **arguments)
    assert rmgym.evaluate(scenario, "fcfs").hindsight.tolist() == [60]
    assert not rmgym.evaluate(load_scenario(scenario, {"capacity": 1}), "fcfs").hindsight.any()


def test_flights_and_legs_have_their_own_capacities(log):
    flights = "booked,departure,flight,fare\n" + "2024-01-01,2024-01-09 08:30,{},10\n" * 5
    report = rmgym.evaluate(log(flights.format(*"ABABB"), capacity={"A": 1, "B": 2}), "fcfs")
    assert report.episode_names == ["A 2024-01-09 08:30", "B 2024-01-09 08:30"]
    assert report.hindsight.tolist() == [10, 20]
    trips = "booked,departure,legs,fare\n" + "2024-01-01,2024-01-09,{},{}\n" * 3
    text = trips.format("X-Y | Y-Z", 10, "X-Y", 7, "Y-Z", 6)
    assert rmgym.evaluate(log(text), "fcfs")["fcfs"].regret == 3
    assert rmgym.evaluate(log(text, capacity={"X-Y": 2, "Y-Z": 1}), "fcfs").hindsight == 17
    with pytest.raises(rmgym.InputError, match="capacity has no entry for 'Y-Z'"):
        log(text, capacity={"X-Y": 2})


def test_flights_are_told_apart_by_number_and_time(log):
    flights = [("BA1", "08:00"), ("ba1", "08:00"), ("BA1", "18:00"), ("BA2", "08:00")]
    rows = [[day(0), day(5), time, day(5), number, 1, 2, 10, "x"] for number, time in flights]
    header = "booked,departure date,departure time,arrival,flight number,legs,pax,fare,agent"
    report = rmgym.evaluate(log([header.split(","), *rows], capacity=3), "fcfs")
    assert report.episode_names == [
        f"BA{n} 2024-01-06 {t}:00" for n, t in [(1, "08"), (2, "08"), (1, 18)]
    ]
    assert report.hindsight.tolist() == [20, 20, 20]
    assert report.reading[0].endswith("as departures")
    assert report.reading[1].endswith("not read: arrival, legs, agent")


def test_a_filter_takes_a_flag_in_any_spelling(log):
    text = "booked,departure,fare,cancelled\n2024-01-01,2024-01-02,5,0\n2024-01-01,2024-01-02,9,1\n"
    assert (
        rmgym.evaluate(log(text, keep={"cancelled": {"other_than": True}}), "fcfs").hindsight == 5
    )


def test_rows_left_out_are_counted_by_reason(log):
    rows = ["1,2,5,OK", "1,2,5,ok", "1,2,5,gone", "1,0,5,ok", "1,2,0,ok", "1,,5,ok", "9,2,5,ok"]
    text = "".join(f"2024-01-0{row[0]},2024-01-02{row[1:]}\n" for row in rows)
    scenario = log(
        f"booked,arrival,nights,rate,status\n{text}",
        keep={"status": "Ok"},
        capacity=9,
        skip_bad_rows=True,
    )
    report = rmgym.evaluate(scenario, "fcfs")
    assert report["fcfs"].outcomes["requests"] == 2
    assert report.notes[4].partition(": ")[2].split(", ") == [
        "rows that fail keep.status as in line 4 (1)",
        "rows booked after the day of arrival as in line 8 (1)",
        "rows with no whole night by 'nights' as in line 5 (2)",
        "rows with no price above 0 in 'rate' as in line 6 (1)",
    ]
    assert (rmgym.evaluate(report.scenario, "fcfs").hindsight == report.hindsight).all()
    for keep, left in (({"status": {"other_than": ["gone"]}}, 2), ({"nights": {"above": 1}}, 3)):
        ignore = {"ignore": "status"} if "nights" in keep else {}
        other = rmgym.evaluate(load_scenario(scenario, {"keep": keep} | ignore), "fcfs")
        assert other["fcfs"].outcomes["requests"] == left


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("when,departure,fare\n2024-01-01,2024-01-02,5", {}, "--set columns.booked=when"),
        ("booked,departure,fare\n01/02/2024,03/04/2024,5", {}, "date_order"),
        ("booked,departure,fare\n2024-01-01,2024-01-02,free", {}, "price: no column looks like it"),
        (
            "booked,departure,fare,seats\n2024-01-01,2024-01-02,5,1.5",
            {},
            "no whole units in 'seats' as in line 2",
        ),
        ("booked,departure,fare,price\n2024-01-01,2024-01-02,5,6", {}, "--set columns.fare=price"),
        (
            "booked,departure,fare\n2024-01-03,2024-01-02,5",
            {},
            "rows booked after the day of departure",
        ),
        ("booked,departure,fare\n2024-01-01,2024-01-02,5", {"keep": {"fare": 6}}, "leaves no rows"),
        (
            "booked,departure,fare\n2024-01-01,2024-01-02,5",
            {"first": "2025-01-01"},
            "no whole episode",
        ),
        ("booked,departure,fare\n2024-01-01,2024-01-02,5", {"first": "soon"}, "should be a date"),
        ("booked,departure,fare\n2024-01-01,2024-01-02,5", {"part": "train"}, "none to train on"),
        ("booked,departure,fare\n2024-01-01,2024-01-02,5", {"columns": {"far": "x"}}, "'fare'"),
        (
            "booked,y,m,d,fare\n2024-01-01,2024,Feb,30,5",
            {"columns": {"departure": [*"ymd"]}},
            "no real date in 'y' and 'm' and 'd' as in line 2",
        ),
    ],
)
def test_bad_input_is_named(log, text, arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        log(text, **arguments)


def best_of(fares, needs, capacity):
    if not len(fares):
        return 0
    limit, options = LinearConstraint(needs.T, ub=capacity), {"mip_rel_gap": 0}
    return -milp(-fares, constraints=limit, integrality=1, bounds=(0, 1), options=options).fun


@pytest.mark.parametrize("seed", range(6))
def test_hindsight_and_each_reward_equal_highs(log, seed):
    rng = np.random.default_rng(seed)
    uses = (rng.random((16, 3)) < 0.5) | np.eye(3, dtype=bool)[rng.integers(3, size=16)]
    units, fares = rng.integers(1, 4, 16), rng.choice([10.5, 20, 20, 33.25, 47], 16)
    rows = [
        [day(k), day(30), "+".join(np.array([*"ABC"])[use]), count, fare]
        for k, (use, count, fare) in enumerate(zip(uses, units, fares, strict=True))
    ]
    scenario = log([["booked", "departure", "legs", "seats", "fare"], *rows], capacity=7)
    env, needs, left = (
        rmgym.make(scenario, reward="regret", part="all"),
        uses * units[:, None],
        np.full(3, 7),
    )
    env.reset()
    fares = fares * units
    assert env.unwrapped.game.hindsight == pytest.approx(best_of(fares, needs, left))
    for k, action in enumerate(rng.integers(2, size=16)):
        before, sale = best_of(fares[k:], needs[k:], left), action * (needs[k] <= left).all()
        left = left - sale * needs[k]
        after = sale * fares[k] + best_of(fares[k + 1 :], needs[k + 1 :], left)
        assert env.step(action)[1] == pytest.approx(after - before, abs=1e-6)


def flights(seed, weeks=14):
    """Low fares book early, so that holding seats back pays."""
    rng = np.random.default_rng(seed)
    return [
        [day(7 * week - lead), day(7 * week), round(rng.uniform(0.9, 1.1) * (200 - 4 * lead), 2)]
        for week in range(weeks)
        for lead in rng.integers(36, size=rng.poisson(30))
    ]


def stays(seed):
    rng = np.random.default_rng(seed)
    return [[*row[:2], rng.integers(1, 10), row[2]] for row in flights(seed)]


def sightings(scenario, name):
    """Returns, for each request, when it was booked, the observation and the decision."""
    env = rmgym.make(scenario, part="all")
    task, decide, seen = env.unwrapped.task, rmgym.policy(name, env), []
    for episode, title in enumerate(task.episode_names):
        closes = dt.date.fromisoformat(title) + dt.timedelta(7 if task._table.are_stays else 1)
        (observation, _), ended = env.reset(seed=0, options={"episode": episode}), False
        while not ended:
            booked = closes - dt.timedelta(env.unwrapped.game.view().days_left[0])
            seen.append((booked, title, observation.tolist(), int(decide())))
            observation, _, ended, _, _ = env.step(decide())
    return seen


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((flights, n) for n in ("dlp", "rlp", "bayes", "dp", "emsr-b")),
        (stays, "dlp"),
        (stays, "rlp"),
    ],
)
@pytest.mark.usefixtures("even_allotments")
def test_later_bookings_change_no_earlier_observation_or_decision(log, kind, name):
    header = (
        ["booked", "departure", "fare"]
        if kind is flights
        else ["booked", "arrival", "nights", "rate"]
    )
    rows, cut = kind(0), day(38)
    # From the cut on all is new, the late bookings of earlier weeks among them.
    changed = [row for row in rows if row[0] < cut]
    changed += [[*row[:-1], 5 * row[-1]] for row in kind(1) if row[0] >= cut]
    before, after = (sightings(log([header, *each], capacity=12), name) for each in (rows, changed))
    early = [sight for sight in before if sight[0] < cut]
    assert early == [sight for sight in after if sight[0] < cut]
    assert before != after
    assert any(observation[3] and not accepted for *_, observation, accepted in early)


def test_history_is_of_closed_episodes_nearest_in_the_year(log):
    rows = [[day(7 * week - 1), day(7 * week), 1 + week] for week in range(61)]
    rows += [[day(7 * 60 - lead), day(7 * 60), 999] for lead in (420, 419, 380, 100)]
    env = rmgym.make(
        log([["booked", "departure", "fare"], *rows], first=str(day(7 * 60))), part="all"
    )
    env.reset()
    view, weeks = env.unwrapped.game.view(), []
    for _ in range(5):
        weeks.append(sorted(view.history(0)["fare"] - 1))
        env.step(0)
    assert weeks == [[], [0], [2, 3, 4, 5], [6, 7, 8, 9, 10], [7, 8, 9, 58, 59]]


@pytest.mark.parametrize(("name", "price"), [("dp", 50), ("rlp", 50), ("bayes", 0)])
def test_the_price_of_the_last_seat_by_hand(log, name, price):
    """Of two closed flights, one had a late request at 100."""
    for fare in (max(price - 1, 0.5), price + 1):
        past = [[day(-1), day(0), 100], [day(-9), day(7), fare]]
        rows = [["booked", "departure", "fare"], *past, [day(11), day(14), fare]]
        value = rmgym.evaluate(log(rows, first=str(day(14))), name)[name].value
        assert value == fare * (fare > price)


@pytest.mark.slow
def test_the_baselines_beat_greed_on_flights_and_run_in_any_loop(log):
    scenario = log(
        [["booked", "departure", "fare"], *flights(0, 30)], capacity=12, first=str(day(70))
    )
    report = rmgym.evaluate(scenario)
    assert report.to_json() == rmgym.evaluate(scenario, workers=2).to_json()
    envs = gym.make_vec(LOG, 2, **{**scenario.arguments, "part": "all"})
    for name in ("dlp", "rlp", "bayes", "dp", "emsr-b"):
        assert report[name].regret.mean() < 0.5 * report["fcfs"].regret.mean()
        envs.reset(seed=0, options={"episode": [0, 5]})
        decide = rmgym.policy(name, envs)
        infos = [envs.step(decide())[4] for _ in range(120)]
        values = [info["value"][1] for info in infos if info.get("_value", [0, 0])[1]]
        assert values[:2] == report[name].value[5:7].tolist()


def test_training_resamples_earlier_episodes_and_learners_meet_later_ones(log):
    rows = [
        [day(7 * week - k), day(7 * week), 100 * week + k] for week in range(10) for k in (1, 2, 3)
    ]
    scenario = log([["booked", "departure", "fare"], *rows], capacity=3)
    env, met = rmgym.make(scenario.for_training()), set()
    for seed in range(200):
        rewards, _ = play(env, lambda _: 1, seed)
        assert rewards == sorted(rewards, reverse=True)
        met.add(tuple(rewards))
    assert {fare // 100 for rewards in met for fare in rewards} == set(range(5))
    assert len(met) > 30

    class Model:
        def predict(self, observations):
            return np.ones(len(observations))

    assert len(rmgym.evaluate(scenario, "fcfs").hindsight) == 10
    judged = rmgym.evaluate(scenario, ["fcfs", Model()])
    assert judged.episode_names == [str(day(7 * week)) for week in range(5, 10)]


def test_the_example_says_that_it_is_invented():
    assert "Invented" in EXAMPLE.read_text().partition("\n")[0]
    assert "invented" in str(rmgym.evaluate(LOG, "fcfs"))


def test_the_resort_hotels_weeks_add_up_to_the_optimum_of_one_long_episode(public_data):
    changes = {
        "file": public_data / "hotel" / "hotel_bookings.csv.zip",
        "first": None,
        "last": None,
    }
    report = rmgym.evaluate(
        load_scenario(HOTEL, changes | {"cancellations": None, "keep.is_canceled": 0}), "fcfs"
    )
    # These are from one LP over all the nights, and from a plain loop over the bookings.
    assert report.hindsight.sum() == pytest.approx(9_301_102, abs=1)
    assert report["fcfs"].value.sum() == pytest.approx(7_599_044, rel=0.02)
