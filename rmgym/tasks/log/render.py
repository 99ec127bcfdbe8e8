"""One replayed episode's present, in the form that the booking game draws."""

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats
from rmgym.tasks.booking.render import Snapshot
from rmgym.tasks.log.demand.episodes import EpisodeTable
from rmgym.tasks.log.view import LogView


def snapshot(
    table: EpisodeTable,
    view: LogView,
    capacities: Floats,
    slot: int,
    episode: int,
    seen: Array,
    accepted: Bools,
    revenue: float,
) -> Snapshot:
    """`seen` holds the episode's requests so far, and `accepted` their answers."""
    classes, days_left = len(table.classes), view.days_left[slot]
    return Snapshot(
        status=f"{table.name(episode)}, {days_left:.4g} days left, revenue {revenue:,.2f}",
        request=None if view.done[slot] else f"request at {view.fare[slot]:,.2f}",
        fits=view.fits[slot],
        capacities=capacities[slot],
        remaining=view.remaining[slot],
        asked=view.needs[slot],
        classes=table.class_label,
        seen=np.bincount(seen["kind"], minlength=classes),
        sold=np.bincount(seen["kind"], accepted, classes),
    )
