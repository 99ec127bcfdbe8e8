"""Mixtures and gamma factors: what is drawn, and what the counts say of it."""

import numpy as np
import pytest
import scipy
from cases import (
    BID_PRICE,
    DEMANDS,
    LEG,
    OWN_FARES,
    PROTECTION,
    SINGLE_LEG,
    STAGES,
    UNCERTAIN,
    mixture,
    sequence,
    within_sampling_error,
)

import rmgym
from rmgym.core.streams import gamma_draw
from rmgym.scenarios import load_scenario
from rmgym.tasks.common.request_buffer import RequestBuffer

EPISODES = 40_000


def task_for(demand, **arguments):
    return load_scenario({"env": SINGLE_LEG, **LEG, "demand": demand, **arguments}).task


def requests_of(demand, episodes=EPISODES):
    buffer = RequestBuffer(episodes, demand.most_requests)
    keys = np.random.default_rng(0).integers(2**63, size=episodes).astype(np.uint64)
    demand.fill(buffer, np.arange(episodes), keys)
    is_over = (buffer.requests["product"] < 0).cumsum(axis=1) > 0
    buffer.requests["product"][is_over] = -1
    return buffer.requests


def counts(requests, products=3):
    return np.stack([(requests["product"] == j).sum(axis=-1) for j in range(products)], axis=-1)


@pytest.mark.parametrize("shape", [0.25, 1, 11.1])
def test_gamma_draws_follow_their_distribution(shape):
    draws = [gamma_draw(key, shape) for key in np.arange(5000, dtype=np.uint64) * np.uint64(7919)]
    assert scipy.stats.kstest(draws, scipy.stats.gamma(shape, scale=1 / shape).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "name", ["mixture", "poisson-mixture", "spans", "volume", "product", "both"]
)
def test_episodes_have_the_stated_moments(name):
    demand = task_for(UNCERTAIN[name]).source
    totals, (mean, variance) = counts(requests_of(demand)), demand.moments
    assert within_sampling_error(totals, mean)
    assert within_sampling_error((totals - mean) ** 2, variance)
    together = demand.moments_to_come(np.ones((1, 3)))[1][0, 0, 0]
    assert within_sampling_error((totals.sum(axis=1) - mean.sum()) ** 2, together)


def test_one_factor_gives_negative_binomial_counts():
    demand = task_for({"kind": "poisson", "horizon": 2, "rates": [3, 0, 0], "volume_cv": 1}).source
    totals = counts(requests_of(demand))[:, 0]
    for count in (0, 3, 10, 30):
        assert within_sampling_error(totals <= count, scipy.stats.nbinom(1, 1 / 7).cdf(count))


