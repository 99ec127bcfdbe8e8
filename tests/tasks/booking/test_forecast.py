"""Nothing that an agent can ask of a problem reads outside its arrays."""

import gymnasium as gym
import numpy as np
import pytest
from cases import DEMANDS, DISTRIBUTIONS, LEG, SINGLE_LEG

import rmgym
from rmgym.lp import PackingSolver

every_forecast = pytest.mark.parametrize(
    "forecast",
    [
        gym.make(SINGLE_LEG, **LEG, demand=DEMANDS[name]).unwrapped.task.problem.forecast
        for name in DISTRIBUTIONS
    ],
    ids=DISTRIBUTIONS,
)
UNSEEN = np.zeros((2, 3), int)


@every_forecast
def test_nothing_is_expected_past_the_horizon_and_all_before_the_start(forecast):
    for beyond in (0, 0.5, 50, 1e9, np.inf):
        assert not forecast.expected(np.full(2, forecast.horizon + beyond), [0, 0], UNSEEN).any()
    at_start = forecast.expected(0, 0, UNSEEN)
    assert at_start.all()
    assert forecast.expected([-1, -1e9], 0, UNSEEN).tolist() == at_start.tolist()
    assert np.isfinite(forecast.expected(0.5, 0, UNSEEN + 10**9)).all()


@every_forecast
@pytest.mark.parametrize(
    "arguments",
    [
        (np.nan, 0, UNSEEN),
        (0, 2, UNSEEN),
        (0, -1, UNSEEN),
        (0, 0.5, UNSEEN),
        (0, 0, UNSEEN - 1),
        (0, 0, UNSEEN[:, :1]),
        (np.zeros(5), 0, UNSEEN),
        (np.zeros((2, 2)), 0, UNSEEN),
    ],
)
def test_a_wrong_question_is_refused(forecast, arguments):
    with pytest.raises(rmgym.InputError):
        forecast.expected(*arguments)


@every_forecast
def test_its_kin_check_their_arguments_too(forecast):
    time, state, out = np.zeros(1), np.zeros(2, int), np.zeros((2, 3))
    for row, room in [(2, out), (-1, out), (0, out[:1]), (0, out[:, :2])]:
        with pytest.raises(rmgym.InputError):
            forecast.write_expected(np.array([row]), time, state, UNSEEN, room)
    if hasattr(forecast, "sample_to_come"):
        assert not forecast.sample_to_come(1e9, 0, np.uint64(1), 3).any()
        for time, state in [(-5, 0), (0, 9), (np.nan, 0)]:
            with pytest.raises(rmgym.InputError):
                forecast.sample_to_come(time, state, np.uint64(1), 3)


def test_the_solver_refuses_what_does_not_fit_it():
    for usage in (np.ones((1, 3)), np.eye(3)):
        solver, seats = PackingSolver(usage, np.ones(3), 2), np.ones((2, len(usage)))
        for slot, capacities, bounds in [
            (2, seats, np.ones((2, 3))),
            (0, seats[:1], np.ones((2, 3))),
            (0, seats, np.ones((2, 2))),
        ]:
            with pytest.raises(IndexError):
                solver.solve(np.array([slot]), capacities, bounds)


def public_arrays(thing, depth=4):
    if isinstance(thing, np.ndarray):
        yield thing
    elif isinstance(thing, list | tuple):
        for part in thing:
            yield from public_arrays(part, depth)
    elif depth and type(thing).__module__.startswith("rmgym"):
        for name in (name for name in vars(thing) if not name.startswith("_")):
            yield from public_arrays(getattr(thing, name), depth - 1)


@pytest.mark.parametrize(
    "scenario",
    [name for name in gym.registry if name.startswith("rmgym/")]
    + [{"env": SINGLE_LEG, **LEG, "demand": demand} for demand in DEMANDS.values()],
    ids=str,
)
def test_no_array_of_a_problem_can_be_written(scenario):
    problem = rmgym.make(scenario).unwrapped.task.problem
    assert not any(array.flags.writeable for array in public_arrays(problem))
