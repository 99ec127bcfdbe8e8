"""Each kind of demand draws what it says, and its forecast is of what it draws."""

import gymnasium as gym
import numpy as np
import pytest
from cases import DEMANDS, DISTRIBUTIONS, LEG, SINGLE_LEG, Bursts, play, within_sampling_error
from scipy import stats

import rmgym
from rmgym.core.streams import uniform_rows


def episodes(demand, count=20_000, fares=LEG["fares"]):
    """Returns the problem, and the public state before each step as [episode, step] arrays."""
    envs = gym.make_vec(SINGLE_LEG, count, fares=fares, demand=demand)
    envs.reset(seed=0)
    view, steps = envs.game.view(), []
    while not view.done.all():
        steps.append([view.time.copy(), view.product.copy(), view.state.copy()])
        envs.game.step(np.zeros(count, int))
    return envs.game.problem, *(np.array(column).T for column in zip(*steps, strict=True))


def counts(products, classes=3):
    return (products[..., None] == np.arange(classes)).sum(axis=1)


def test_the_stream_is_splitmix64():
    """The first outputs of the reference generator from state 0."""
    reference = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]
    draws = uniform_rows(np.zeros(1, np.uint64), 3)[0]
    assert draws.tolist() == [((bits >> 12) + 0.5) / 2**52 for bits in reference]


@pytest.mark.parametrize("products", [3, 9, 37])
def test_each_period_follows_its_own_row(products):
    rows = np.random.default_rng(0).dirichlet(np.ones(products + 1), 4)[:, :-1]
    rows[1, 0] = 0
    demand = {"kind": "periods", "probabilities": rows}
    _, times, asked, _ = episodes(demand, fares=[1] * products)
    for period, row in enumerate(rows):
        observed = counts(np.where(times == period, asked, -1), products).sum(axis=0)
        assert (observed[row == 0] == 0).all()
        assert all(
            stats.binomtest(n, len(asked), p).pvalue > 1e-5
            for n, p in zip(observed, row, strict=True)
        )


def test_markov_demand_follows_its_chain():
    demand = DEMANDS["markov"]
    _, times, asked, states = episodes(demand)
    chain = np.array([0.0, 1.0])
    for period in range(12):
        for state, row in enumerate(np.array(demand["probabilities"])):
            here = np.where((times == period) & (states == state), asked, -1)
            assert within_sampling_error(counts(here), chain[state] * row)
        chain = chain @ demand["transition"]


def test_poisson_demand_has_poisson_counts_at_uniform_times():
    _, times, asked, _ = episodes(DEMANDS["poisson"])
    means, totals = 4.5 * np.array([0.5, 0.7, 1.0]), counts(asked)
    for total in range(5):
        assert within_sampling_error(totals == total, stats.poisson.pmf(total, means))
    assert within_sampling_error(totals[:, 0] * totals[:, 1], means[0] * means[1])
    assert stats.kstest(times[asked == 1] / 4.5, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("normal", stats.norm([2, 3, 4], [1, 2, 2])),
        ("beta", stats.beta(2, [2, 3, 4], [0, 1, 2], [5, 4, 6])),
    ],
)
def test_totals_are_their_distribution_rounded(name, distribution):
    totals = counts(episodes(DEMANDS[name])[2])
    for most in range(5):
        assert within_sampling_error(totals <= most, distribution.cdf(most + 0.5))


@pytest.mark.parametrize(
    ("order", "expected"), [("low-before-high", [1, 1, 2, 0]), ("high-before-low", [0, 2, 1, 1])]
)
def test_ordered_totals_come_by_fare_with_a_clock_that_counts_classes(order, expected):
    demand = {"kind": "normal", "mean": [1, 2, 1], "std": [0, 0, 0], "order": order}
    _, times, asked, _ = episodes(demand, 1, fares=[9, 1, 5])
    assert asked[0].tolist() == expected
    assert times[0].tolist() == [list(dict.fromkeys(expected)).index(each) for each in expected]


