"""Mean-field decomposition against `dp`, and against its own definition written plainly."""

from itertools import product

import numpy as np
import pytest
from cases import DEMANDS, LEG, NETWORK, SINGLE_LEG, TRIANGLE, UNCERTAIN, agent_on

import rmgym
from rmgym.agents import AgentSet
from rmgym.evaluation import play
from rmgym.scenarios import load_scenario

APART = {"capacities": [3, 5], "fares": [100, 60, 70], "usage": [[1, 1, 0], [0, 0, 1]]}
IN_TWOS = {"capacities": [7], "fares": [100, 60, 30], "usage": [[2, 1, 1]]}
LINE = {
    "capacities": [5, 4, 6],
    "fares": [40, 35, 45, 80, 70, 150, 60],
    "usage": [[1, 0, 0, 1, 0, 1, 1], [0, 1, 0, 1, 1, 1, 1], [0, 0, 1, 0, 1, 1, 1]],
    "demand": {"kind": "periods", "horizon": 30, "probabilities": [0.12] * 7},
}


@pytest.mark.parametrize("demand", ["periods", "by-period", "markov", "poisson"])
@pytest.mark.parametrize("market", [{"env": SINGLE_LEG, **LEG}, APART, IN_TWOS])
def test_it_is_dp_where_legs_share_no_product(market, demand):
    report = rmgym.evaluate(
        {"env": NETWORK, **market, "demand": DEMANDS[demand]}, ["dp", "mean-field"], 300
    )
    assert report["mean-field"].value.tolist() == report["dp"].value.tolist()


def plain_passes(capacities, fares, usage, probabilities, passes, bins=3):
    """Return each leg's values [period, seats], with every combination of the others' bins."""
    legs, periods = range(len(capacities)), len(probabilities)

    def binned(later, mass, units):
        bids, edges = later[units:] - later[:-units], np.append(0, mass[units:].cumsum())
        cuts = np.linspace(0, edges[-1], bins + 1)
        sums = np.interp(cuts, edges, np.append(0, (bids * mass[units:]).cumsum()))
        return [
            (total * bins / edges[-1], edges[-1] / bins) for total in np.diff(sums) if edges[-1]
        ]

    def offers(t, values, masses):
        for (j, fare), i in product(enumerate(fares), legs):
            others = [k for k in legs if k != i and usage[k][j]]
            for chosen in product(
                *(binned(values[k][t + 1], masses[k][t], usage[k][j]) for k in others)
            ):
                if units := usage[i][j]:
                    bids = values[i][t + 1][units:] - values[i][t + 1][:-units]
                    weight = probabilities[t][j] * np.prod([w for _, w in chosen])
                    yield i, units, fare - sum(b for b, _ in chosen) - bids, weight

    values, mean = [np.zeros((periods + 1, c + 1)) for c in capacities], None
    for _ in range(passes):
        masses = [np.tile(np.eye(c + 1)[c], (periods + 1, 1)) for c in capacities]
        for t in range(periods):
            for mass in masses:
                mass[t + 1] = mass[t]
            for i, units, margins, weight in offers(t, values, masses):
                sold = weight * (margins >= 0) * masses[i][t, units:]
                masses[i][t + 1, units:] -= sold
                masses[i][t + 1, :-units] += sold
        mean = [(a + b) / 2 for a, b in zip(masses, mean or masses, strict=True)]
        for t in reversed(range(periods)):
            for own in values:
                own[t] = own[t + 1]
            for i, units, margins, weight in offers(t, values, mean):
                values[i][t, units:] += weight * margins.clip(0)
    return np.hstack(values)


