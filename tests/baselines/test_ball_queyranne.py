"""Ball and Queyranne's competitive ratios, against every sequence where requests are whole."""

import math

import numpy as np
import pytest
from cases import BID_PRICE, PROTECTION, agent_on, exact, leg, play, random_fares, sequence

import rmgym

both_nestings = pytest.mark.parametrize("nesting", ["standard", "theft"])


def delta(fares):
    fares = np.sort(fares)[::-1]
    return len(fares) - (fares[1:] / fares[:-1]).sum()


def true_worst_ratio(scenario, agent, **bounds):
    worst = rmgym.audit(scenario, agent, **bounds)
    assert worst.exhaustive
    return worst.worst_ratio


@both_nestings
def test_theorem_2_no_whole_limit_is_better_than_the_best_rounding(nesting):
    rng = np.random.default_rng(0)
    for _ in range(15):
        seats, fares = int(rng.integers(1, 6)), random_fares(rng, 2)
        r, name = min(fares) / max(fares), f"ball-queyranne:nesting={nesting}"
        best = max(min(1 - (1 - r) * x / seats, x / seats) for x in range(seats + 1))
        assert true_worst_ratio(leg(seats, fares), name, upper=seats + 1) == pytest.approx(best)
        assert agent_on(leg(seats, fares), name).limits()["competitive_ratio"] == pytest.approx(
            best
        )


@pytest.mark.parametrize("rounding", ["random", "extremes"])
def test_theorem_3_and_proposition_4_have_the_continuous_ratio(rounding):
    rng = np.random.default_rng(1)
    for _ in range(15):
        seats, fares = int(rng.integers(1, 6)), random_fares(rng, 2)
        ratio = true_worst_ratio(leg(seats, fares), f"ball-queyranne:rounding={rounding}")
        assert ratio == pytest.approx(1 / (2 - min(fares) / max(fares)))


def test_random_rounding_draws_once_an_episode():
    scenario = leg(4, [100, 50], sequence(1, 1, 1, 1))
    result = rmgym.evaluate(scenario, {"it": "ball-queyranne:rounding=random"}, 4000)["it"]
    assert set(result.value) == {100, 150}
    assert result.exact_value == pytest.approx(50 * 4 * 2 / 3)
    assert result.value.mean() == pytest.approx(result.exact_value, abs=1.5)


@both_nestings
def test_theorem_5_holds_and_is_tight_for_divisible_requests(nesting):
    rng, name = np.random.default_rng(2), f"ball-queyranne:nesting={nesting}"
    for _ in range(8):
        seats, fares = rng.uniform(1, 6), random_fares(rng, rng.integers(2, 6))
        stages = {"kind": "normal", "mean": [1] * len(fares), "std": [1] * len(fares)}
        staged = {"env": PROTECTION, "capacity": seats, "fares": fares, "demand": stages}
        for scenario in (leg(seats, fares, divisible=True), staged):
            ratio = rmgym.audit(scenario, name, episodes=1500).worst_ratio
            assert ratio == pytest.approx(1 / delta(fares))


def test_the_nestings_differ_when_high_fares_come_first():
    scenario = leg(3, [100, 50], sequence(0, 1, 1))
    values = [
        exact(scenario, f"ball-queyranne:nesting={n}").exact_value for n in ("standard", "theft")
    ]
    assert values == [200, 150]


def test_no_guarantee_is_claimed_for_whole_seats_and_three_fares():
    assert agent_on(leg(10, [9, 5, 2]), "ball-queyranne").limits()["competitive_ratio"] is None
    with pytest.raises(rmgym.NotApplicableError, match="two fares"):
        agent_on(leg(10, [9, 5, 2]), "ball-queyranne:rounding=random")


def test_the_dynamic_policy_keeps_the_static_ratio_and_improves_after_high_fares():
    rng = np.random.default_rng(3)
    for _ in range(5):
        fares = random_fares(rng, 2)
        worst = rmgym.audit(leg(6, fares, divisible=True), "ball-queyranne-dynamic", episodes=1500)
        assert worst.worst_ratio == pytest.approx(1 / delta(fares))
    for ending in ([], [0] * 100):  # Table 1: after 20 high fares the guarantee is 0.75
        scenario = leg(100, [100, 50], sequence(*[0] * 20, *[1] * 100, *ending), divisible=True)
        report = rmgym.evaluate(scenario, "ball-queyranne-dynamic", 1)
        assert report.summary(report.best).share_of_hindsight == pytest.approx(0.75)


