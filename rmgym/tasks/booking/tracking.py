"""Where the decisions of a booking game fall, for the plots in reports."""

import numpy as np

from rmgym.core import (
    BANDS,
    DecisionTracker,
    Floats,
    Ints,
    PendingDecisions,
    PlotAxes,
    fare_classes,
)
from rmgym.jit import compiled, no_refcount
from rmgym.tasks.booking.problem import BookingProblem
from rmgym.tasks.booking.state import BookingState
from rmgym.tasks.common import ACCEPT, PlainTuple, pick


def booking_tracker(
    problem: BookingProblem, state: BookingState, planned: Floats
) -> DecisionTracker:
    """`planned` is the share that hindsight takes of each product, or else of each request."""
    title, names, class_of = fare_classes(problem.fares)
    edges = np.zeros(0)
    if problem.fare_range is not None:
        edges = np.unique(np.linspace(*problem.fare_range, BANDS, endpoint=False))
        title = "fare"
        names = [f"from {edge:,.5g}" for edge in edges]
    whole = problem.capacities.sum() or 1.0
    loads = problem.usage.sum(axis=0) / whole
    seats = float(problem.capacities[0]) if problem.is_single_leg else None
    bins = int(problem.horizon) if 2 <= problem.horizon <= 50 else PlotAxes._field_defaults["bins"]
    constants = problem.horizon, class_of, edges, planned, loads

    def pending() -> PendingDecisions:
        return PendingDecisions(*_read(tuple(state), constants))

    frame = PlotAxes("time", (0, problem.horizon), title, names, seats, bins)
    return DecisionTracker(frame, pending, lambda: _sold(state.remaining, whole))


@compiled
def _read(arrays: PlainTuple, constants: PlainTuple) -> tuple[Floats, Ints, Floats, Floats, Floats]:
    state = BookingState(*no_refcount(arrays))
    horizon, class_of, edges, planned, loads = constants
    facts = np.empty((4, len(state.step)))
    kinds = np.empty(len(state.step), np.int64)
    for env_index, request in enumerate(state.request):
        place = product = max(request.product, 0)
        kinds[env_index] = class_of[product]
        if len(edges):
            place = state.step[env_index]
            kinds[env_index] = pick(edges[1:], request.fare)
        facts[0, env_index] = request.time / horizon
        facts[1, env_index] = planned[env_index, place] * request.units * loads[product]
        facts[2, env_index] = (
            state.remaining[env_index, 0] if state.allowed[env_index, ACCEPT] else -1
        )
        facts[3, env_index] = request.fare
    return facts[0], kinds, facts[1], facts[2], facts[3]


@compiled
def _sold(remaining: Floats, whole: float) -> Floats:
    sold = np.ones(len(remaining))
    for env_index in range(len(remaining)):
        for left in remaining[env_index]:
            sold[env_index] -= left / whole
    return sold
