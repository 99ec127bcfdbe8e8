"""Regret parity and the fair optimal policy, against enumeration of all futures."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from cases import DEMANDS, LEG, agent_on, exact, leg, random_fares, within_sampling_error
from scipy import stats

import rmgym


def random_demand(rng, classes, periods):
    def rows(count):
        return rng.dirichlet(np.ones(classes + 1), count)[:, :classes].tolist()

    if rng.random() < 0.5:
        return {"kind": "periods", "probabilities": rows(periods)}
    transition = rng.dirichlet([1, 1], 2).tolist()
    return {
        "kind": "markov",
        "horizon": periods,
        "probabilities": rows(2),
        "transition": transition,
    }


class Reference:
    """Sections 5.1 and 5.2 by brute force. A state is (seats, fares rejected, fares accepted)."""

    def __init__(self, fares, demand):
        self.fares, self.rows = fares, demand["probabilities"]
        self.moves = demand.get("transition", [[1]])
        self.periods = demand.get("horizon", len(self.rows))
        self.futures, self.hindsight, self.value = map(
            cache, (self.futures, self.hindsight, self.value)
        )

    def arrivals(self, period, chain):
        row = self.rows[chain if len(self.moves) > 1 else period]
        return [*zip(row, self.fares, strict=True), (1 - sum(row), None)]

    @staticmethod
    def answers(state, fare):
        seats, rejected, accepted = state
        answers = {}
        if seats and all(other <= fare for other in rejected):
            answers[1] = (seats - 1, rejected, accepted | {fare})
        if not seats or all(other >= fare for other in accepted):
            answers[0] = (seats, rejected | {fare}, accepted)
        return answers

    def futures(self, period, chain):
        """The sequences of fares after this period, with their chances."""
        if period + 1 == self.periods:
            return [(1.0, ())]
        return [
            (move * chance * rest_chance, rest if fare is None else (fare, *rest))
            for to, move in enumerate(self.moves[chain])
            for (chance, fare), (rest_chance, rest) in product(
                self.arrivals(period + 1, to), self.futures(period + 1, to)
            )
        ]

    def hindsight(self, state, asked):
        if not asked:
            return 0
        answers = self.answers(state, asked[0]).items()
        return max(
            answer * asked[0] + self.hindsight(after, asked[1:]) for answer, after in answers
        )

    def value(self, period, chain, state, policy):
        if period == self.periods:
            return 0

        def onward(state):
            return sum(
                p * self.value(period + 1, to, state, policy)
                for to, p in enumerate(self.moves[chain])
            )

        total = 0
        for chance, fare in self.arrivals(period, chain):
            answers = {0: state} if fare is None else self.answers(state, fare)
            worth = {
                answer: answer * (fare or 0) + onward(after) for answer, after in answers.items()
            }
            if len(answers) == 1 or policy == "dp":
                total += chance * max(worth.values())
                continue
            regret = {
                answer: sum(
                    p
                    * (
                        self.hindsight(state, (fare, *rest))
                        - answer * fare
                        - self.hindsight(after, rest)
                    )
                    for p, rest in self.futures(period, chain)
                )
                for answer, after in answers.items()
            }
            theta = regret[0] / (regret[0] + regret[1]) if regret[1] else 1
            total += chance * (theta * worth[1] + (1 - theta) * worth[0])
        return total


def test_both_policies_equal_brute_force_under_fairness():
    rng = np.random.default_rng(0)
    for _ in range(14):
        fares, seats = (
            rng.choice([10, 20, 35, 60, 100], rng.integers(2, 5)).tolist(),
            int(rng.integers(1, 4)),
        )
        demand = random_demand(rng, len(fares), 4)
        reference, scenario = Reference(fares, demand), leg(seats, fares, demand, fair=True)
        for policy in ("dp", "regret-parity"):
            expected = reference.value(0, 0, (seats, frozenset(), frozenset()), policy)
            assert exact(scenario, policy).exact_value == pytest.approx(expected)
        assert agent_on(scenario, "dp").expected_value == pytest.approx(
            exact(scenario, "dp").exact_value
        )


@pytest.mark.parametrize("fair", [False, True])
@pytest.mark.slow
def test_theorems_1_and_2_at_most_twice_the_optimal_regret(fair):
    rng = np.random.default_rng(1)
    for _ in range(40):
        fares = random_fares(rng, rng.integers(3, 6) if fair else 2)
        demand = random_demand(rng, len(fares), int(rng.integers(2, 20)))
        scenario = leg(int(rng.integers(1, 9)), fares, demand, fair=fair)
        parity, best = (exact(scenario, policy).exact_regret for policy in ("regret-parity", "dp"))
        assert best - 1e-9 <= parity <= 2 * best + 1e-9


def test_the_default_leg():
    """All three values were computed apart from this project."""
    report = rmgym.evaluate("single-leg", ["dp", "regret-parity"], 1)
    values = [report.exact_hindsight, *(report[label].exact_value for label in report)]
    assert values == pytest.approx([1435.7676, 1421.1873, 1417.7317], abs=5e-5)


def test_poisson_chances_follow_5_6_and_9():
    demand = {"kind": "poisson", "horizon": 4, "rates": [1, 1.5]}
    env = rmgym.make(
        leg(6, [100, 30], {"kind": "sequence", "requests": [1], "times": [0.5], "forecast": demand})
    )
    env.reset()
    accepting, rejecting = 70 * stats.poisson.sf(5, 3.5), 30 * stats.poisson.cdf(5, 8.75)
    chance = rmgym.policy("regret-parity", env).agent.accept_chance(env.unwrapped.game.view())
    assert chance[0] == pytest.approx(rejecting / (accepting + rejecting), abs=5e-3)


def test_the_fair_optimal_policy_on_poisson_demand_earns_its_own_value():
    scenario = {"env": "SingleLeg", "fair": True, "demand": DEMANDS["poisson"], **LEG}
    report = rmgym.evaluate(scenario, ["dp", "regret-parity"], 20_000)
    assert within_sampling_error(report["dp"].value, agent_on(scenario, "dp").expected_value)
    assert (
        report["dp"].regret.mean()
        < report["regret-parity"].regret.mean()
        < 2 * report["dp"].regret.mean()
    )


class OwnPeriods:
    horizon, chances = 8, [0.2, 0.3, 0.3]

    def sample(self, rng):
        return self.sample_rest(rng, [])

    def sample_rest(self, rng, history):
        first = int(history[-1][0]) + 1 if history else 0
        asked = np.searchsorted(np.cumsum(self.chances), rng.random(self.horizon - first))
        return [(first + k, product) for k, product in enumerate(asked) if product < 3]


def test_sampling_a_users_model_gives_the_chances_of_the_recursion():
    known = {"kind": "periods", "horizon": 8, "probabilities": OwnPeriods.chances}
    asked = {"kind": "sequence", "requests": [1, 1], "forecast": known}
    by_recursion = rmgym.make(leg(3, LEG["fares"], asked, fair=True))
    model = OwnPeriods()
    model.sample = lambda rng: [(0, 1), (1, 1)]
    by_sampling = rmgym.make(leg(3, LEG["fares"], model, fair=True))
    chances = []
    for env in (by_recursion, by_sampling):
        decide = rmgym.policy("regret-parity:samples=4000", env)
        env.reset(seed=0)
        decide()
        env.step(0)
        decide()
        chances.append(decide.agent._probability(env.unwrapped.game.view())[0])
    assert 0.1 < chances[0] < 0.9
    assert chances[1] == pytest.approx(chances[0], abs=0.04)


def test_three_fares_need_fairness():
    with pytest.raises(rmgym.NotApplicableError, match="fair = true"):
        agent_on({"env": "SingleLeg", "demand": DEMANDS["periods"], **LEG}, "regret-parity")