def test_rates_hold_in_their_spans():
    requests = requests_of(task_for(UNCERTAIN["spans"]).source)
    for span, rates in enumerate(UNCERTAIN["spans"]["rates"]):
        in_span = np.where(requests["time"] // 2 == span, requests["product"], -1)
        assert within_sampling_error(counts({"product": in_span}), 2 * np.array(rates))


@pytest.mark.parametrize("name", sorted(set(UNCERTAIN) - {"by-period-mixture", "spans-mixture"}))
@pytest.mark.parametrize("step", [0, 3])
def test_the_posterior_mean_leaves_nothing_for_the_counts_to_explain(name, step):
    demand = task_for(UNCERTAIN[name]).source
    requests = requests_of(demand)
    requests = requests[requests["product"][:, step] >= 0]
    products = requests["product"]
    seen, later = (
        counts({"product": p}) for p in (products[:, : step + 1], products[:, step + 1 :])
    )
    time = requests["time"][:, step]
    expected = demand.expected(time, 0, seen)
    if demand.counts_in_periods:  # it counts the present period too
        expected *= (1 - 1 / (demand.horizon - time))[:, None]
    surprise = later - expected
    for clue in (np.ones(len(time)), time, *seen.T):
        assert within_sampling_error(surprise * clue[:, None], 0)


@pytest.mark.parametrize(("volume_cv", "product_cv"), [(0.3, 0.3), (0.35, 2), (2, 0.1), (2, 2)])
@pytest.mark.parametrize("seen", [[0, 0, 0], [1, 0, 0], [40, 3, 0]])
def test_both_factors_against_numerical_integration(volume_cv, product_cv, seen):
    rates, seen, a, b = np.array([1.0, 2, 4]), np.array(seen), volume_cv**-2, product_cv**-2
    table = {"kind": "poisson", "horizon": 10, "rates": rates.tolist()}
    demand = task_for(table | {"volume_cv": volume_cv, "product_cv": product_cv}).source
    volumes = np.exp(np.linspace(-120, 6, 60_000))[:, None]
    likelihood = scipy.stats.nbinom.pmf(seen, b, b / (b + volumes * 3 * rates)).prod(axis=1)
    odds = likelihood * (scipy.stats.gamma.pdf(volumes, a, scale=1 / a) * volumes)[:, 0]
    factors = np.average(volumes * (b + seen) / (b + volumes * 3 * rates), axis=0, weights=odds)
    assert demand.expected(3, 0, [seen])[0] == pytest.approx(7 * rates * factors, rel=2e-4)


@pytest.mark.parametrize("name", ["mixture", "poisson-mixture"])
def test_the_one_pass_posterior_equals_the_general_one(name):
    demand, rng = task_for(UNCERTAIN[name]).source, np.random.default_rng(0)
    time, seen = rng.integers(2, 4, 50).astype(float), rng.integers(2, size=(50, 3))
    means = np.array([each.expected(time, 0, seen) for each in demand.components])
    general = (demand.posterior(time, seen)[..., None] * means).sum(axis=0)
    assert demand.expected(time, 0, seen) == pytest.approx(general)


def test_requests_that_no_component_allows_leave_the_observations_finite():
    never = {"kind": "periods", "horizon": 12, "probabilities": [1, 0, 0]}
    told = mixture(never, never | {"probabilities": [0, 0.5, 0]})
    env = rmgym.make(SINGLE_LEG, **LEG, demand=sequence(2, 2, 0, 1), forecast=told)
    observations = [env.reset(seed=0)[0], *(env.step(1)[0] for _ in range(4))]
    assert all(each in env.observation_space for each in observations)


@pytest.mark.parametrize(
    "scenario",
    [
        *({"env": SINGLE_LEG, **LEG, "capacity": 99, "demand": d} for d in UNCERTAIN.values()),
        {"env": BID_PRICE, "demand": OWN_FARES},
        {"env": PROTECTION, "capacity": 400, "demand": STAGES},
    ],
    ids=[*UNCERTAIN, "own-fares", "stages"],
)
@pytest.mark.slow
def test_a_branch_knows_as_much_of_the_hidden_part_as_the_past_tells(scenario):
    """The real future and a branch's are two draws given one past, so they can be exchanged."""
    env, real, drawn, clues = rmgym.make(scenario).unwrapped, [], [], []
    sell = 1 if not env.action_space.shape else np.array([-1.0])
    for seed in range(400):
        env.reset(seed=seed)
        if not (env.step(sell)[2] or (step := env.step(sell))[2]):
            real.append(env.game.hindsight[0])
            drawn.append(env.branch(seed).game.hindsight[0])
            clues.append([1, env.game.value[0], step[0][0]])
    real, drawn, clues = np.array(real), np.array(drawn), np.array(clues)
    clues[:, 1:] -= clues[:, 1:].mean(axis=0)
    assert within_sampling_error((real - drawn)[:, None] * clues, 0)
    assert within_sampling_error(real**2 - drawn**2, 0)


def test_a_long_episode_by_span_is_the_same_in_windows_as_whole():
    table = {"kind": "poisson", "horizon": 3000, "rates": [[1, 0, 0], [0, 0, 0], [0.5, 2, 1]]}
    env = rmgym.make(SINGLE_LEG, **LEG | {"capacity": 10**4}, demand=table).unwrapped
    env.reset(seed=0)
    times = [env.game.view().time[0]]
    while not env.step(1)[2]:
        times.append(env.game.view().time[0])
    assert times == env.game._buffer.opening(0, len(times))["time"].tolist()
    assert env.game.value[0] == env.game.hindsight[0]
    assert len(times) == pytest.approx(4500, abs=300)


def test_a_network_stays_narrow():
    blocks = load_scenario("hub-4-uncertain").task.problem.observation_blocks
    assert sum(blocks.values()) == 37


@pytest.mark.parametrize("prefix", ["", "demand."])
def test_a_hub_takes_the_factors_as_keys_of_its_own(prefix):
    changed = load_scenario("hub-4", {f"{prefix}volume_cv": 0.3, f"{prefix}product_cv": 0.3})
    assert changed.to_dict() == load_scenario("hub-4-uncertain").to_dict()
    before = load_scenario("hub-4").task.source.expected_at_start()
    assert changed.task.source.expected_at_start() == pytest.approx(before)


PERIODS = DEMANDS["periods"]


@pytest.mark.parametrize(
    ("demand", "message"),
    [
        (mixture(), "components is empty"),
        (mixture(PERIODS, PERIODS, weights=[1]), "weights has length 1"),
        (mixture(PERIODS, PERIODS, weights=[1, 2]), "weights adds up to 3"),
        (mixture(PERIODS, PERIODS, weights=[-1, 2]), r"weights\[0\] should be greater"),
        (mixture(PERIODS, DEMANDS["poisson"]), r"components\[1\] is of another kind"),
        (mixture(PERIODS, PERIODS | {"horizon": 9}), "has another horizon"),
        (mixture(DEMANDS["normal"], DEMANDS["beta"]), "has another order"),
        (mixture(PERIODS, PERIODS | {"probabilities": [1]}), r"components\[1\]: probabilities"),
        (mixture(DEMANDS["markov"]), "cannot be a sequence, an object, a markov chain"),
        (mixture(UNCERTAIN["both"]), "or uncertain itself"),
        (mixture(*[PERIODS] * 101), "the limit is 100"),
        (DEMANDS["poisson"] | {"volume_cv": -0.1}, "volume_cv should be greater"),
        (DEMANDS["poisson"] | {"product_cv": 3}, "product_cv should be less than or equal to 2"),
        (DEMANDS["poisson"] | {"rates": [[1, 1, 1], [1]]}, r"rates\[1\] has length 1"),
        (PERIODS | {"volume_cv": 0.3}, "volume_cv is for demand of the kind poisson"),
    ],
)
def test_bad_tables_are_named(demand, message):
    with pytest.raises(rmgym.InputError, match=message):
        task_for(demand)


def test_an_episode_longer_than_the_buffer_widens_it():
    demand, keys = task_for(UNCERTAIN["both"]).source, np.arange(50, dtype=np.uint64)
    roomy, narrow = RequestBuffer(50, demand.most_requests), RequestBuffer(50, 2)
    for buffer in (roomy, narrow):
        demand.fill(buffer, np.arange(50), keys)
    assert (narrow.requests == roomy.requests[:, : narrow.requests.shape[1]]).all()
