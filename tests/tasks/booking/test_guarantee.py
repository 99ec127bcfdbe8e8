"""The guarantee against the game that it solves, by brute force and by HiGHS."""

from fractions import Fraction
from functools import cache
from itertools import product

import numpy as np
import pytest
from cases import DEMANDS, LEG, SINGLE_LEG, UNCERTAIN, leg, play, random_fares, sequence
from scipy.optimize import linprog

import rmgym
from rmgym.scenarios import load_scenario


def problem_of(seats, fares, ratio, **arguments):
    return load_scenario(leg(seats, fares, guarantee=ratio, **arguments)).task.problem


def hindsight(seats, fares, seen):
    asked = sorted((fare for fare, n in zip(fares, seen, strict=True) for _ in range(n)))
    return sum(asked[::-1][:seats])


def solved_game(seats, fares, ratio):
    """Returns whether the seller can keep the ratio from a state, whatever comes and then stops."""

    @cache
    def can_keep(seen, revenue, left):
        if revenue < ratio * hindsight(seats, fares, seen):
            return False
        for k, fare in enumerate(fares):
            if seen[k] < seats:  # one more changes nothing, and may be refused
                more = (*seen[:k], seen[k] + 1, *seen[k + 1 :])
                sells = left > 0 and can_keep(more, revenue + fare, left - 1)
                if not (sells or can_keep(more, revenue, left)):
                    return False
        return True

    return can_keep


SMALL = [(6, [100, 50]), (5, [30, 100]), (4, [100, 75, 50]), (3, [9, 2, 9]), (3, [7, 0, 20, 11])]
SMALL += [(2, [10, 9, 7, 6, 5])]


@pytest.mark.parametrize(("seats", "fares"), SMALL)
@pytest.mark.parametrize("share", [Fraction(1), Fraction(9, 10), Fraction(1, 2)])
def test_the_safe_set_is_the_game_solved_by_brute_force(seats, fares, share):
    best = Fraction(problem_of(seats, fares, "best").guarantee.best).limit_denominator(10**4)
    nothing = (0,) * len(fares)
    assert solved_game(seats, fares, best)(nothing, 0, seats)
    assert not solved_game(seats, fares, best + Fraction(1, 10**6))(nothing, 0, seats)
    can_keep, rule = (
        solved_game(seats, fares, share * best),
        problem_of(seats, fares, float(share * best)).guarantee,
    )
    states = [
        (seen, sold)
        for seen in product(range(seats + 1), repeat=len(fares))
        for sold in product(*(range(n + 1) for n in seen))
        if sum(sold) <= seats
    ]
    seen, sold = np.array(states).transpose(1, 0, 2)
    revenues, left = (sold @ fares).tolist(), (seats - sold.sum(axis=1)).tolist()
    for k, fare in enumerate(fares):
        more = seen + np.eye(len(fares), dtype=int)[k]
        masks = rule.safe_decisions(sold, more, k).tolist()
        for counts, revenue, free, mask in zip(more.tolist(), revenues, left, masks, strict=True):
            sells = free > 0 and can_keep(tuple(counts), revenue + fare, free - 1)
            assert mask == [can_keep(tuple(counts), revenue, free) or not sells, sells]


def fractional_hindsight(seats, fares, asked):
    return -linprog(-fares, [np.ones(len(fares))], [seats], bounds=[(0, a) for a in asked]).fun


def test_a_divisible_range_is_that_of_a_linear_program():
    """The variables are this sale, and then the sales to a flood at each fare, lowest first."""
    rng = np.random.default_rng(0)
    for _ in range(12):
        fares, seats = np.sort(random_fares(rng, rng.integers(2, 5))) * 1.0, rng.uniform(1, 4)
        classes = np.arange(len(fares))
        ratio = problem_of(seats, fares, "best", divisible=True).guarantee.best * rng.uniform(
            0.8, 1
        )
        script = sequence(*rng.choice(classes, 8)) | {"units": rng.uniform(0.3, 1, 8)}
        env = rmgym.make(leg(seats, fares, script, divisible=True, guarantee=ratio))
        env.reset(seed=0)
        view = env.unwrapped.game.view()
        while not view.done[0]:
            floods = [view.asked[0] + seats * (classes < k) for k in range(len(fares) + 1)]
            short = [ratio * fractional_hindsight(seats, fares, each) for each in floods]
            rows = [[-view.fare[0], *(-fares * (classes < k))] for k in range(len(fares) + 1)]
            program = (
                [*rows, np.ones(len(fares) + 1)],
                [*(view.sold[0] @ fares - np.array(short) + 1e-9), view.remaining[0, 0]],
            )
            bounds = [(0, view.units[0])] + [(0, None)] * len(fares)
            first = np.eye(len(fares) + 1)[0]
            ends = [linprog(sign * first, *program, bounds=bounds).x[0] for sign in (1, -1)]
            assert view.safe_range[0] == pytest.approx(ends, abs=1e-5)
            env.step(rng.choice([-1, 1, 0.3], 1))


