"""Logs replayed with their cancellations."""

import datetime as dt
import itertools
import shlex

import numpy as np
import pytest
from cases import CANCELLING, LOG, ROOT, TESTS, play, scripted

import rmgym
from rmgym.scenarios import load_scenario

HEADER = "booked,departure,legs,seats,fare,status,changed"
TABLE = {"status": "status", "date": "changed", "cancelled": "gone", "no_show": "absent"}


def day(number):
    return dt.date(2024, 1, 1) + dt.timedelta(int(number))


@pytest.fixture
def log(tmp_path):
    names = itertools.count()

    def write(rows, header=HEADER, terms=None, **arguments):
        path = tmp_path / f"log{next(names)}.csv"
        path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        table = {key: each for key, each in (TABLE | (terms or {})).items() if each is not None}
        return load_scenario(path, {"capacity": 1, "cancellations": table} | arguments)

    return write


def booking(booked, fare, status="came", changed=30):
    return [day(booked), day(30), "A", 1, fare, status, day(changed)]


def test_a_cancellation_frees_its_seat_for_later_days_alone(log):
    rows = [booking(0, 500, "gone", 3), booking(3, 70), booking(4, 20), booking(5, 90, "absent")]
    report = rmgym.evaluate(log(rows, terms={"refund": 0.9}), "fcfs")
    assert report["fcfs"].value == pytest.approx(50 + 20)
    assert report.hindsight == pytest.approx(50 + 70 + 9)
    assert report.decisions()["fcfs"].tolist() == ["accept", "reject", "accept", "reject"]
    assert rmgym.evaluate(log(rows, terms={"date": None}), "fcfs")["fcfs"].value == 0


def test_the_cheapest_are_denied_and_their_fares_are_kept(log):
    scenario = log([booking(0, 70), booking(1, 20), booking(2, 90, "absent")])
    result = rmgym.evaluate(scenario, {"all": lambda observation: 1})["all"]
    assert result.value == 70 + 20 - 2 * 20
    assert [result.outcomes[name] for name in ("denied", "empty", "refunds")] == [1, 0, 90]


@pytest.mark.parametrize("seed", range(8))
def test_hindsight_and_each_reward_equal_brute_force(log, seed):
    rng, count = np.random.default_rng(seed), 8
    uses = (rng.random((count, 3)) < 0.5) | np.eye(3, dtype=bool)[rng.integers(3, size=count)]
    units, prices = rng.integers(1, 3, count), rng.choice([10.5, 20, 20, 47], count)
    statuses = rng.choice(["came", "gone", "absent"], count, p=[0.7, 0.2, 0.1])
    refund, denial_cost = [(1, 2), (0.7, 1.2), (0, 1), (0.5, 9)][seed % 4]
    rows = [
        [day(k), day(30), "+".join(np.array([*"ABC"])[use]), *rest, day(k + 2)]
        for k, (use, *rest) in enumerate(zip(uses, units, prices, statuses, strict=True))
    ]
    fares, needs, shows = units * prices, uses * units[:, None], statuses == "came"
    sets = np.array(list(itertools.product([False, True], repeat=count)))
    fitting = sets[(sets @ needs <= 3).all(axis=1)]

    def value(sold):
        seated = max(fitting[(fitting <= (sold & shows)).all(axis=1)] @ fares)
        paid = fares @ (sold * np.where(shows, 1, 1 - refund))
        return paid - denial_cost * (fares @ (sold & shows) - seated)

    values, actions = np.array([value(sold) for sold in sets]), rng.random(count) < 0.7
    best = [values[(sets[:, :k] == actions[:k]).all(axis=1)].max() for k in range(count + 1)]
    terms = {"refund": refund, "denial_cost": denial_cost}
    scenario = log(rows, terms=terms, capacity=3, columns={"fare": "fare"})
    rewards, info = play(rmgym.make(scenario, reward="regret", part="all"), scripted(actions))
    assert (info["hindsight"], info["value"]) == pytest.approx((best[0], best[-1]))
    assert rewards == pytest.approx(np.diff(best), abs=1e-9)


STAYS = "booked,arrival,nights,rate,class,status,changed"


def stays(seed, weeks=12):
    """Early bookings are cheap, and cancel more often."""
    rng, rows = np.random.default_rng(seed), []
    for week in range(weeks):
        for lead in rng.integers(36, size=rng.poisson(45)):
            arrival = 7 * week + rng.integers(7)
            status = rng.choice(
                ["came", "gone", "absent"], p=[0.9 - lead / 70, lead / 70, 0.1]
            ).item()
            changed = arrival - rng.integers(lead + 1) * (status == "gone")
            stay = [rng.integers(1, 5), 200 - 4 * lead, rng.choice(["web", "agent"])]
            rows.append([day(arrival - lead), day(arrival), *stay, status, day(changed)])
    return rows


def sightings(scenario, name):
    """Returns, for each request, when it was booked, the observation and the decision."""
    env = rmgym.make(scenario, part="all")
    decide, seen = rmgym.policy(name, env), []
    for episode, title in enumerate(env.unwrapped.task.episode_names):
        closes = dt.date.fromisoformat(title) + dt.timedelta(7)
        (observation, _), ended = env.reset(seed=0, options={"episode": episode}), False
        while not ended:
            booked = closes - dt.timedelta(env.unwrapped.game.view().days_left[0])
            seen.append((booked, title, observation.tolist(), action := int(decide())))
            observation, _, ended, _, _ = env.step(action)
    return seen


