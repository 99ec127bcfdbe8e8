"""EMSR, Robinson's levels, and the optimal policies for stages and for bids."""

import math
from itertools import product

import numpy as np
import pytest
from cases import (
    BID_PRICE,
    DEMANDS,
    LEG,
    PROTECTION,
    agent_on,
    exact,
    leg,
    random_fares,
    within_sampling_error,
)
from scipy import stats

import rmgym
from baselines.single_leg.robinson import samples_needed

TEXTBOOK = {"kind": "normal", "mean": [17.3, 45.1, 39.6, 34.0], "std": [5.8, 15.0, 13.2, 11.3]}


def staged(seats, fares, demand):
    return {"env": PROTECTION, "capacity": seats, "fares": fares, "demand": demand}


def levels(scenario, agent):
    return agent_on(scenario, agent).limits()["protected_for_later"]


@pytest.mark.parametrize(
    ("agent", "expected"),
    [("emsr-a", [0, 16.717, 38.725, 55.679]), ("emsr-b", [0, 16.717, 50.944, 83.155])],
)
def test_emsr_levels(agent, expected):
    """Computed apart from this project."""
    fares = [1050, 567, 534, 520]
    assert levels(leg(200, fares, TEXTBOOK, divisible=True), agent) == pytest.approx(
        expected, abs=5e-4
    )
    assert levels(leg(200, fares, TEXTBOOK), agent) == np.round(expected).tolist()
    assert levels(leg(200, fares, TEXTBOOK | {"order": "high-before-low"}), agent) == [0] * 4
    shuffled = agent_on(leg(200, fares, TEXTBOOK | {"order": "random"}), agent).limits()
    assert shuffled["protected_for_dearer"] == np.round(expected).tolist()


def test_for_two_stages_all_agree_with_littlewood():
    scenario = staged(100, [40, 100], {"kind": "normal", "mean": [80, 50], "std": [9, 12]})
    for agent, error in [
        ("emsr-a", 1e-9),
        ("emsr-b", 1e-9),
        ("dp", 1 / 64),
        ("robinson:samples=100000", 0.2),
    ]:
        assert levels(scenario, agent) == pytest.approx([stats.norm.isf(0.4, 50, 12), 0], abs=error)


def test_dp_on_stages_is_the_best_of_all_whole_levels():
    rng = np.random.default_rng(0)
    for _ in range(10):
        fares, rows = random_fares(rng, 3), rng.integers(0, 5, (4, 3))
        scenario = staged(
            5, fares, {"kind": "samples", "part": "all", "rows": rows, "independent": True}
        )
        demands, best = np.array(list(product(*rows.T))), 0
        for protected in product(range(6), range(6), [0]):
            left, revenue = np.full(len(demands), 5), 0
            for fare, demand, level in zip(fares, demands.T, protected, strict=True):
                sold = np.clip(left - level, 0, demand)
                left, revenue = left - sold, revenue + fare * sold.mean()
            best = max(best, revenue)
        assert agent_on(scenario, "dp").expected_value == pytest.approx(best)
        assert exact(scenario, "dp").exact_value == pytest.approx(best)


def figure_4_1(f, d):
    """Step by step, in Lee's numbering: `f` and each sample in `d` map stages M + 1, ..., 1."""
    highest = {i: max(f[j] for j in range(1, i + 1)) for i in f} | {0: 0}
    p = {}
    for i in sorted(f):
        p[i - 1] = 0
        if f[i] < highest[i]:
            weighted = []
            for sample, j in product(d, (j for j in range(1, i) if f[j] == highest[j])):
                z = 0
                for n in range(j, i):
                    z += sample[n] * (z >= p[n - 1])
                weighted.append((z, (f[j] - highest[j - 1]) / highest[i - 1] / len(d)))
            share = f[i] / highest[i - 1] + 1e-12
            p[i - 1] = min(x for x, _ in weighted if sum(w for z, w in weighted if z > x) <= share)
    return [p[i] for i in sorted(p, reverse=True)]


def test_robinson_follows_figure_4_1():
    rng = np.random.default_rng(1)
    for _ in range(40):
        fares, rows = random_fares(rng, 5), rng.uniform(0, 9, (12, 5))
        numbered = [dict(zip(range(5, 0, -1), row, strict=True)) for row in (fares, *rows)]
        scenario = staged(99, fares, {"kind": "samples", "part": "all", "rows": rows})
        assert levels(scenario, "robinson") == pytest.approx(
            figure_4_1(numbered[0], numbered[1:]), abs=1e-5
        )