@pytest.mark.parametrize("divisible", [False, True])
def test_any_agent_keeps_the_ratio_after_every_request(divisible):
    rng = np.random.default_rng(1)
    for _ in range(40):
        fares, seats = random_fares(rng, rng.integers(1, 7)), int(rng.integers(1, 12))
        rising = np.argsort(fares).repeat(rng.integers(0, seats + 2, len(fares)))
        requests = rng.permutation(rising) if rng.random() < 0.3 else rising
        scenario = leg(seats, fares, sequence(*requests), divisible=divisible, guarantee="best")
        env, eagerness = rmgym.make(scenario).unwrapped, rng.choice([0, 0.5, 1])
        env.reset(seed=0)
        for step in range(len(requests)):
            sells = int(rng.random() < eagerness)
            env.step(np.array([2.0 * sells - 1]) if divisible else sells)
            best = hindsight(seats, fares, np.bincount(requests[: step + 1], minlength=len(fares)))
            assert env.game.value[0] >= env.task.problem.guarantee.ratio * best - 1e-9


def test_the_best_ratios_are_ball_and_queyrannes():
    assert problem_of(15, [100, 50], "best").guarantee.ratio == 2 / 3
    assert problem_of(95, [1000, 750, 500], "best").guarantee.ratio == pytest.approx(12 / 19)
    parts = problem_of(7, [1000, 750, 500], "best", divisible=True)
    assert parts.guarantee.ratio == pytest.approx(12 / 19)
    assert problem_of(10**9 - 1, [100, 50], 2 / 3).guarantee.best == pytest.approx(2 / 3, abs=1e-14)
    assert problem_of(15, [100, 50], 0.6666666667).guarantee.ratio == 2 / 3


def test_a_forbidden_decision_is_replaced_and_the_mask_shows_it():
    env = rmgym.make(leg(3, [100, 50], sequence(1, 1, 1, 0), guarantee="best"))
    assert env.reset(seed=0)[1]["action_mask"].tolist() == [False, True]
    assert play(env, lambda _: 0)[0] == [50, 50, 0, 100]
    assert play(env, lambda _: 1)[0] == [50, 50, 0, 100]


@pytest.mark.parametrize(
    ("ratio", "regret"),
    [(0, 14.580), (0.3, 26.051), (0.4, 28.496), (0.5, 31.597), (0.6, 47.100), (2 / 3, 61.287)],
)
def test_the_least_regret_on_the_default_leg(ratio, regret):
    report = rmgym.evaluate({"env": SINGLE_LEG, "guarantee": ratio}, "dp", 10)
    assert report["dp"].exact_regret == pytest.approx(regret, abs=5e-4)
    assert report.bounds["optimal policy"] == pytest.approx(report["dp"].exact_value)


@pytest.mark.parametrize("agent", ["random", "dp", lambda observation: 0])
def test_an_audit_finds_no_ratio_under_the_guarantee(agent):
    worst = rmgym.audit({"env": SINGLE_LEG, "guarantee": "best"}, agent, episodes=1500)
    assert worst.ratio_episode.ratio >= 2 / 3 - 1e-12


@pytest.mark.parametrize("demand", [DEMANDS["periods"], UNCERTAIN["mixture"], DEMANDS["beta"]])
def test_a_guarantee_only_adds_to_the_observation(demand):
    plain, guarded = (rmgym.make(SINGLE_LEG, **LEG, demand=demand, guarantee=g) for g in (None, 0))
    narrow, wide = plain.reset(seed=0)[0], guarded.reset(seed=0)[0]
    assert wide[: len(narrow)].tolist() == narrow.tolist()
    assert len(wide) == len(narrow) + 6


def test_a_policy_claims_no_guarantee_of_its_own_under_another():
    report = rmgym.evaluate({"env": SINGLE_LEG, "guarantee": 0.5}, "ball-queyranne,arm", 2)
    assert report["ball-queyranne"].limits["competitive_ratio"] is None
    assert report["arm"].limits["regret_guarantee"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"guarantee": 0.6667}, "cannot be kept by any policy; the best that can is 0.666666"),
        ({"guarantee": 1.5}, "the best that can is 0.666666"),
        ({"guarantee": -0.1}, "guarantee should be greater than or equal to 0"),
        ({"guarantee": True}, "guarantee should be a number"),
        ({"guarantee": "most"}, 'should be a ratio or "best"'),
        ({"guarantee": 0.5, "fair": True}, "fair and guarantee cannot go together"),
    ],
)
def test_bad_guarantees_are_named(arguments, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make(SINGLE_LEG, **arguments)
