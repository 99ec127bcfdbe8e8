"""Sharing each night's rooms among the weeks whose stays use it.

A stay belongs to the week of its arrival, and may run on into later ones. Weeks are played apart,
so each gets an allotment of every night's rooms, and a night's allotments add up to the capacity.
Whatever is sold in each week, the hotel could then have sold it all.

1. A week gets the rooms that its stays take in the best plan for the whole log. So the weeks'
   hindsight optima add up to the most that the hotel could have earned.
2. Rooms that this leaves go to the weeks of the other stays, in order of booking.
3. Any that are still free go to the week in which the night falls.
"""

from typing import Any

import numpy as np
import scipy

from rmgym.core import TOLERANCE, Array, Floats, Ints
from rmgym.lp import solve_sparse
from rmgym.tasks.log.episodes import EpisodeTable

# Where the LP would split bookings of several rooms, those and this many more are chosen again as
# whole bookings. The others keep the LP's answer, since an exact search could take hours.
_RECONSIDERED = 300


def allotments(table: EpisodeTable, capacities: Floats) -> Floats:
    """Return the rooms of each [episode, night]. `capacities` has each episode's hotel's rooms."""
    requests = table.requests
    # Every night of every stay: its request, its episode, and its number within that episode.
    row, night = scipy.sparse.csr_array(table.routes)[requests["route"]].nonzero()
    episode = table.episode_of_each_request()[row]
    units = requests["units"][row]
    # A cell is one night at one hotel.
    dates = table.starts[:, None] + np.arange(table.resources)
    cells = np.unique(dates * len(table.places) + table.place_of[:, None], return_inverse=True)[1]
    cells = cells.reshape(dates.shape)
    rooms = np.zeros(cells.max() + 1)
    rooms[cells] = capacities[:, None]
    cell = cells[episode, night]

    usage = scipy.sparse.csc_array((units, (cell, row)), (len(rooms), len(requests)))
    shows = np.ones(len(requests)) if table.shows is None else table.shows.astype(float)
    # Requests that are alike make one product, of which the plan takes the earliest.
    facts = [table.episode_of_each_request(), *(requests[x] for x in ("route", "units", "fare"))]
    order = np.lexsort(facts)
    is_first = np.diff(np.array(facts)[:, order], prepend=-1).any(axis=0)
    product = np.empty_like(order)
    product[order] = is_first.cumsum() - 1
    firsts = order[is_first]
    sales = _best_plan(
        usage[:, firsts], requests["fare"][firsts], rooms, np.bincount(product, shows)
    )
    plan = _served(order, product, shows, sales)

    queue = np.lexsort((table.booking_times()[row], cell))
    given = units * plan[row]
    given += _served(queue, cell, units - given, rooms - usage @ plan)

    shares = np.zeros(cells.shape)
    np.add.at(shares, (episode, night), given)
    days = int(table.closes[0] - table.starts[0])
    shares[:, :days] += (rooms - np.bincount(cell, given, len(rooms)))[cells[:, :days]]
    return shares


def _served(order: Ints, queue_of: Ints, wanted: Floats, supply: Floats) -> Floats:
    """Return what each gets of its queue's supply. `order` lists each queue from first to last."""
    queues = queue_of[order]
    ahead = wanted[order].cumsum() - wanted[order]
    ahead -= ahead[queues.searchsorted(queues)]
    served = np.empty(len(order))
    served[order] = np.clip(supply[queues] - ahead, 0, wanted[order])
    return served


def _best_plan(usage: Any, fares: Floats, rooms: Floats, demand: Array) -> Floats:
    """Return the sales of each product that earn the most. `usage` is sparse, [cell, product]."""
    if not (is_tight := usage @ demand > rooms).any():
        return demand
    usage = usage.tocsr()[np.flatnonzero(is_tight)]
    rooms = rooms[is_tight]
    # A millionth of noise breaks ties, which each version of the solver would break its own way.
    fares = fares * (1 + 1e-6 * np.random.default_rng(0).random(len(fares)))
    plan, prices = solve_sparse(usage, fares, rooms, demand, integer=False)
    is_split = np.abs(plan - plan.round()) > TOLERANCE
    plan = plan.round()
    if is_split.any():
        margins = np.abs(fares - prices @ usage) / fares
        closest = np.lexsort((margins, ~is_split, demand == 0))[: is_split.sum() + _RECONSIDERED]
        plan[closest] = 0
        left = rooms - usage @ plan
        plan[closest], _ = solve_sparse(
            usage[:, closest], fares[closest], left, demand[closest], True
        )
    return plan
