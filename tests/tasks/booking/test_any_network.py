"""The "request" and "graph" observations, and a hidden state."""

import gymnasium as gym
import numpy as np
import pytest
import scipy
from cases import CANCELLING, DEMANDS, LEG, TESTS, TRIANGLE, UNCERTAIN

import rmgym
from rmgym.tasks.common.any_network import COLUMNS


def observations(scenario, **arguments):
    env = rmgym.make(scenario, **arguments)
    seen, ended = [env.reset(seed=0)[0]], False
    while not ended:
        observation, _, ended, *_ = env.step(len(seen) % 3 > 0)
        seen.append(observation)
    assert all(each in env.observation_space for each in seen)
    return seen[:-1]


def column(rows, name):
    return np.array(rows)[..., COLUMNS.index(name)]


def network(rows=slice(None), columns=slice(None), money=1.0, time=1.0):
    """The same requests, on one random network that may be renumbered or in other units."""
    (drawn,) = rmgym.instances({"generator": "random-network", "instances": 1, "volume_cv": 0.2})
    rng, usage = np.random.default_rng(0), np.array(drawn["usage"])
    numbers = np.argsort(np.arange(usage.shape[1])[columns])
    told = drawn["demand"] | {"horizon": 200 * time}
    told["rates"] = np.array(told["rates"])[:, columns] / time
    requests = {"requests": numbers[rng.integers(len(numbers), size=150)]}
    return {
        "env": "Network",
        "capacities": np.array(drawn["capacities"])[rows],
        "fares": money * np.array(drawn["fares"])[columns],
        "usage": usage[rows][:, columns],
        "demand": {"kind": "sequence", **requests, "times": time * np.linspace(0, 199, 150)},
        "forecast": told,
    }


@pytest.mark.parametrize("units", [{"money": 1e-6}, {"money": 37.7}, {"time": 24.0}])
def test_request_holds_no_unit_of_money_or_time(units):
    usual, other = (observations(network(**each), observation="request") for each in ({}, units))
    assert np.array(other) == pytest.approx(np.array(usual), abs=1e-6)


def test_renumbering_permutes_the_graph():
    rng = np.random.default_rng(1)
    rows, columns = rng.permutation(8), rng.permutation(48)
    graphs = (
        observations(each, observation="graph") for each in (network(), network(rows, columns))
    )
    for graph, other in zip(*graphs, strict=True):
        assert (other["edges"] == graph["edges"][rows][:, columns]).all()
        assert (other["resources"] == graph["resources"][rows]).all()
        assert other["products"] == pytest.approx(graph["products"][columns], rel=1e-6)
        assert (other["request"] == graph["request"]).all()


def test_the_graph_has_the_plain_facts_and_is_padded_with_zeros():
    told = {"kind": "periods", "horizon": 5, "probabilities": [0.1, 0.2, 0.3]}
    script = {"kind": "sequence", "requests": [2, 0, 1], "forecast": told}
    small = {"env": "Network", **TRIANGLE, "demand": script}
    graph = observations([small, "hub-4"], observation="graph")[1]
    (resources, products), usage = np.shape(TRIANGLE["usage"]), np.array(TRIANGLE["usage"])
    assert graph["edges"].shape == (8, 40)
    assert (graph["edges"][:resources, :products] == usage).all()
    assert graph["edges"].sum() == usage.sum()
    assert graph["resource_mask"].tolist() == [k < resources for k in range(8)]
    assert graph["product_mask"].tolist() == [k < products for k in range(40)]
    capacities = np.array(TRIANGLE["capacities"])
    assert graph["resources"][:resources].T.tolist() == [[*capacities], [*capacities - usage[:, 2]]]
    facts = np.transpose([TRIANGLE["fares"], [0.3, 0.6, 0.9], [1, 0, 0]])
    assert graph["products"][:products] == pytest.approx(facts)
    assert graph["request"] == pytest.approx([0.8, TRIANGLE["fares"][0], 1, 1])


def test_request_has_a_row_for_each_resource_asked_for_and_then_zeros():
    rows, graphs = (observations(network(), observation=kind) for kind in ("request", "graph"))
    for own, graph in zip(rows, graphs, strict=True):
        units = graph["edges"] @ graph["products"][:, 2]
        left, used = graph["resources"][units > 0, 1], np.count_nonzero(units)
        assert column(own, "left")[:used] == pytest.approx(left / (left + 10))
        assert column(own, "units")[:used] == pytest.approx((units / (units + 1))[units > 0])
        assert not own[used:].any()


