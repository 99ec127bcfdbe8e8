"""The Lagrangian relaxation of Topaloglu (2009).

Each product's fare in each period is split among the resources that it uses, and each resource is
then a single leg that sells for its shares. For any split the legs' values add up to an upper
bound on the network's, which is convex in the split. Its gradient is each leg's probability of
selling.
"""

from typing import NamedTuple

import numpy as np

from baselines.network.leg_prices import Arrivals, Legs, mix
from rmgym.core import Floats, Ints
from rmgym.jit import inlined, long_running, no_refcount, reassociated


class Schedule(NamedTuple):
    """How the split is improved: momentum steps that shrink from `rate` to nothing."""

    iterations: int
    rate: float
    momentum: float


@reassociated
def add_gains(
    legs: Legs, tops: Ints, probabilities: Floats, shares: Floats, later: Floats, values: Floats
) -> None:
    """Add to each leg's values what one step's probability of a request is worth, in one state."""
    first_entry, resource, units, first_cell, _ = legs
    for product, probability in enumerate(probabilities):
        if probability <= 0:
            continue
        for entry in range(first_entry[product], first_entry[product + 1]):
            sold = np.uint64(first_cell[resource[entry]])
            kept = sold + np.uint64(units[entry])
            share = shares[entry]
            for cell in range(np.uint64(max(tops[resource[entry]] + 1 - units[entry], 0))):
                values[kept + cell] += probability * max(
                    share + later[sold + cell] - later[kept + cell], 0.0
                )


@inlined
def solve_legs(
    legs: Legs, arrivals: Arrivals, tops: Ints, start: Floats, split: Floats, later: Floats
) -> float:
    """Fill `later` [step, state, cell] with the values of going on, and return the bound."""
    steps, states, cells = later.shape
    values = np.zeros((states, cells))
    for step in range(steps - 1, -1, -1):
        mix(arrivals.transition, values, later[step])
        for state in range(states):
            for cell in range(cells):
                values[state, cell] = later[step, state, cell]
            probabilities = arrivals.probabilities[step, state]
            shares = split[step, state]
            add_gains(legs, tops, probabilities, shares, later[step, state], values[state])
    bound = 0.0
    for state in range(states):
        for resource, top in enumerate(tops):
            bound += start[state] * values[state, legs.first_cell[resource] + top]
    return bound


@reassociated
def _sell(
    legs: Legs,
    tops: Ints,
    probabilities: Floats,
    shares: Floats,
    later: Floats,
    mass: Floats,
    moved: Floats,
    selling: Floats,
) -> None:
    """Carry one state's `mass` a step on into `moved`, and set each entry's mass that sells."""
    first_entry, resource, units, first_cell, _ = legs
    for product, probability in enumerate(probabilities):
        if probability <= 0:
            continue
        for entry in range(first_entry[product], first_entry[product + 1]):
            sold = np.uint64(first_cell[resource[entry]])
            kept = sold + np.uint64(units[entry])
            share = shares[entry]
            total = 0.0
            count = np.uint64(max(tops[resource[entry]] + 1 - units[entry], 0))
            for cell in range(count):
                sells = mass[kept + cell] * (share + later[sold + cell] >= later[kept + cell])
                moved[0, kept + cell] += probability * sells
                moved[1, sold + cell] += probability * sells
                total += sells
            selling[entry] = total


@inlined
def _descend(
    legs: Legs,
    arrivals: Arrivals,
    tops: Ints,
    start: Floats,
    later: Floats,
    rate: float,
    momentum: float,
    split: Floats,
    velocity: Floats,
) -> None:
    """Shift each fare away from the legs that are likelier than the others to sell it."""
    steps, states, cells = later.shape
    mass = np.zeros((states, cells))
    after = np.empty((states, cells))
    moved = np.empty((2, cells))
    selling = np.zeros(len(legs.units))
    backward = arrivals.transition.T.copy()
    for resource, top in enumerate(tops):
        for state in range(states):
            mass[state, legs.first_cell[resource] + top] = start[state]
    for step in range(steps):
        for state in range(states):
            probabilities = arrivals.probabilities[step, state]
            shares = split[step, state]
            moved[:] = 0.0
            _sell(
                legs, tops, probabilities, shares, later[step, state], mass[state], moved, selling
            )
            for cell in range(cells):
                left = mass[state, cell] - moved[0, cell] + moved[1, cell]
                after[state, cell] = left if left > 1e-30 else 0.0  # subnormal numbers are slow
            likelihood = mass[state, : legs.first_cell[1]].sum()
            if likelihood > 1e-12:
                scaled = rate / likelihood
                moving = velocity[step, state]
                _shift(legs, probabilities, selling, scaled, momentum, shares, moving)
        mix(backward, after, mass)


@inlined
def _shift(
    legs: Legs,
    probabilities: Floats,
    selling: Floats,
    rate: float,
    momentum: float,
    shares: Floats,
    velocity: Floats,
) -> None:
    first_entry, _, _, _, fares = legs
    for product, fare in enumerate(fares):
        first = first_entry[product]
        end = first_entry[product + 1]
        if end - first < 2 or probabilities[product] == 0 or fare == 0:
            continue
        mean = 0.0
        for entry in range(first, end):
            mean += selling[entry] / (end - first)
        for entry in range(first, end):
            velocity[entry] = momentum * velocity[entry] + rate * fare * (mean - selling[entry])
            shares[entry] += velocity[entry]
        _project(shares, first, end, fare)


@inlined
def _project(shares: Floats, first: int, end: int, fare: float) -> None:
    """Move to the nearest shares that are not negative and add up to the fare.

    The bound holds only for such shares.
    """
    cut = -np.inf
    kept = end - first + 1
    while True:
        count = 0
        total = 0.0
        for entry in range(first, end):
            count += shares[entry] > cut
            total += shares[entry] * (shares[entry] > cut)
        if count >= kept:
            break
        cut = (total - fare) / count
        kept = count
    for entry in range(first, end):
        shares[entry] = max(shares[entry] - cut, 0.0)


@inlined
def _load_full_legs(legs: Legs, tops: Ints, split: Floats) -> None:
    """Give each fare whole to a leg that has no room for it, if any: then no leg counts on it."""
    for product, fare in enumerate(legs.fares):
        first = legs.first_entry[product]
        end = legs.first_entry[product + 1]
        for entry in range(first, end):
            if legs.units[entry] > tops[legs.resource[entry]]:
                split[:, :, first:end] = 0.0
                split[:, :, entry] = fare


@long_running
def improve(
    legs: Legs,
    arrivals: Arrivals,
    tops: Ints,
    start: Floats,
    schedule: Schedule,
    split: Floats,
    later: Floats,
) -> float:
    """Improve `split` in place, fill `later` with its values, and return its bound."""
    legs, arrivals, tops, split, later = no_refcount((legs, arrivals, tops, split, later))
    _load_full_legs(legs, tops, split)
    velocity = np.zeros_like(split)
    bound = solve_legs(legs, arrivals, tops, start, split, later)
    for iteration in range(schedule.iterations):
        rate = schedule.rate * (1 - iteration / schedule.iterations) ** 2
        _descend(legs, arrivals, tops, start, later, rate, schedule.momentum, split, velocity)
        bound = solve_legs(legs, arrivals, tops, start, split, later)
    return bound
