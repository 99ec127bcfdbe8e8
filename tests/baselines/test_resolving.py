"""The re-solving policies against the papers' boxes, run step by step on HiGHS."""

import math

import numpy as np
import pytest
from cases import DEMANDS, LEG, NETWORK, agent_on, leg, play
from scipy.optimize import linprog

import rmgym
from rmgym.agents.agent_set import AgentSet
from rmgym.evaluation.batches import play as play_batches
from rmgym.scenarios import load_scenario

# The fares are unlike enough for every LP's plan to be unique.
FARES, USAGE = np.array([19.1, 5.3, 8.7]), np.array([[2, 1, 0], [1, 0, 3]])
ROWS = np.random.default_rng(0).dirichlet(np.ones(4), 40)[:, :3]
RATES = np.array([0.3, 0.5, 0.2])
STREAMS = {
    "periods": ({"kind": "periods", "probabilities": ROWS}, lambda t: ROWS[math.ceil(t) :].sum(0)),
    "poisson": ({"kind": "poisson", "horizon": 40, "rates": RATES}, lambda t: RATES * (40 - t)),
}


def schedule(policy, horizon):
    """Each solve's time and threshold."""
    if policy in ("fr", "frt"):
        return [(t, (horizon - t) ** -0.25 * (policy == "frt")) for t in range(horizon)]
    last = 0 if policy == "spa" else math.ceil(math.log(math.log(horizon)) / math.log(6 / 5))
    taus = [horizon ** (5 / 6) ** u for u in range(last + 1)]
    return [(horizon - tau, tau**-0.25 * (policy == "irt" and tau != taus[-1])) for tau in taus]


@pytest.mark.parametrize("kind", STREAMS)
@pytest.mark.parametrize("policy", ["spa", "fr", "frt", "ir", "irt", "bayes"])
def test_each_decision_is_the_papers(policy, kind):
    demand, expected = STREAMS[kind]
    env = rmgym.make(NETWORK, capacities=[17, 16], fares=FARES, usage=USAGE, demand=demand)
    decide, view = rmgym.policy(policy, env), env.unwrapped.game.view()
    shares, answers = {}, set()

    def checked(observation):
        now, product = view.time[0], view.product[0]
        since, threshold = max(each for each in schedule(policy, 40) if each[0] <= now)
        since = now if policy == "bayes" else since
        key = view.episode[0], since
        if key not in shares:
            bounds = [(0, most) for most in expected(since)]
            shares[key] = linprog(-FARES, USAGE, view.remaining[0], bounds=bounds).x / expected(
                since
            )
        chance = shares[key][product]
        if policy == "bayes":
            chance = chance >= 0.5
        elif chance < threshold - 1e-9:
            chance = 0
        elif chance > 1 - threshold:
            chance = 1
        action = decide(observation)
        assert action == (view.fits[0] and view.random()[0] < chance)
        answers.add((action, view.fits[0]))
        return action

    for seed in [0] + [None] * 5:
        play(env, checked, seed)
    assert answers >= {(0, True), (1, True)}


def degenerate(rate, horizon):
    return leg(
        round(rate * horizon), [2, 1], {"kind": "poisson", "horizon": horizon, "rates": [1, 1]}
    )


@pytest.mark.parametrize(
    ("scenario", "regrets", "errors"),
    [
        (degenerate(1, 500), [9.05, 5.27, 1.33, 3.98, 1.56, 0.86], None),
        (degenerate(1, 5000), [28.6, 16.3, 1.35, 10.3, 1.75, 0.90], None),
        (degenerate(1.5, 5000), [57.7, 2.29, 1.79, 3.39, 2.67, 1.45], None),
        (NETWORK, [72, 23.1, 9.2, 19.0, 11.2], [4, 0.6, 0.4, 0.6, 0.5]),
    ],
)
@pytest.mark.slow
def test_regrets_agree_with_an_independent_simulation(scenario, regrets, errors):
    """The references come with standard errors, of about 1.5% where none are listed."""
    task = load_scenario(scenario).task
    agents = AgentSet(
        task.problem, ["spa", "fr", "frt", "ir", "irt", "bayes"][: len(regrets)]
    ).agents
    played = play_batches(task, agents, 0, 1000, split_regret=False)
    ours = played.hindsight - played.value
    error = np.hypot(errors or 0.015 * np.array(regrets), ours.std(axis=1) / 1000**0.5)
    assert (np.abs(ours.mean(axis=1) - regrets) <= 3 * error).all()


def test_the_number_of_solves_is_an_option():
    assert agent_on(NETWORK, "fr:solves=4").times.tolist() == [0, 125, 250, 375]
    assert agent_on(NETWORK, "irt:solves=2").times == pytest.approx([0, 500 - 500 ** (5 / 6)])
    report = rmgym.evaluate("triangle", ["spa", "fr:solves=1", "ir:solves=1", "irt:solves=1"], 50)
    assert len({report[label].value.tobytes() for label in report}) == 1


@pytest.mark.parametrize("name", ["by-period", "markov", "poisson"])
def test_sampled_futures_have_the_forecasts_mean(name):
    forecast = load_scenario(leg(4, LEG["fares"], DEMANDS[name])).task.problem.forecast
    state = forecast.states - 1
    samples = forecast.sample_to_come(2.0, state, np.uint64(7), 40_000)
    expected = forecast.expected(np.array([2.0]), np.array([state]), np.zeros((1, 3), int))[0]
    assert samples.mean(axis=0) == pytest.approx(expected, abs=0.04)


def test_rlp_averages_the_prices_of_sampled_demands():
    """With one class and 3 seats, the price is the fare just when more than 3 requests come."""
    env = rmgym.make(leg(3, [100], {"kind": "periods", "horizon": 6, "probabilities": [0.5]}))
    decide = rmgym.policy("rlp:samples=1000,solves=1", env)
    env.reset(seed=0)
    decide()
    assert decide.agent.solver.bid_prices[0, 0] == pytest.approx(100 * 22 / 64, abs=5)


@pytest.mark.slow
def test_the_independent_regrets_on_topaloglus_instances(public_data):
    references = {
        "rm_200_4_1.0_4.0": {"bayes": (897, 24), "lagrangian": (784, 23)},
        "rm_200_4_1.6_8.0": {"bayes": (3046, 58), "lagrangian": (1590, 40)},
    }
    for instance, regrets in references.items():
        report = rmgym.evaluate(public_data / "topaloglu" / f"{instance}.txt", list(regrets), 4000)
        for agent, (mean, error) in regrets.items():
            assert report[agent].regret.mean() == pytest.approx(mean, abs=2.5 * error)


@pytest.mark.parametrize(("ties", "sold"), [("accept", [1, 1, 1]), ("refuse", [1, 0, 0])])
def test_a_fare_that_equals_the_bid_price_is_refused_only_below_the_highest(ties, sold):
    def first_answer(fare_asked, probabilities):
        forecast = {"kind": "periods", "horizon": 10, "probabilities": probabilities}
        scenario = leg(3, [100, 50], {"kind": "sequence", "requests": [fare_asked]})
        report = rmgym.evaluate(scenario | {"forecast": forecast}, {"it": f"dlp:ties={ties}"}, 1)
        return report["it"].value[0] > 0

    cases = (0, [0.9, 0]), (1, [0, 0.9]), (1, [0.1, 0.8])
    assert [first_answer(*case) for case in cases] == sold