def test_random_order_is_a_fair_shuffle_at_uniform_times():
    demand = {"kind": "normal", "mean": [1, 1, 1], "std": [0, 0, 0], "order": "random"}
    _, times, asked, _ = episodes(demand)
    orders = np.unique(asked, axis=0, return_counts=True)[1]
    assert len(orders) == 6
    assert stats.chisquare(orders).pvalue > 1e-3
    assert stats.kstest(times[asked == 0], "uniform").pvalue > 1e-3


def test_an_observation_does_not_give_a_total_away():
    envs = gym.make_vec(SINGLE_LEG, 200, demand={"kind": "normal", "mean": [9, 30], "std": [3, 3]})
    envs.reset(seed=0)
    for _ in range(10):
        assert len(np.unique(envs.step(np.ones(200, int))[0], axis=0)) == 1


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_forecast_is_of_the_demand_that_comes(name):
    problem, times, asked, states = episodes(DEMANDS[name])
    forecast, weights = problem.forecast, np.array([[1.0, 2.0, 0.0]])
    # From the third request on: in periods the forecast covers what follows that one.
    there = asked[:, 2] >= 0
    time = times[there, 2] + (name in ("periods", "by-period"))
    expected = forecast.expected(time, states[there, 2], counts(asked[there, :3]))
    if name == "markov":
        expected -= np.array(DEMANDS[name]["probabilities"])[states[there, 2]]
    surprise = counts(asked[there, 3:]) - expected
    is_early = time < np.median(time) + 1e-9
    assert within_sampling_error(surprise[is_early], 0)
    assert within_sampling_error(surprise, 0)

    load = counts(asked) @ weights[0]
    mean, variance = (pending[0, -1, 0] for pending in forecast.moments_to_come(weights))
    assert within_sampling_error(load, mean)
    assert within_sampling_error((load - mean) ** 2, variance)


def test_an_episode_with_no_request_has_one_empty_step():
    env = gym.make(SINGLE_LEG, demand={"kind": "sequence", "requests": []})
    assert env.reset()[1]["action_mask"].tolist() == [True, False]
    rewards, info = play(env, lambda _: 1)
    assert (rewards, info["value"], info["hindsight"]) == ([0], 0, 0)


def test_a_sequence_with_a_forecast_looks_like_an_episode_of_that_forecast():
    _, times, asked, states = episodes(DEMANDS["markov"], 1)
    replay = {"requests": asked[0], "times": times[0], "states": states[0]}
    records = []
    for demand in (
        DEMANDS["markov"],
        {"kind": "sequence", "forecast": DEMANDS["markov"], **replay},
    ):
        env, seen = gym.make(SINGLE_LEG, demand=demand, **LEG), []
        decide = rmgym.policy("dp", env)
        play(env, lambda o, seen=seen, decide=decide: seen.append(o.tolist()) or decide(o), seed=0)
        records.append(seen)
    assert records[0] == records[1]


def test_a_demand_object_gives_seeded_episodes_in_any_batch():
    env = gym.make(SINGLE_LEG, demand=Bursts(), **LEG)
    values = [play(env, lambda _: 1, seed)[1]["value"] for seed in [0] + [None] * 29]
    report = rmgym.evaluate(env, "fcfs", 30, 0, workers=2)
    assert report["fcfs"].value.tolist() == values
    assert len(set(values)) > 5
    assert report.scenario["demand"] == {"kind": "object", "class": "Bursts"}


@pytest.mark.parametrize(
    ("episode", "message"),
    [
        ([0, 1, 1], "pairs"),
        ([(0, 2)], "product 2"),
        ([(0, 0.5)], "product 0.5"),
        ([(10, 0)], "horizon"),
        ([(np.nan, 0)], "time nan"),
        ([(2, 0), (1, 0)], "request 1 has an earlier time"),
    ],
)
def test_a_faulty_demand_object_is_named(episode, message):
    model = Bursts()
    model.sample = lambda rng: episode
    with pytest.raises(rmgym.InputError, match=f"Bursts.sample.*{message}"):
        gym.make(SINGLE_LEG, demand=model)
