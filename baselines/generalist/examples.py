"""Training examples for the generalist policy: booking requests, each labelled with its cost.

A request's *cost* is the later revenue that selling to it gives up, divided by its fare (price).
Accepting is right if the cost is at most 1, and a request is *near the margin* if its cost is close
to 1. The label comes either from a teacher, the `mean-field` baseline, or from a *rollout*, which
plays out both accepting and rejecting on the same future requests.

Rollouts are noisy. *Luck* is a control variate for them: an estimate, with mean 0, of how much of a
rollout's result is due to unexpectedly high or low demand. It is subtracted from the result.
"""

from typing import Any, NamedTuple

import numpy as np

from baselines.generalist.features import FEATURES, Workings, bid_of, set_bids
from baselines.generalist.policy import Generalist, Market, Situations, cost_at, named, outlook_at
from baselines.network.mean_field import MeanField
from rmgym.core import Array, Floats, Game, Ints, concatenated
from rmgym.jit import compiled, no_refcount

# A request is near the margin if its cost is between these shares of its fare.
_NEAR = 0.75, 1.3
# Rollouts in one episode share a future and are correlated, so only every sixth request is tried.
_ONE_IN = 6


class Examples(NamedTuple):
    """Some requests, each with its features and its cost."""

    #: `rows` has one row of features for each resource of each request, with the requests end to
    #: end. `counts` has the number of rows of each request.
    rows: Array
    counts: Ints
    #: What each sale gives up, as a share of its fare.
    costs: Floats
    #: How much each counts in the loss.
    weights: Floats


def from_teacher(student: Generalist, teacher: MeanField, game: Game) -> Examples:
    """Let the teacher play a Game, and return its costs with the student's features."""
    view: Any = game.view()
    steps = []
    teacher.start(np.ones(game.size, bool))
    while not game.done.all():
        costs = np.where(view.fits, teacher.costs(view) / view.fare.clip(1e-300), np.nan)
        steps.append((student.situations(view), view.remaining.copy(), costs))
        game.step((costs <= 1).astype(int))
    situations, remaining, costs = concatenated(steps)
    return Examples(*_described(student.parts(situations), remaining, costs))


def from_rollouts(policy: Generalist, game: Game) -> Examples:
    """Return costs from playing out both answers, at some of a Game's requests near the margin."""
    view: Any = game.view()
    situations = []
    examples = []
    # Record the requests by rejecting them all.
    while not game.done.all():  # what is to come does not depend on what is sold
        situations.append(policy.situations(view))
        game.step(np.zeros(game.size, int))
    by_episode = [np.stack(each, axis=1) for each in zip(*situations, strict=True)]
    for episode, length in enumerate(view.step):
        parts = policy.parts(Situations(*(each[episode, :length] for each in by_episode)))
        remaining, costs = _roll_out(parts, policy.problem.capacities.copy(), episode % _ONE_IN)
        examples.append(_described(parts, remaining, costs))
    return Examples(*concatenated(examples))


@compiled
def _described(parts: Any, remaining: Floats, costs: Floats) -> tuple[Array, Ints, Floats, Floats]:
    """Return the fields of Examples, for requests with these units `remaining` and these `costs`.

    A request is left out if its cost is NaN, or if it is so clear a case that the policy decides it
    without the neural network.
    """
    network, market, situations, scratch = named(no_refcount(parts))
    longest = np.diff(market.routes.first_entry.astype(np.int64)).max()
    rows = np.empty((len(costs) * longest, FEATURES), np.float32)
    used = 0
    counts = np.zeros(len(costs), np.int64)
    for row, cost in enumerate(costs):
        if not np.isnan(cost):
            counts[row] = cost_at(network, market, situations, row, remaining[row], scratch)[1]
            for own in range(counts[row]):
                for column in range(FEATURES):
                    rows[used, column] = scratch.rows[own, column]
                used += 1
    # A rollout's noise is about the same in money for any request, and grows with the high fares.
    weights = market.fares[situations.product] ** 2 / max((market.fares**2).mean(), 1e-300)
    kept = counts > 0
    return rows[:used].copy(), counts[kept], costs[kept], weights[kept]


