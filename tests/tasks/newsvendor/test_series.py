"""A real series as newsvendor episodes."""

import json

import numpy as np
import pytest
from asked import pasting
from cases import NEWSVENDOR, ROOT

import rmgym
from rmgym.scenarios import load_scenario

EXAMPLES = ROOT / "examples"
DEMAND = np.random.default_rng(0).integers(100, size=207).tolist()


def series(horizon=20, **keys):
    demand = {"kind": "series", "range": [0, 300]} | keys
    return {"env": NEWSVENDOR, "underage": 3, "horizon": horizon, "demand": demand}


def buffer(task, count):
    game = task.game(count)
    game.refusal = None
    game.start_all()
    return game._buffer


def test_forecasters_use_the_rows_before():
    scenario = series(200, demand=DEMAND, train_share=0, lookback=10)
    (episode,) = buffer(load_scenario(scenario).task, 1)
    for row, (demand, last, weekday, quantile) in enumerate(episode, start=7):
        assert [demand, last, weekday] == [DEMAND[row], DEMAND[row - 1], DEMAND[row - 7]]
        assert quantile == np.quantile(DEMAND[max(row - 10, 0) : row], 0.75, method="inverted_cdf")


def test_training_and_evaluation_take_separate_stretches():
    scenario = load_scenario(series(demand=list(range(207))))
    for training in (
        scenario,
        scenario.for_training(),
        scenario.for_evaluation(True).for_training(),
    ):
        assert set(buffer(training.task, 2000)[..., 0].ravel()) == set(range(7, 107))
    assert buffer(scenario.for_evaluation(True).task, 5)[..., 0].ravel().tolist() == [
        *range(107, 207)
    ]
    report = rmgym.evaluate(rmgym.make(series(demand=DEMAND)), "hedge")
    assert len(report.hindsight) == 5
    assert "the last 100 rows" in report.notes[1]
    assert (rmgym.evaluate(report.scenario, "hedge").hindsight == report.hindsight).all()


@pytest.mark.parametrize(
    "name",
    ["opt", "apx", "trn", "follow-leader", "hedge", "perturbed-leader", "quantile", "forecaster"],
)
def test_a_later_demand_changes_no_earlier_decision(name):
    def decisions(demand):
        experts = ["same-weekday", "rolling-quantile"]
        env = rmgym.make(series(demand=demand, part="test", forecasters=experts))
        decide, seen = rmgym.policy(name, env), []
        for window in range(5):
            observation, _ = env.reset(seed=0, options={"episode": window})
            for _ in range(20):
                seen.append([*observation, *decide()])
                observation = env.step(decide())[0]
        return seen

    before = decisions(DEMAND)
    for row in (107, 150, 190):
        after, same = decisions(DEMAND[:row] + [300] * (207 - row)), row - 107 + 1
        assert after[:same] == before[:same]
        assert after[same] != before[same]


def from_files(folder, demand, advice=None, **keys):
    (folder / "d.csv").write_text(demand)
    if advice:
        (folder / "a.csv").write_text(advice)
    keys |= {"file": "d.csv"} | ({"advice_file": "a.csv"} if advice else {})
    (folder / "s.json").write_text(json.dumps(series(1, **keys)))
    return load_scenario(folder / "s.json").to_dict()["demand"]


def test_advice_comes_from_columns_or_another_file(tmp_path):
    beside = from_files(tmp_path, "Demand;A;B\n1,5;2;3\n\n4;5;6\n", advice_columns=["b", "a"])
    assert beside["notes"] == [
        "Read 2 of the 3 rows of d.csv as periods",
        "Read Demand, B + A as advice",
        "Read line 2 as a demand of 1.5, with the advice 3, 2",
        "Left out of d.csv: empty rows (1)",
    ]
    apart = from_files(tmp_path, "x\n1.5\n4\n", "b,a\n3,2\n6,5\n")
    assert beside | {"notes": []} == apart | {"notes": []}
    assert (beside["demand"], beside["advice"]) == ([1.5, 4], [[3, 2], [6, 5]])


@pytest.mark.parametrize(
    ("demand", "advice", "message"),
    [
        ("x\n1\n301\n", None, "d.csv: line 3: x is 301, outside the range of 0 to 300"),
        ("x\n1\n2\n", "a,b\n1,2\n3,-4\n", "a.csv: line 3: b is -4, outside"),
        ("x\n1\n2\n\n3\n4\n", None, "line 4 is empty, so a value is missing"),
        ("x\n1\nNA\n3\n", None, "line 3"),
        ("x\n1\n2\n", "a,b\n1,2\n3,\n", "a.csv: line 3"),
        ("x\n1\n2\n3\n", "a\n1\n2\n", "a.csv: has 2 rows of advice for 3 of demand"),
        ("demand,y\n1,1\n\n2,1\n3,1\n", "a,b\n,\n2,1\n1,2\n3,4\n", "empty rows in other places"),
        ("x\n1\n2\n3\n", "x,a\n1,5\n2,5\n3,5\n", "'x' is the demand itself"),
        ("x\n1\n2\n", "day,a\n2024-01-02,1\n2024-01-01,2\n", "a.csv: line 3: its date is not"),
        ("x,y\n1,2\n", None, "--set demand.column=y"),
        (
            "date,x\n2024-01-02,1\n2024-01-01,2\n2024-01-03,2\n",
            None,
            "line 3: its date is not after",
        ),
        ("date,x\n2024-01-01,1\n2024-01-03,2\n", None, "line 3: .* a row for every day"),
        ("date,x\n2024-01-01,1\n", "date,a\n2024-01-02,1\n", "line 2 differs in date"),
        ("x\n1\n2\n", None, "0 rows to test on"),
    ],
)
def test_a_fault_names_its_row(tmp_path, demand, advice, message):
    with pytest.raises(rmgym.InputError, match=message):
        from_files(tmp_path, demand, advice)