@pytest.mark.parametrize("name", ["fcfs", "dlp", "bayes"])
@pytest.mark.usefixtures("even_allotments")
def test_later_fates_change_no_earlier_observation_or_decision(log, name):
    rows, cut = stays(0), day(45)
    changed = [
        row
        if row[-1] < cut
        else [*row[:-2], *(("gone", max(row[0], cut)) if row[-2] == "came" else ("came", row[1]))]
        for row in rows
    ]
    before, after = (sightings(log(each, STAYS, capacity=6), name) for each in (rows, changed))
    early = [sight for sight in before if sight[0] <= cut]
    assert early == [sight for sight in after if sight[0] <= cut]
    assert before != after
    assert {accepted for *_, accepted in early} == {0, 1}


def test_show_rates_are_learned_by_lead_time(log):
    env, rates = (
        rmgym.make(log(stays(1, 30), STAYS, capacity=6, first=str(day(140))), part="all"),
        [],
    )
    for episode in range(8):
        env.reset(seed=0, options={"episode": episode})
        view = env.unwrapped.game.view()
        while not view.done[0]:
            rates.append((view.days_left[0], view.show_rate[0]))
            env.step(0)
    days_left, rate = np.transpose(rates)
    assert rate[days_left < 8].mean() == pytest.approx(0.85, abs=0.08)
    assert rate[days_left > 30].mean() == pytest.approx(0.52, abs=0.08)


def test_baselines_overbook_unless_told_not_to(log):
    scenario = log(stays(2, 20), STAYS, capacity=6, first=str(day(70)))
    report = rmgym.evaluate(scenario, ["fcfs", "dlp", "dlp:overbook=false"])
    denied = [report[label].outcomes["denied"].sum() for label in report]
    assert [each > 0 for each in denied] == [False, True, False]
    assert report["dlp"].regret.mean() < 0.8 * report["fcfs"].regret.mean()
    again = rmgym.Report.from_json(report.to_json())
    assert again.to_text(details=True) == report.to_text(details=True)
    assert "held" in report.plots


def test_rows_with_no_usable_fate_are_left_out_and_counted(log):
    rows = [booking(k, 10) for k in range(9)]
    rows += [
        booking(5, 99, "waitlist"),
        booking(5, 99, "gone", 4),
        [*booking(5, 9)[:5], "gone", ""],
    ]
    report = rmgym.evaluate(log(rows, terms={"showed": "came"}, skip_bad_rows=True), "fcfs")
    assert (report.hindsight, report["fcfs"].outcomes["requests"]) == (10, 9)
    assert report.notes[4].partition(": ")[2].split(", ") == [
        "rows with an unknown status as in line 11 (1)",
        "rows cancelled with no real date in 'changed' as in line 13 (1)",
        "rows cancelled before they were booked as in line 12 (1)",
    ]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"cancelled": "cancelled"}, "also has the statuses 'came', 'gone'"),
        ({"cancelled": None, "no_show": None}, "cancelled is missing; choose from 'came', 'gone'"),
        ({"no_show": "gone"}, "'gone' is in two of the lists"),
        ({"status": "state"}, "cancellations.*'state'"),
        ({"date": "status"}, "cancelled with no real date in 'status'"),
        ({"refund": 1.5}, "refund"),
        ({"denial_cost": -1}, "denial_cost"),
    ],
)
def test_a_bad_table_is_named(log, terms, message):
    with pytest.raises(rmgym.InputError, match=message):
        log([booking(0, 10), booking(1, 10, "gone", 2)], terms=terms)


def test_the_question_about_cancelled_rows_gives_flags_that_run(run_cli, tmp_path):
    (tmp_path / "log.csv").write_text(
        "Booked,Departure,Fare,Booking status,Status date\n"
        "2024-01-01,2024-02-01,300,Cancelled,2024-01-03\n2024-01-05,2024-02-01,100,Flown,\n"
        "2024-01-06,2024-02-01,200,No show,2024-02-01\n"
    )
    command = "evaluate", "log.csv", "--set", "capacity=1", "--agents", "fcfs", "--json"
    replay = shlex.split(run_cli(*command)[2].splitlines()[-1])[1:]
    report = rmgym.Report.from_json(run_cli(*replay)[1])
    assert report.scenario["cancellations"]["no_show"] == ["No show"]
    assert (report["fcfs"].value, report.warnings) == (100, [])


def test_the_resort_hotels_week(public_data):
    week = {"first": "2016-08-01", "last": "2016-08-07"}
    file = {"file": str(public_data / "hotel" / "hotel_bookings.csv.zip")}
    report = rmgym.evaluate(load_scenario(ROOT / "examples" / "hotel.toml", file | week))
    assert report["fcfs"].outcomes["requests"] == 375
    assert report[report.best].regret <= 0.4 * report["fcfs"].regret


def test_a_status_is_one_however_its_accent_is_encoded(tmp_path):
    original = TESTS / "stored" / "cancelled-stays.csv"
    text = original.read_text().replace("came", "arrive\u0301", 3).replace("came", "arrivé")
    (tmp_path / "a.csv").write_text(text, "utf-8")
    ours, plain = (
        rmgym.evaluate({"env": LOG, "file": file, **CANCELLING}, "fcfs")
        for file in (tmp_path / "a.csv", original)
    )
    assert ours["fcfs"].value.tolist() == plain["fcfs"].value.tolist()