@compiled
def _roll_out(parts: Any, capacities: Floats, offset: int) -> tuple[Floats, Floats]:
    """Play one episode, and then replay it from some requests with the opposite answer.

    The candidates are requests `offset`, `offset + _ONE_IN` and so on. Return the units left at
    each request, and each request's cost, which is NaN if the request was not replayed.
    """
    weights, market, situations, scratch = named(no_refcount(parts))
    steps = len(situations.product)
    needs = market.needs
    fares = market.fares
    remaining = np.empty((steps + 1, len(capacities)))
    # The policy's own estimate of each request's cost. It accepts where this is at most 1.
    shares = np.full(steps, np.inf)
    remaining[0] = capacities
    # [step, resource, side]: side 0 is for having a unit less, and side 1 for a unit more.
    luck = np.zeros((steps, len(capacities), 2))
    for step, product in enumerate(situations.product):
        share = cost_at(weights, market, situations, step, remaining[step], scratch)[0]
        shares[step] = share if _fits(needs[product], remaining[step]) else np.inf
        remaining[step + 1] = remaining[step] - needs[product] * (shares[step] <= 1)
        _set_luck(market, situations, step, remaining[step + 1], scratch.work, luck[step])

    costs = np.full(steps, np.nan)
    left = np.empty_like(capacities)
    for first in range(offset, steps, _ONE_IN):
        asked = situations.product[first]
        if not _NEAR[0] < shares[first] < _NEAR[1]:
            continue
        sign = 1 if shares[first] <= 1 else -1  # the other answer keeps the units, or sells them
        left[:] = remaining[first + 1] + sign * needs[asked]
        # `gain` is the replay's later revenue less the episode's, with luck taken out.
        gain = -_lucky(left, remaining[first + 1], luck[first])
        for step in range(first + 1, steps):
            product = situations.product[step]
            share = np.inf
            if _fits(needs[product], left):
                share = cost_at(weights, market, situations, step, left, scratch)[0]
            gain += fares[product] * ((share <= 1) - 1.0 * (shares[step] <= 1))
            is_apart = False
            for resource in range(len(left)):
                left[resource] -= needs[product, resource] * (share <= 1)
                is_apart |= left[resource] != remaining[step + 1, resource]
            # With the same units left, the replay and the episode are identical from here on.
            if not is_apart:
                break
            gain -= _lucky(left, remaining[step + 1], luck[step])
        costs[first] = sign * gain / fares[asked]
    return remaining[:steps], costs


@compiled
def _fits(needs: Floats, left: Floats) -> bool:
    """Return whether there is room for a request, without making an array as NumPy would."""
    fits = True
    for resource, units in enumerate(needs):
        fits &= units <= left[resource]
    return fits


@compiled
def _set_luck(
    market: Market, situations: Situations, step: int, left: Floats, work: Workings, out: Floats
) -> None:
    """Estimate how the next request changes the worth of having one unit less, and one unit more.

    The result is added to `out`, indexed [resource, side]. A product's *surprise* is the change in
    its requests seen plus its requests still expected. That sum is a martingale, so a surprise has
    mean 0, and every other factor here is known before the request comes. The estimate therefore
    has mean 0 however poor it is, and subtracting it from a rollout adds no bias.
    """
    routes = market.routes
    outlook = outlook_at(market, situations, step)
    set_bids(routes, outlook, left, work)
    is_last = step + 1 == len(situations.product)
    # [resource, place]: with x units left, the worth of unit number x - 1, x and x + 1.
    bids = np.zeros((len(left), 3))
    for resource in range(len(left)):
        for place in range(3):
            bid, _ = bid_of(work.tally, resource, left[resource] + place - 1, outlook, work)
            bids[resource, place] = work.mean_fare[0] * bid
    for product, fare in enumerate(market.fares):
        surprise = -situations.to_come[step, product]
        if not is_last:
            comes_next = situations.product[step + 1] == product
            surprise += situations.to_come[step + 1, product] + comes_next
        entries = range(routes.first_entry[product], routes.first_entry[product + 1])
        cost = 0.0
        full = 0
        for entry in entries:
            resource = routes.resource[entry]
            units = routes.units[entry]
            cost += units * work.bids[resource] * (units <= left[resource])
            full += units > left[resource]
        for entry in entries:
            resource = routes.resource[entry]
            units = routes.units[entry]
            has_room = units <= left[resource]
            if full > (not has_room):  # another of its resources is full
                continue
            net_fare = (fare - cost) / units + work.bids[resource] * has_room
            for side in range(2):
                # A request raises a unit's worth toward its net fare, but not past the unit before.
                before = bids[resource, side] if left[resource] + side > 1 else np.inf
                rise = max(min(net_fare, before) - bids[resource, side + 1], 0.0)
                out[resource, side] += surprise * units * rise


@compiled
def _lucky(left: Floats, usual: Floats, luck: Floats) -> float:
    """Return the part of a replay's gain at one step that is due to luck.

    The replay has `left` units of each resource, where the original episode has `usual`.
    """
    gain = 0.0
    for resource in range(len(left)):
        more = left[resource] - usual[resource]
        gain += more * luck[resource, 1 if more > 0 else 0]
    return gain
