"""How a Game tells reports where in an episode each decision falls.

Reports plot regret by time and by fare class, a group of requests that pay the same or similar
fares. A Game's `DecisionTracker` supplies the time and class of each decision. "Hindsight" is the
best plan with all demand known in advance, and a "single leg" is a problem with one resource.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Array, Bools, Floats, Ints, concatenated

#: With more products than this, plots group the fares into at most `BANDS` ranges.
MAX_CLASSES = 10
BANDS = 5


def fare_bands(fares: Floats) -> tuple[list[str], Ints]:
    """Return the names of bands that hold about as many fares each, and each fare's band."""
    edges = np.unique(np.quantile(fares, np.arange(BANDS) / BANDS, method="lower"))
    return [f"from {edge:,.5g}" for edge in edges], edges.searchsorted(fares, "right") - 1


def fare_classes(fares: Floats) -> tuple[str, list[str], Ints]:
    """Return a title, the classes' names and each product's class: its own, or a band of fares."""
    if len(fares) > MAX_CLASSES:
        return "fare", *fare_bands(fares)
    names = [f"{number} at {fare:,.6g}" for number, fare in enumerate(fares)]
    return "class", names, np.arange(len(fares))


class PlotAxes(NamedTuple):
    """The axes that regret is laid out on."""

    time_label: str
    #: The time at the start and at the end.
    times: tuple[float, float]
    class_label: str = ""
    classes: list[str] = []
    #: The capacity, if there is one resource whose requests are accepted or rejected.
    seats: float | None = None
    #: How many equal parts time is cut into.
    bins: int = 25


def period_axes(horizon: int) -> PlotAxes:
    """Return the axes for an episode of `horizon` periods."""
    return PlotAxes("period", (0, horizon), bins=min(horizon, 25))


class Offers(NamedTuple):
    """What the agent's actions offer to customers, with one row per episode."""

    #: Whether each product is on sale, with shape [episode, product].
    is_open: Bools
    #: Where the price is chosen, and there is one product.
    price: Floats | None = None


class PendingDecisions(NamedTuple):
    """The decisions that are waiting, an entry an episode."""

    #: From 0 at the start of time to 1 at its end.
    when: Floats
    #: The request's class, as an index into `PlotAxes.classes`.
    kind: Array | None = None
    #: The share of all capacity that hindsight sells to this request. Hindsight's sales are spread
    #: evenly over identical requests.
    planned: Floats | None = None
    #: On a single leg: the seats left, or -1 if the request does not fit; and its fare.
    seats: Floats | None = None
    fare: Floats | None = None


class DecisionTracker(NamedTuple):
    """Follows one Game, from just after its start."""

    frame: PlotAxes
    pending: Callable[[], PendingDecisions]
    #: Returns the share of all capacity that has been sold, where there is capacity.
    sold: Callable[[], Floats] | None = None
    #: Takes the actions that are about to be carried out, where they make offers.
    offers: Callable[[Array], Offers] | None = None


class Requests(NamedTuple):
    """The requests of some episodes of a booking log."""

    #: For each episode: how many requests it has, and its seats or room nights.
    counts: Ints
    capacity: Floats
    #: For each request, in the order of play: its line in the file, its fare and its units.
    line: Ints
    fare: Floats
    units: Floats
    #: Whether hindsight accepts it, and whether a seller of whatever fits does.
    in_hindsight: Bools
    first_come: Bools
    are_stays: bool


def joined(parts: Sequence[Requests]) -> Requests:
    """Return the requests of several batches as one."""
    # Every field is an array, except the last, `are_stays`.
    return Requests._make([*concatenated(part[:-1] for part in parts), parts[0].are_stays])
