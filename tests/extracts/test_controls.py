"""Tables of controls, against recursions and formulas, and played as policies."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy

import rmgym

FARES, CHANCES, SEATS, PERIODS = np.array([100, 70, 40]), np.array([0.15, 0.2, 0.3]), 12, 40
LEG = {"env": "SingleLeg", "capacity": SEATS, "fares": FARES}
LEG |= {"demand": {"kind": "periods", "horizon": PERIODS, "probabilities": CHANCES}}
MARKOV = {"kind": "markov", "horizon": 30, "transition": [[0.9, 0.1], [0.1, 0.9]]}
MARKOV |= {"probabilities": [[0.1, 0.5], [0.7, 0.2]]}
TWO_LEGS = {"env": "Network", "capacities": [4, 5], "fares": [60, 50, 90]}
TWO_LEGS |= {"usage": [[1, 0, 1], [0, 1, 2]]}
TWO_LEGS |= {"demand": {"kind": "periods", "horizon": 20, "probabilities": [0.3, 0.3, 0.2]}}


def grid(scenario, agent, rows, **arguments):
    frame = rmgym.controls(scenario, agent, **arguments).to_frame()
    return frame.drop(columns="irregular", errors="ignore").iloc[:, -1].to_numpy().reshape(rows, -1)


def test_dp_protects_what_a_recursion_does():
    values, levels = np.zeros(SEATS + 1), []
    for _ in range(PERIODS):
        worth = np.diff(values)
        levels.insert(0, (worth > FARES[:, None] + 1e-7).sum(axis=1))
        values[1:] += CHANCES @ (FARES[:, None] - worth).clip(0)
    frame = rmgym.controls(LEG).to_frame()
    assert list(frame) == ["period", "product", "protection_level"]
    assert frame.to_numpy().tolist() == [
        [period, product, levels[period][product]]
        for period, product in itertools.product(range(PERIODS), range(3))
    ]


@pytest.mark.parametrize("agent", ["emsr-b", "emsr-b:nesting=theft", "emsr-b:update=true"])
def test_emsr_b_protects_what_its_formula_does(agent):
    for period, found in enumerate(grid(LEG | {"capacity": 20}, agent, PERIODS)[:-1]):
        to_come = PERIODS - (period + 1) * ("update" in agent)
        for higher in (1, 2):
            chances = CHANCES[:higher]
            fractile = 1 - FARES[higher] * chances.sum() / (chances @ FARES[:higher])
            deviation = np.sqrt(to_come * chances @ (1 - chances))
            level = to_come * chances.sum() + deviation * scipy.stats.norm.ppf(fractile)
            assert found[higher] == round(max(level, 0))


class Plays(rmgym.Agent):
    def __init__(self, problem, rule):
        super().__init__(problem)
        self.act = rule

    def act(self, view):
        raise NotImplementedError


def earns_the_same(scenario, agent, rule):
    player = Plays(rmgym.make(scenario).unwrapped.task.problem, rule)
    report = rmgym.evaluate(scenario, {"agent": agent, "table": player}, 300, seed=5, exact=False)
    return np.array_equal(report["agent"].value, report["table"].value)


@pytest.mark.parametrize(
    "agent",
    [
        "dp",
        "lagrangian",
        "mean-field",
        "generalist",
        "fcfs",
        "bayes",
        "emsr-a:update=true",
        "emsr-b:update=true",
        "emsr-b:nesting=theft",
        "ball-queyranne:nesting=theft",
    ],
)
def test_to_play_the_table_earns_what_the_agent_does(agent, caplog):
    levels = grid(LEG, agent, PERIODS)
    assert not caplog.records
    assert earns_the_same(
        LEG, agent, lambda v: v.remaining[:, 0] > levels[v.time.clip(max=39).astype(int), v.product]
    )


def test_the_same_by_the_state_of_demand():
    scenario = {"env": "SingleLeg", "capacity": 9, "demand": MARKOV}
    levels = grid(scenario, "dp", 30).reshape(30, 2, 2)
    assert (levels[:, 1, 1] > levels[:, 0, 1]).any()
    assert earns_the_same(
        scenario,
        "dp",
        lambda v: v.remaining[:, 0] > levels[v.time.clip(max=29).astype(int), v.state, v.product],
    )


@pytest.mark.parametrize("agent", ["dp", "decomposition", "overbooking-limit", "emsr-b"])
def test_the_same_for_the_most_bookings_held(agent):
    limits = grid("Overbooking", agent, 80)
    assert limits[0, 0] > 20
    assert earns_the_same(
        "Overbooking",
        agent,
        lambda v: v.held.sum(axis=1) < limits[v.time.clip(max=79).astype(int), v.product],
    )


@pytest.mark.parametrize("scenario", ["price-menu", "price-range"])
def test_the_same_for_prices(scenario):
    problem = rmgym.make(scenario).unwrapped.task.problem
    prices = grid(scenario, "dp", problem.horizon)
    assert (np.diff(prices, axis=1) <= 1e-9).all()

    def post(view):
        return problem.prices.action_for(prices[view.step, (view.remaining - 1).clip(0)])

    report = rmgym.evaluate(scenario, ["dp", Plays(problem, post)], 200, exact=False)
    assert report["Plays"].value == pytest.approx(report["dp"].value, rel=1e-12)


def test_divisible_seats_have_fractional_levels():
    own = rmgym.evaluate("lan-medium", "emsr-b", 1)["emsr-b"].limits["protected_for_later"]
    assert grid("lan-medium", "emsr-b", 1, periods=[0])[0] == pytest.approx(own)


def test_on_a_network_the_other_resources_are_as_given():
    values = np.zeros((5, 6))
    for _ in range(20 - 8):
        later = values.copy()
        for fare, chance, (a, b) in zip(
            [60, 50, 90], [0.3, 0.3, 0.2], [(1, 0), (0, 1), (1, 2)], strict=True
        ):
            values[a:, b:] += chance * (fare + later[: 5 - a, : 6 - b] - later[a:, b:]).clip(0)
    refused = [x for x in range(6) if x < 2 or values[3, x] - values[2, x - 2] > 90]
    frame = rmgym.controls(TWO_LEGS, "dp", periods=[7], remaining=[3, 1]).to_frame()
    levels = frame.set_index(["product", "resource"]).protection_level
    assert (levels[2, 1], levels[2, 0]) == (max(refused), np.inf)
    assert levels[0, 0] == max(x for x in range(5) if not x or values[x, 1] - values[x - 1, 1] > 60)


def test_bid_prices_are_those_of_the_typical_episode():
    found = rmgym.controls(TWO_LEGS, ["dlp", "lagrangian", "fcfs"], periods=range(20))
    frame = found.to_frame(bid_prices=True).set_index(["agent", "period"])
    lp = scipy.optimize.linprog(
        [-60, -50, -90], TWO_LEGS["usage"], [4, 5], bounds=[(0, 6), (0, 6), (0, 4)]
    )
    assert frame.loc["dlp", 0].bid_price.tolist() == pytest.approx(-lp.ineqlin.marginals)
    env = rmgym.make(TWO_LEGS)
    env.reset(seed=0, options={"episode": int(found.name.split()[-1])})
    decide, view = rmgym.policy("lagrangian", env), env.unwrapped.game.view()
    while not view.done[0]:
        row = frame.loc["lagrangian", int(view.time[0])]
        assert row.remaining.tolist() == view.remaining[0].tolist()
        if view.product[0] < 2 and view.fits[0]:
            assert decide() == (view.fare[0] >= row.bid_price.iloc[view.product[0]])
        env.step(decide())
    assert len(found.plot(bid_prices=True).axes) == 2


def test_a_policy_of_another_form_is_marked(caplog):
    found = rmgym.controls(LEG, {"odd": lambda seen: round(seen[3] * SEATS) != 4})
    frame = found.to_frame()
    assert (frame.protection_level == 4).all()
    assert frame.irregular.all()
    assert "*4" in str(found)
    assert "odd is not of this form in 120 of 120 rows" in caplog.text
    assert [axes.get_title() for axes in found.plot().axes] == ["odd *", "dp"]


class SellsItsFirstFive(rmgym.Agent):
    def start(self, fresh):
        self.count = 0

    def act(self, view):
        self.count += 1
        return np.full(len(view), self.count <= 5)


def test_an_agent_with_a_memory_is_shown_after_the_typical_episodes_past():
    found = rmgym.controls(LEG, SellsItsFirstFive)
    env = rmgym.make(LEG)
    env.reset(seed=0, options={"episode": int(found.name.split()[-1])})
    for _ in range(4):
        env.step(1)
    fifth = env.unwrapped.game.view().time[0]
    frame = found.to_frame()
    assert (frame.protection_level == SEATS * (frame.period > fifth)).all()
    assert "The rest turn on its past" in found.notes[0]
    assert "The table gave" in rmgym.controls(LEG, SellsItsFirstFive, periods=[6, 7]).notes[0]


class Tosses(rmgym.Agent):
    def act(self, view):
        return np.random.default_rng().random(len(view)) < 0.99


def by_turns(seen, turns=itertools.count()):  # noqa: B008
    return next(turns) % 2


@pytest.mark.parametrize("agent", ["random", "rlp", "regret-parity", Tosses, by_turns])
def test_luck_and_a_functions_memory_are_refused(agent):
    with pytest.raises(rmgym.NotApplicableError, match=r"random draws|act alike"):
        rmgym.controls("single-leg", agent)


@pytest.mark.parametrize(
    ("scenario", "arguments", "cause"),
    [
        ("Assortment", {}, "controls are for"),
        ("BidPrice", {}, "fare classes"),
        (LEG | {"guarantee": 0.3}, {}, "past sales"),
        (LEG, {"periods": [40]}, "from 0 to 39"),
        (LEG, {"periods": "soon"}, "list of numbers"),
        (LEG, {"remaining": [3]}, "several resources"),
        (LEG, {"as_of": "2024-01-01"}, "booking log"),
        (LEG | {"capacity": 10**8}, {}, "too many states"),
        (TWO_LEGS, {"remaining": [9, 1]}, "up to its capacity"),
        ("BookingLog", {"as_of": "May"}, "as_of: should be a date"),
        ("BookingLog", {"as_of": "1999-01-01"}, "no booking made before"),
    ],
)
def test_bad_input_names_its_cause(scenario, arguments, cause):
    with pytest.raises(rmgym.InputError, match=cause):
        rmgym.controls(scenario, "fcfs", **arguments)


def test_a_report_has_the_same_table_and_keeps_it():
    report = rmgym.evaluate(LEG, ["random", "dlp", "dp", by_turns], 5)
    assert [label for label in report if report[label].controls] == ["dp"]
    again = rmgym.Report.from_json(report.to_json())
    assert (
        pd.DataFrame(again["dp"].controls.columns)
        .iloc[:, :3]
        .equals(rmgym.controls(LEG).to_frame())
    )
    assert again.plot("controls").axes[0].get_title() == "dp"


class Fussy(rmgym.Agent):
    depends_on = "observation"

    def act(self, view):
        assert (view.remaining[:, 0] >= SEATS - view.time).all()
        return view.fits


def test_a_report_does_without_an_agent_that_fails_on_made_up_states():
    report = rmgym.evaluate(LEG, [Fussy, "dp"], 5)
    assert [label for label in report if report[label].controls] == ["dp"]


def test_the_commands(run_cli):
    status, out, _ = run_cli("controls", "--periods", "0,40", "--out", "c.csv", "--out", "c.png")
    assert status == 0
    assert pd.read_csv("c.csv").protection_level.tolist() == [0, 15, 0, 4]
    assert "dp: protection level, by product" in out
    assert "dp: protection level" in run_cli("evaluate", "--agents", "dp", "--limits")[1]
    assert ".csv or .png" in run_cli("controls", "--out", "c.html")[2]