@pytest.mark.parametrize("seats", [15, 25, 30, 45, 60, 70])
def test_on_a_leg_the_bid_is_the_mean_fare_of_the_request_that_would_get_the_last_seat(seats):
    """With fares at the edges of bands, only the normal approximation is left."""
    told = {"kind": "poisson", "horizon": 1, "rates": [25, 0, 35]}
    script = {"kind": "sequence", "requests": [1], "times": [0], "forecast": told}
    leg = {"env": "SingleLeg", "capacity": seats, "fares": [140, 100, 50], "demand": script}
    (bid,) = column(observations(leg, observation="request"), "bid")[0]
    exact = 0.9 * scipy.stats.poisson.sf(seats - 1, 25) + 0.5 * scipy.stats.poisson.sf(
        seats - 1, 60
    )
    assert bid / (1 - bid) == pytest.approx(exact, abs=0.03)


@pytest.mark.parametrize("demand", DEMANDS | UNCERTAIN)
@pytest.mark.parametrize("fares", [TRIANGLE["fares"], [0, 0, 0], [1e12, 0, 1e-9]], ids=str)
def test_request_stays_in_its_space_under_any_demand_and_fares(demand, fares):
    scenario = {
        "env": "Network",
        **TRIANGLE,
        "fares": fares,
        "demand": (DEMANDS | UNCERTAIN)[demand],
    }
    assert observations(scenario, observation="request")


def test_a_batch_shows_what_each_episode_would_alone():
    """Episodes that expect the same demand share work."""
    envs, env = (
        make("hub-4", observation="request")
        for make in (lambda *a, **k: rmgym.make_vec(*a, 3, **k), rmgym.make)
    )
    envs.reset(seed=0), env.reset(seed=2)
    for _ in range(150):
        assert (envs.step([1, 0, 1])[0][2] == env.step(1)[0]).all()


def test_on_a_log_both_show_the_same_history():
    arguments = {"first": "2024-03-04", "part": "all"}
    rows, graphs = (
        observations("BookingLog", observation=x, **arguments) for x in ("request", "graph")
    )
    for own, graph in zip(rows, graphs, strict=True):
        is_asked = graph["edges"] @ graph["products"][:, 2] > 0
        demand = (graph["edges"] @ graph["products"][:, 1])[is_asked]
        assert column(own, "demand")[: len(demand)] == pytest.approx(
            demand / (demand + 10), abs=1e-6
        )
    assert column(rows, "bid").max() > 0.4


def test_what_cannot_be_observed_or_learned_so_is_refused():
    file = TESTS / "stored" / "cancelled-stays.csv"
    with pytest.raises(rmgym.InputError, match="says nothing of who will cancel"):
        rmgym.make("BookingLog", file=file, observation="request", **CANCELLING)
    with pytest.raises(rmgym.NotApplicableError, match='no network for the "graph"'):
        rmgym.train("hub-4", observation="graph")


HIDDEN = LEG | {"demand": DEMANDS["markov"] | {"hidden": True}}


def test_a_hidden_state_has_the_same_episodes_and_is_shown_nowhere():
    shown, hidden = (
        gym.make("rmgym/SingleLeg-v0", **x) for x in (LEG | {"demand": DEMANDS["markov"]}, HIDDEN)
    )
    states = []
    for seed in range(9):
        shown.reset(seed=seed), hidden.reset(seed=seed)
        assert shown.unwrapped.game.hindsight == hidden.unwrapped.game.hindsight
        while not hidden.step(0)[2]:
            shown.step(0)
            states.append([env.unwrapped.game.view().state[0] for env in (shown, hidden)])
    assert np.any(states, axis=0).tolist() == [True, False]
    assert "state" not in hidden.unwrapped.task.problem.observation_blocks


def test_dp_is_told_only_the_means_of_a_hidden_chain_and_gives_no_bound():
    shown, hidden = (
        rmgym.evaluate({"env": "SingleLeg"} | x, "dp", 4)
        for x in (LEG | {"demand": DEMANDS["markov"]}, HIDDEN)
    )
    assert hidden["dp"].exact_value < shown["dp"].exact_value
    assert hidden.exact_hindsight == shown.exact_hindsight
    assert not hidden.bounds
    assert "dp is not optimal" in hidden.notes[0]
    task = gym.make("rmgym/SingleLeg-v0", **HIDDEN).unwrapped.task
    assert task.problem.forecast.moments[0] == pytest.approx(task.source.chain.moments[0])
    assert task.on_forecast() is task


@pytest.mark.parametrize("fares", [[64, 0], [0, 0], [64, 32]])
def test_request_has_no_unit_of_money_even_where_no_later_demand_pays(fares):
    def seen(unit):
        demand = {"kind": "periods", "probabilities": [[1, 0], [0.5, 0.5], [0, 1], [1, 0]]}
        scenario = {
            "env": "SingleLeg",
            "capacity": 1,
            "fares": np.multiply(fares, unit),
            "demand": demand,
        }
        return rmgym.collect(scenario, "fcfs", 4, observation="request").observations

    assert np.isfinite(seen(1)).all()
    assert np.allclose(seen(1e-6), seen(1))
    assert np.allclose(seen(1e9), seen(1))
