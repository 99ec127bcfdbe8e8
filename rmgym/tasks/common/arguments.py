"""The types of the arguments that several families take."""

from typing import Annotated

import numpy as np
from pydantic import Field

from rmgym.core import Amount, Floats, InputError, Row, Whole, limits, require_length

Flag = Annotated[bool, Field(strict=True)]
Share = Annotated[Amount, Field(le=1)]
PeriodCount = Annotated[Whole, Field(ge=1, le=limits.HORIZON)]
Units = Annotated[Whole, Field(le=limits.UNITS)]
DivisibleUnits = Annotated[Amount, Field(le=limits.UNITS)]
Fare = Annotated[Amount, Field(le=limits.FARE)]
Fares = Annotated[Row[Fare], Field(max_length=limits.PRODUCTS)]
Capacities = Annotated[Row[Units], Field(max_length=limits.RESOURCES)]
#: A row a resource, and a column a product.
Usage = Row[Row[Units]]


def checked_usage(usage: list[list[int]], resources: int, products: int) -> Floats:
    if len(usage) != resources:
        raise InputError(
            f"usage has {len(usage)} rows, but capacities has {resources} entries; usage needs a"
            " row a resource and a column a product"
        )
    for resource, row in enumerate(usage):
        require_length(f"usage[{resource}]", row, products, "fares")
    return np.array(usage, np.float64)