@pytest.mark.parametrize(
    "fares", [[400, 550, 700, 1000], [400, 700, 550, 1000], [500, 1000, 300, 800]]
)
def test_robinsons_levels_tend_to_the_optimal_ones(fares):
    scenario = {"env": PROTECTION, "capacity": 200, "fares": fares}
    best = np.array(levels(scenario, "dp"))
    errors = [
        np.mean(
            [
                np.abs(levels(scenario, f"robinson:samples={n},seed={s}") - best).max()
                for s in range(4)
            ]
        )
        for n in (200, 6000, 200_000)
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.5


def test_lees_count_is_his_corollary_at_his_epsilon():
    fares, gap, delta = np.array([400.0, 700, 550, 1000]), 0.1, 0.05
    epsilon = gap * 400 / (2 * (3 + gap) * 1000)
    expected = math.ceil(3 * math.log(6 / delta) / (2 * epsilon**2))
    assert samples_needed(fares, gap, 1 - delta) == expected
    assert agent_on(PROTECTION, "robinson:gap=0.1").limits()["samples"] == expected
    assert samples_needed(fares[::-1].copy().clip(max=400), gap, 0.9) == 0
    with pytest.raises(rmgym.InputError, match="too many samples"):
        agent_on(PROTECTION, "robinson:gap=0.0001")


@pytest.mark.parametrize("kind", ["random", "rising"])
@pytest.mark.parametrize("scale", ["linear", "log"])
def test_dp_on_bids_matches_a_fine_set_of_classes(kind, scale):
    shares, periods = (np.arange(600) + 0.5) / 600, 6
    fares = 20 * 5**shares if scale == "log" else 20 + 80 * shares
    rows = (
        np.kron(np.eye(periods), np.ones(100)) / 100
        if kind == "rising"
        else np.full((periods, 600), 1 / 600)
    )
    classes = leg(2, fares, {"kind": "periods", "probabilities": 0.6 * rows})
    bids = {
        "env": BID_PRICE,
        "capacity": 2,
        "demand": {"kind": kind, "scale": scale, "horizon": periods},
    }
    value = agent_on(bids, "dp").expected_value
    assert value == pytest.approx(agent_on(classes, "dp").expected_value, rel=1e-5)
    assert within_sampling_error(rmgym.evaluate(bids, "dp", 20_000)["dp"].value, value)


@pytest.mark.parametrize(
    "scenario",
    [
        PROTECTION,
        "lan-strong",
        {"env": BID_PRICE, "capacity": 3.4, "divisible": True},
        leg(2.6, LEG["fares"], DEMANDS["markov"], divisible=True),
    ],
)
def test_dp_on_divisible_capacity_earns_its_own_value(scenario):
    value = rmgym.evaluate(scenario, "dp", 20_000)["dp"].value
    assert within_sampling_error(value, agent_on(scenario, "dp").expected_value)


@pytest.mark.parametrize(
    "demand",
    [
        {"kind": "normal", "mean": [60, 60, 2], "std": [10, 10, 5]},
        {"kind": "normal", "mean": [60, 60, 20], "std": [10, 10, 0]},
        {"kind": "samples", "rows": [[60, 60, 20]]},
    ],
)
def test_robinson_keeps_its_gap_where_demand_ties(demand):
    report = rmgym.evaluate(staged(80, [900, 700, 1000], demand), ["robinson:gap=0.05", "dp"])
    assert report["robinson:gap=0.05"].value.mean() >= 0.999 * report["dp"].value.mean()


def test_emsr_a_takes_equal_fares_as_one_class():
    apart = staged(80, [20, 100, 100], {"kind": "normal", "mean": [50, 20, 20], "std": [1, 3, 4]})
    joined = staged(80, [20, 100], {"kind": "normal", "mean": [50, 40], "std": [1, 5]})
    assert levels(apart, "emsr-a")[0] == pytest.approx(levels(joined, "emsr-a")[0])


def test_robinson_is_not_misled_by_ties_in_a_table_of_whole_numbers():
    rows = np.random.default_rng(0).poisson([2, 1, 1, 1], (2000, 4))
    scenario = staged(
        4, [40, 70, 55, 100], {"kind": "samples", "rows": rows, "part": "all", "independent": True}
    )
    report = rmgym.evaluate(scenario, ["robinson", "dp"], 1, exact=True)
    assert report["robinson"].exact_value == pytest.approx(report["dp"].exact_value, rel=2e-3)
