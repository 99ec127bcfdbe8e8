"""Arguments as DataFrames, Series, arrays and tensors."""

from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import LOG, NETWORK, SINGLE_LEG, TRIANGLE

import rmgym

PROBABILITIES = [[0.125, 0.25, 0.5], [0.5, 0.25, 0.125]]


def tensor(values, **options):
    import torch

    return torch.tensor(values, **options)


def as_pandas(rows):
    return pd.DataFrame(rows) if np.ndim(rows) == 2 else pd.Series(rows, index=[7, 5, 6])


@pytest.mark.parametrize(
    "convert",
    [
        as_pandas,
        lambda rows: as_pandas(rows).convert_dtypes(),
        lambda rows: np.array(rows, object),
        lambda rows: [np.array(row) for row in rows],
        lambda rows: tensor(np.array(rows, float), requires_grad=True),
    ],
)
def test_a_table_is_read_as_its_values(convert):
    def scenario(change):
        demand = {"kind": "periods", "probabilities": change(PROBABILITIES)}
        return {key: change(value) for key, value in TRIANGLE.items()} | {"demand": demand}

    expected = rmgym.evaluate({"env": NETWORK} | scenario(list), "fcfs", 1).scenario
    for make in (gym.make, rmgym.make, gym.make_vec):
        assert rmgym.evaluate(make(NETWORK, **scenario(convert)), "fcfs", 1).scenario == expected


def test_labels_in_two_orders_are_refused():
    fares = pd.Series({"full": 100, "saver": 50})
    chances = pd.DataFrame({"saver": [0.6], "full": [0.1]})
    with pytest.raises(rmgym.InputError, match=r"fares and demand\.probabilities .* different ord"):
        rmgym.make(SINGLE_LEG, fares=fares, demand={"kind": "periods", "probabilities": chances})
    rmgym.make(
        SINGLE_LEG, fares=fares, demand={"kind": "periods", "probabilities": chances[fares.index]}
    )


def test_a_series_keeps_its_labels_where_a_table_by_name_is_wanted():
    env = rmgym.make("TradingCycles", tenants=pd.Series({2: 0, 5: 3}))
    assert env.unwrapped.task.problem.tenant_of[[0, 3]].tolist() == [2, 5]


def test_numbers_and_dates_of_other_libraries():
    env = rmgym.make(SINGLE_LEG, capacity=tensor(4))
    report = rmgym.evaluate(env, "fcfs", tensor(3), np.array(2))
    assert (report.scenario["capacity"], len(report.hindsight), report.seed) == (4, 3, 2)
    for date in (pd.Timestamp("2024-03-04"), np.datetime64("2024-03-04", "ns")):
        assert rmgym.make(LOG, first=date).unwrapped.task.first == "2024-03-04"
    with pytest.raises(rmgym.InputError, match="save bookings as CSV"):
        rmgym.evaluate(pd.DataFrame({"fare": [1]}))


def test_an_agents_options_are_read_as_values_too():
    class Limits(rmgym.Agent):
        def __init__(self, problem, table: list[list[float]], weights: np.ndarray, other=None):
            super().__init__(problem)
            self.given = table, weights, other

        def act(self, view):
            return view.fits

    frame, weights = pd.DataFrame(PROBABILITIES), np.ones(2)
    agent = partial(Limits, table=frame, weights=weights, other=frame)
    given = rmgym.policy(agent, rmgym.make(SINGLE_LEG)).agent.given
    assert (given[0], given[1] is weights, given[2] is frame) == (PROBABILITIES, True, True)


def test_an_unknown_argument_is_also_pythons_usual_error():
    for make in (gym.make, gym.make_vec):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
            make(SINGLE_LEG, frameskip=1)
        assert isinstance(raised.value, rmgym.InputError)
