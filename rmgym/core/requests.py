"""The requests of episodes that are cut from a user's file, for tracing decisions back to it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rmgym.core.arrays import Bools, Floats, Ints


class Requests(NamedTuple):
    #: For each episode: how many requests it has, and its seats or room nights.
    counts: Ints
    capacity: Floats
    #: For each request, in the order of play: its line in the file, what it pays and takes,
    line: Ints
    fare: Floats
    units: Floats
    #: and whether hindsight accepts it, and a seller of whatever fits.
    in_hindsight: Bools
    first_come: Bools
    are_stays: bool


def joined(parts: Sequence[Requests]) -> Requests:
    columns = [np.concatenate(each) for each in zip(*(part[:-1] for part in parts), strict=True)]
    return Requests._make([*columns, parts[0].are_stays])
