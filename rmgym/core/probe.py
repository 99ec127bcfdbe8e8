"""How a Game tells reports where in an episode each decision falls."""

from collections.abc import Callable
from typing import NamedTuple

from rmgym.core.arrays import Array, Floats


class Frame(NamedTuple):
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


class Moment(NamedTuple):
    """The decisions that are waiting, an entry an episode."""

    #: From 0 at the start of time to 1 at its end.
    when: Floats
    kind: Array | None = None
    #: The share of all capacity that hindsight sells here, spread evenly over requests alike.
    planned: Floats | None = None
    #: On a single leg: the seats left, or -1 if the request does not fit; and its fare.
    seats: Floats | None = None
    fare: Floats | None = None


class Probe(NamedTuple):
    """Follows one Game, from just after its start."""

    frame: Frame
    moment: Callable[[], Moment]
    #: Returns the share of all capacity that has been sold, where there is capacity.
    sold: Callable[[], Floats] | None = None