def test_the_dynamic_policy_states_its_true_ratio_and_safe_rounding_keeps_the_static_one():
    rng, name = np.random.default_rng(6), "ball-queyranne-dynamic"
    for _ in range(15):
        scenario = leg(int(rng.integers(1, 6)), random_fares(rng, 2))
        static = agent_on(scenario, "ball-queyranne").limits()["competitive_ratio"]
        plain, ratio = agent_on(scenario, name), true_worst_ratio(scenario, name)
        assert plain.limits()["competitive_ratio"] == pytest.approx(ratio)
        assert bool(plain.caveat) == (ratio < static - 1e-9)
        assert true_worst_ratio(scenario, f"{name}:rounding=safe") == pytest.approx(static)


def test_a_report_says_when_the_dynamic_policy_falls_under_the_static_guarantee():
    report = rmgym.evaluate(leg(2, [100, 10], sequence(1, 1, 0, 0)), "ball-queyranne-dynamic", 1)
    assert "guarantees 0.1 of hindsight where the static policy has 0.5" in report.notes[0]


def test_propositions_5_and_6():
    assert true_worst_ratio(leg(4, [30, 80]), "fcfs") == pytest.approx(3 / 8)
    assert true_worst_ratio(leg(4, [30, 80]), "partitioned") == 1 / 2
    assert true_worst_ratio(leg(5, [30, 80]), "partitioned") == pytest.approx(2 / 5)


def bids(seats, low, **arguments):
    return {"env": BID_PRICE, "capacity": seats, "min_fare": low, "max_fare": 100, **arguments}


@both_nestings
@pytest.mark.parametrize("low", [5, 40, 95])
def test_theorem_7_holds_and_is_tight(nesting, low):
    worst = rmgym.audit(
        bids(4, low, divisible=True), f"ball-queyranne:nesting={nesting}", episodes=1500
    )
    assert worst.worst_ratio == pytest.approx(1 / (1 - math.log(low / 100)))


def prices(scenario, agent):
    """The least fare that is accepted for each seat, found by halving."""
    found = []
    while len(found) < scenario["capacity"]:
        low, high = scenario["min_fare"] * (1 - 1e-12), 100.0
        for _ in range(24):
            fare = max((low + high) / 2, scenario["min_fare"])
            is_accepted = agent.booking_limit(np.array([fare]))[0] > len(found)
            low, high = (low, fare) if is_accepted else (fare, high)
        found.append(high)
    return np.array(found)


@both_nestings
def test_theorem_8_holds_on_the_worst_ladder_and_under_audit(nesting):
    """Against prices that rise, the worst is to pay each one and then offer just under the next."""
    rng, name = np.random.default_rng(4), f"ball-queyranne:nesting={nesting}"
    for case in range(25):
        scenario = bids(int(rng.integers(2, 40)), int(rng.integers(5, 96)))
        agent = agent_on(scenario, name)
        paid, bound = prices(scenario, agent), agent.limits()["competitive_ratio_at_least"]
        following = np.append(paid[1:], 100)
        ratios = paid.cumsum() / (len(paid) * following)
        assert ratios[following > paid].min() >= bound
        if case < 4:
            assert rmgym.audit(scenario, name, episodes=600).worst_ratio >= bound


@both_nestings
@pytest.mark.parametrize(("rho", "outright"), [(0.5, 10), (0.52, 11)])
def test_the_discrete_prices_are_those_of_20(nesting, rho, outright):
    scenario, name = bids(20, 50), f"ball-queyranne:rho={rho},nesting={nesting}"
    expected = [50 * (1 + 1 / (20 * rho)) ** max(order - outright, 0) for order in range(1, 21)]
    paid = prices(scenario, agent_on(scenario, name))
    assert paid == pytest.approx(np.minimum(expected, 100), abs=1e-4)
    lowest = scenario | {"demand": {"kind": "sequence", "fares": [50] * 20}}
    assert rmgym.evaluate(lowest, name, 1)[name].value == 50 * outright


def test_standard_nesting_of_bids_follows_its_definition():
    rng = np.random.default_rng(5)
    for _ in range(20):
        fares = rng.choice(rng.uniform(20, 100, 12), 30)
        env = rmgym.make(bids(9, 20, divisible=True, demand={"kind": "sequence", "fares": fares}))
        decide, sold = rmgym.policy("ball-queyranne:nesting=standard", env), np.zeros(30)
        for step, fare in enumerate(fares):
            limit = 9 - 9 * np.log(100 / fares) / math.log(5) * (1 - 1 / (1 + math.log(5)))  # (15)
            room = [limit[k] - sold[fares <= fares[k]].sum() for k in np.flatnonzero(fares >= fare)]
            sold[step] = np.clip(min(room), 0, 1)
        assert play(env, decide)[0] == pytest.approx(sold * fares, abs=1e-9)