def test_its_first_values_are_those_of_the_definition():
    market = {"capacities": [3, 5, 4], "fares": [91.3, 57.7, 30.1, 44.9]}
    market["usage"] = [[1, 0, 1, 0], [2, 1, 0, 1], [1, 1, 0, 0]]
    rows = np.random.default_rng(0).dirichlet(np.ones(5), 9)[:, :4]
    agent = agent_on(
        {"env": NETWORK, **market, "demand": {"kind": "periods", "probabilities": rows}},
        "mean-field",
    )
    assert agent.values[:, 0] == pytest.approx(
        plain_passes(**market, probabilities=rows, passes=20)[1:]
    )


FIVE_LEGS = {
    "capacities": [3, 4, 3, 4, 3],
    "fares": [30, 35, 40, 30, 25, 190, 110],
    "usage": np.column_stack([np.eye(5), np.ones(5), [0, 1, 1, 1, 1]]).astype(int).tolist(),
    "demand": LINE["demand"],
}


@pytest.mark.parametrize(
    "market",
    [
        LINE,
        FIVE_LEGS,
        *(TRIANGLE | {"demand": DEMANDS[d]} for d in ("by-period", "markov", "poisson")),
    ],
)
def test_on_a_small_network_it_closes_over_half_of_the_gap_from_the_lp_to_the_optimum(market):
    report = rmgym.evaluate(
        {"env": NETWORK, **market}, ["dp", "mean-field", "dlp"], 2000, exact=False
    )
    ours, lp = (report.difference("dp", label) for label in ("mean-field", "dlp"))
    assert -ours.margin <= ours.mean < lp.mean / 2


def test_solving_again_does_not_cycle_where_two_legs_share_the_best_fare():
    """Undamped passes have six times the regret of none here."""
    scenario = {
        "env": NETWORK,
        "capacities": [50] * 4,
        "demand": {"kind": "poisson", "horizon": 50, "rates": [1] * 5},
    }
    report = rmgym.evaluate(scenario, ["mean-field", "mean-field:solves=1"], 60)
    assert report["mean-field"].regret.mean() < report["mean-field:solves=1"].regret.mean()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mean-field", "lagrangian:solves=20"])
def test_following_the_posterior_earns_more_and_drops_the_caveat(name):
    demand = {"kind": "poisson", "horizon": 20, "rates": [0.5, 0.6, 1], "product_cv": 0.8}
    scenario = {"env": NETWORK, **TRIANGLE, "capacities": [12, 12, 12], "demand": demand}
    agents = {str(on): f"{name}:update={on}" for on in (True, False)}
    report = rmgym.evaluate(scenario, agents, 150, exact=False)
    gain = report.difference("True", "False")
    assert gain.mean > gain.margin
    assert [note.split()[0] for note in report.notes if "does not learn" in note] == ["False"]


@pytest.mark.parametrize("demand", [DEMANDS["markov"], UNCERTAIN["both"], UNCERTAIN["mixture"]])
def test_it_gives_the_same_bits_in_any_batch(demand):
    task = load_scenario({"env": NETWORK, **TRIANGLE, "demand": demand}).task
    agents = AgentSet(task.problem, ["mean-field", "lagrangian:update=true"]).agents
    played = [play(task, agents, 0, 30, batch_size=size).value.tobytes() for size in (30, 7, 1)]
    assert len(set(played)) == 1


def test_where_it_is_slow_it_plays_only_if_named_and_what_is_too_large_is_refused():
    problem = load_scenario("network").task.problem
    assert "name it to have it play" in AgentSet(problem).left_out["mean-field"]
    assert AgentSet(problem, "mean-field").baselines == ["mean-field"]
    demand = {"kind": "periods", "horizon": 50_000, "probabilities": [0.3] * 3}
    with pytest.raises(rmgym.NotApplicableError, match="too large"):
        agent_on(
            {"env": NETWORK, **TRIANGLE, "capacities": [9000] * 3, "demand": demand}, "mean-field"
        )


@pytest.mark.slow
def test_its_regret_on_an_uncertain_airline():
    assert rmgym.evaluate("hub-4-uncertain", "mean-field", seed=0)[
        "mean-field"
    ].regret.mean() == pytest.approx(1154, abs=10)
