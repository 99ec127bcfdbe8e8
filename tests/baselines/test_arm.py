"""Lan's policy against his linear programs, solved by HiGHS, and against every sequence."""

from itertools import product

import numpy as np
import pytest
from cases import agent_on, leg, random_fares, within_sampling_error
from scipy.optimize import linprog

import rmgym
from rmgym.core.game import play_out
from rmgym.scenarios import load_scenario

BETAS = [0, 0.3, 0.8, 1, 1.2, 2.5]


def lpaux(seats, fares, lower, upper, beta, critical):
    """(15) to (18), over x and then y."""
    m = len(fares)
    rows = np.vstack(
        [np.append(np.ones(m), np.zeros(m)), np.hstack([np.eye(m), -np.eye(m)])[:critical]]
    )
    bounds = [(0, u) for u in upper] + [(lower[i] * (i < critical), upper[i]) for i in range(m)]
    return -linprog(
        np.append(-beta * fares, fares), rows, [seats] + [0] * critical, bounds=bounds
    ).fun


def lparm(seats, fares, lower, upper, beta, whole):
    """(12) to (14), over x and then z."""
    m = len(fares)
    worst = [lpaux(seats, fares, lower, upper, beta, critical) for critical in range(m + 1)]
    rows = [np.append(-fares * (np.arange(m) >= j), -1) for j in range(m + 1)] + [[1] * m + [0]]
    return linprog(
        [0] * m + [1],
        rows,
        [*np.negative(worst), seats],
        bounds=[(0, u) for u in upper] + [(None, None)],
        integrality=np.array([whole] * m + [0]),
        options={"mip_rel_gap": 0},
    ).fun


def arm(beta, lower, upper):
    return f"arm:beta={beta},lower={lower.tolist()},upper={upper.tolist()}"


@pytest.mark.parametrize("whole", [False, True])
def test_the_guarantee_is_the_optimum_of_lparm(whole):
    rng = np.random.default_rng(0)
    for _ in range(60):
        fares = np.sort(random_fares(rng, rng.integers(1, 6)))[::-1]
        lower = rng.uniform(0, 9, len(fares)).round(0 if whole else 2)
        upper = lower + rng.uniform(0, 20, len(fares)).round(0 if whole else 2)
        seats, beta = int(rng.integers(np.ceil(lower.sum()), upper.sum() + 9)), rng.choice(BETAS)
        limits = agent_on(leg(seats, fares, divisible=not whole), arm(beta, lower, upper)).limits()
        assert sum(limits["bucket"]) == pytest.approx(seats)
        expected = lparm(seats, fares, lower, upper, beta, whole)
        assert limits["regret_guarantee"] == pytest.approx(expected, abs=1e-4)


def test_the_guarantee_is_the_worst_regret_on_any_sequence_and_no_limits_do_better():
    """Also where sure demand passes the capacity, or the capacity passes all demand."""
    rng = np.random.default_rng(1)
    for _ in range(60):
        fares, seats, beta = random_fares(rng, 3), int(rng.integers(0, 8)), rng.choice(BETAS)
        upper = rng.integers(0, 4, 3)
        lower = rng.integers(0, upper + 1)
        task = load_scenario(leg(seats, fares)).task
        adversary, agent = (
            task.adversary(lower, upper),
            agent_on(leg(seats, fares), arm(beta, lower, upper)),
        )
        opening = adversary.game(adversary.everything(agent, 10**5))
        opening.start(np.arange(opening.size))

        def worst_regret(agent=agent, opening=opening, beta=beta):
            game = opening.fork()
            play_out(game, agent)
            return (beta * game.hindsight - game.value).max()

        guarantee = agent.limits()["regret_guarantee"]
        assert worst_regret() == pytest.approx(guarantee, abs=1e-6)
        for middle, low in product(range(seats + 1), repeat=2):
            if low <= middle:
                agent.booking_limits = np.array([seats, middle, low])
                assert worst_regret() >= guarantee - 1e-6


def test_lans_example():
    """Computed apart from this project."""
    limits = agent_on("lan-medium", "arm:beta=absolute-regret").limits()
    assert limits["bucket"] == pytest.approx([17.260, 21.858, 78.000, 6.881], abs=5e-4)
    assert limits["regret_guarantee"] == pytest.approx(8679.51, abs=5e-3)
    assert rmgym.audit("lan-medium", "arm", episodes=1000).worst_regret == pytest.approx(
        8679.51, abs=5e-3
    )


def test_with_no_bounds_the_competitive_ratio_gives_ball_and_queyrannes_limits():
    scenario = leg(95, [750, 1000, 500], divisible=True)
    limits = agent_on(scenario, "arm:beta=competitive-ratio").limits()
    assert limits["beta"] == pytest.approx(12 / 19)
    assert limits["booking_limit"] == pytest.approx([95, 80, 60])
    assert limits["regret_guarantee"] == pytest.approx(0, abs=1e-6)


def test_maximin_protects_only_sure_demand():
    limits = agent_on("lan-weak", "arm:beta=maximin").limits()
    assert limits["bucket"][:3] == pytest.approx(limits["lower"][:3])


@pytest.mark.slow
def test_the_search_finds_a_beta_near_the_best():
    agent = agent_on("lan-strong", "arm:beta=best,samples=300")
    assert agent.knows == "samples"
    assert agent.limits()["beta"] == pytest.approx(1.6, abs=0.11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("beta=-1", "beta should be greater than or equal to 0"),
        ("beta=nan", "beta should be a finite number"),
        ("beta=maximum", "one of maximin"),
        ("lower=[1,2,3]", "lower has length 3"),
        ("lower=5,upper=4", r"lower\[0\] is above upper\[0\]"),
        ("lower=1.2,upper=1.8", "no whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(rmgym.InputError, match=message):
        agent_on("single-leg", f"arm:{options}")


def test_random_rounding_has_the_divisible_programs_guarantee_on_every_sequence():
    rng = np.random.default_rng(7)
    for _ in range(12):
        fares = np.sort(random_fares(rng, rng.integers(2, 4)))[::-1]
        lower = rng.integers(0, 2, len(fares))
        upper, seats = lower + rng.integers(1, 3, len(fares)), int(rng.integers(lower.sum(), 5))
        bounds = {"lower": lower.tolist(), "upper": upper.tolist()}
        worst = rmgym.audit(leg(seats, fares), f"{arm(1, lower, upper)},rounding=random", **bounds)
        assert worst.exhaustive
        assert worst.worst_regret == pytest.approx(lparm(seats, fares, lower, upper, 1, False))


def test_random_rounding_plays_as_its_exact_value_says():
    scenario = {"env": "SingleLeg", "capacity": 7, "fares": [100, 49], "scale": 0.3}
    result = rmgym.evaluate(scenario, {"it": "arm:lower=0,upper=7,rounding=random"}, 4000)["it"]
    assert within_sampling_error(result.value, result.exact_value)
