"""What a demand table must agree with."""

from typing import NamedTuple

from rmgym.core.arrays import Floats


class Market(NamedTuple):
    fares: Floats
    divisible: bool = False
    #: The lowest and highest fare, where requests bring their own. There is then one product.
    fare_range: tuple[float, float] | None = None
