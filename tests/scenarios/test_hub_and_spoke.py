"""Generated airline networks."""

import numpy as np
import pytest

import rmgym
from rmgym.scenarios import load_scenario


@pytest.mark.parametrize(
    ("name", "shape"),
    [("hub-4", (8, 40)), ("hub-8", (16, 144)), ("hub-16", (32, 544)), ("hub-50", (100, 2000))],
)
def test_the_network_is_as_described(name, shape):
    problem = load_scenario(name).task.problem
    inbound, outbound = np.split(problem.usage, 2)
    demand = problem.usage @ problem.forecast.probabilities.sum(axis=(0, 1))
    assert problem.usage.shape == shape
    assert inbound.sum(axis=0).max() == outbound.sum(axis=0).max() == 1
    assert problem.usage.sum(axis=0).min() == 1
    assert not (inbound * outbound).any()
    assert (problem.capacities == np.ceil(demand / 1.6)).all()
    assert (problem.fares[1::2] == 4 * problem.fares[::2]).all()
    assert problem.forecast.probabilities_in(0)[0, ::2].sum() == pytest.approx(1, abs=1e-5)


def test_the_generators_keys_and_the_networks_can_both_be_set():
    def fares(**changes):
        return rmgym.make("hub-4", **changes).spec.kwargs["fares"]

    assert fares() == fares(seed=0, hindsight="lp") != fares(seed=1)
    assert len(fares(spokes=3, trips=7)) == 14


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"trips": 3}, "trips should be from 8 to 20"),
        ({"periods": 210}, "periods should be a multiple of 20"),
        ({"spoks": 3}, "^hub-4: unknown key 'spoks'; did you mean 'spokes'"),
        ({"spokes": 400}, "too many products"),
        ({"generator": "star"}, "generator should be 'hub-and-spoke'"),
    ],
)
def test_bad_settings(changes, message):
    with pytest.raises(rmgym.InputError, match=message):
        rmgym.make("hub-4", **changes)