def test_the_range_must_be_stated():
    with pytest.raises(rmgym.InputError, match="range is missing"):
        rmgym.make(NEWSVENDOR, demand={"kind": "series", "demand": DEMAND})


def test_the_electricity_example_against_plain_sums(run_cli, public_data):
    load, experts = (
        public_data / "newsvendor" / f"load_{name}.csv" for name in ("targets", "experts")
    )
    files = "--set", f"demand.file={load}", "--set", f"demand.advice_file={experts}"
    status, out, _ = run_cli("evaluate", EXAMPLES / "electricity.toml", *files, "--json")
    misses = np.loadtxt(experts, skiprows=1, delimiter=",") - np.loadtxt(load, skiprows=1)[:, None]
    costs = np.maximum(misses, -2 * misses)[56:].reshape(7, 8, 3).sum(axis=1)
    assert status == 0
    assert json.loads(out)["hindsight"] == pytest.approx(-costs.min(axis=1))


def test_the_restaurant_example(run_cli, public_data):
    file = public_data / "newsvendor" / "yaz_target.csv"
    status, out, _ = run_cli(
        "evaluate", EXAMPLES / "restaurant.toml", "--set", f"demand.file={file}"
    )
    assert status == 0
    assert "13 episodes" in out
    assert "Warning" not in out
    assert "\nopt " in out


@pytest.mark.parametrize(
    ("heading", "cell", "doubt"),
    [
        (
            "Datetime (UTC)",
            lambda k: f"2024-01-{1 + k // 24:02} {k % 24:02}:00",
            "not the day after",
        ),
        ("hour_ending", lambda k: k % 24 + 1, "a row for each"),
        ("Sold on", lambda k: np.datetime64("2024-01-01") + np.timedelta64(k, "D"), None),
    ],
)
def test_a_weekly_lag_on_hourly_rows_is_asked_about(tmp_path, heading, cell, doubt):
    rows = "".join(f"{cell(k)},{k % 9}\n" for k in range(240))
    (tmp_path / "a.csv").write_text(f"{heading},demand\n{rows}")
    scenario, questions = pasting(tmp_path / "a.csv", {"env": NEWSVENDOR, "demand.range": [0, 9]})
    assert [doubt in each for each in questions] == ([True] if doubt else [])
    assert scenario.task.problem.experts == (2 if doubt else 3)


def long_table(tmp_path, header, rows, **changes):
    (tmp_path / "a.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    changes = {f"demand.{key}": value for key, value in changes.items()}
    given = {
        "env": "NewsvendorExperts",
        "demand.range": [0, 99],
        "demand.forecasters": ["last-value"],
    }
    scenario, questions = pasting(tmp_path / "a.csv", given | changes)
    return scenario.to_dict()["demand"], questions


@pytest.mark.parametrize("is_sorted_by_shop", [False, True])
@pytest.mark.parametrize(
    "clock", [int, lambda day: np.datetime64("2030-01-01") + np.timedelta64(day, "D")]
)
def test_a_long_table_is_several_series(tmp_path, is_sorted_by_shop, clock):
    rows = [
        (shop, item, clock(day), DEMAND[4 * day + 2 * (shop == "Quay") + item])
        for day in range(9)
        for shop in ("Hill", "Quay")
        for item in (0, 1)
    ]
    rows = sorted(rows, key=lambda row: row[0] * is_sorted_by_shop)
    told, questions = long_table(tmp_path, "laden,ware,day,demand", rows)
    assert (told["demand"], len(questions)) == (DEMAND[0:36:4], 2)
    told, questions = long_table(
        tmp_path, "laden,ware,day,demand", rows, keep={"laden": "Quay", "ware": 1}
    )
    assert (told["demand"], questions) == (DEMAND[3:36:4], [])


def test_weekdays_are_no_shops_and_shops_need_no_clock(tmp_path):
    days = [(k // 7, "MoTuWeThFrSaSu"[k % 7 * 2 :][:2], DEMAND[k]) for k in range(70)]
    assert not long_table(tmp_path, "week,weekday,demand", days)[1]
    shops = [("HQ"[k % 2], DEMAND[k]) for k in range(70)]
    assert "demand.keep.shop=H" in long_table(tmp_path, "shop,demand", shops)[1][0]
    assert not long_table(tmp_path, "shop,demand", shops, ignore="shop")[1]


def test_a_line_of_a_series_is_left_out_only_by_consent(tmp_path):
    told, (question,) = long_table(tmp_path, "demand,rain", [(1, 2), (1, 200, 3), *[(4, 5)] * 20])
    assert ("line 3 has 3 cells" in question, len(told["demand"])) == (True, 21)
