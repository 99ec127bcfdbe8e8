"""What both observations are made of. A *route* is a way to use resources, as a product has."""

from typing import NamedTuple, Self

from rmgym.core import Array, Bools, Floats


class Sizes(NamedTuple):
    """What an observation has room for."""

    #: The most resources that one request uses.
    rows: int
    resources: int
    products: int

    @classmethod
    def of(cls, usage: Floats) -> Self:
        return cls(max(int((usage > 0).sum(axis=0).max()), 1), *usage.shape)


class Facts(NamedTuple):
    """A batch's present, a row an episode. What is the same in all may have a single row."""

    #: As a share of the whole.
    time_left: Floats
    #: The request's route, or -1 with no request; how many times it takes that; and all it pays.
    route: Array
    units: Floats
    fare: Floats
    fits: Bools
    capacity: Floats
    remaining: Floats
    #: A column for each kind of later request: how many are expected, and its fare and route.
    to_come: Floats
    fares: Floats
    routes: Array
    #: Demand with mean m has variance m (1 + c m). This is c, for each resource, less 1 / periods.
    overdispersion: Floats
    periods_left: Floats
