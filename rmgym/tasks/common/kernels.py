"""Pieces of compiled rules that several families use."""

from typing import Any

import numpy as np

from rmgym.core import Array, Floats
from rmgym.jit import inlined
from rmgym.tasks.common.request_buffer import NO_REQUEST

#: A number for each resource. The compiler knows a tuple's length, and unrolls loops over it.
PerResource = tuple[float, ...] | Floats

REJECT, ACCEPT = 0, 1

_MAX_UNROLLED = 4
# What a wrong forecast calls impossible can happen, and must not end all learning.
_LEAST_LIKELIHOOD = 1e-12


def per_resource(numbers: Floats) -> PerResource:
    return tuple(numbers.tolist()) if len(numbers) <= _MAX_UNROLLED else numbers.copy()


@inlined
def revenue(sales: Floats, fares: Floats) -> float:
    """Agents and hindsight both add up here, so the same sales give the same bits."""
    total = 0.0
    for product in range(len(fares)):
        total += sales[product] * fares[product]
    return total


@inlined
def update_posterior(posterior: Floats, likelihoods: Floats) -> None:
    """Apply Bayes' rule in place, to one episode's probabilities of a mixture's components."""
    total = 0.0
    for component in range(len(posterior)):
        posterior[component] *= max(likelihoods[component], _LEAST_LIKELIHOOD)
        total += posterior[component]
    for component in range(len(posterior)):
        posterior[component] /= total


@inlined
def product_of(request: Any) -> np.uint64:
    """The request's product as an index. With no request any will do, as nothing is added."""
    return np.uint64(max(request.product, 0))


@inlined
def present_request(
    env_index: int, resources: int, usage: Array, state: Any, may_overbook: bool
) -> None:
    """Count an env's new request in `seen`, and mark in `allowed` whether it fits."""
    product = product_of(state.request[env_index])
    fits = state.request[env_index].product != NO_REQUEST
    state.seen[env_index, product] += fits
    for resource in range(resources):
        left = state.remaining[env_index, resource]
        # What takes none of a resource fits even if that is overbooked.
        fits &= usage[product, resource] <= (max(left, 0.0) if may_overbook else left)
    state.allowed[env_index, ACCEPT] = fits
