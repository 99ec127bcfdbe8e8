"""The packing problem of one resource with unit usage: take the highest fare first."""

from rmgym.core.arrays import Floats, Ints
from rmgym.jit import compiled

_FEASIBLE = 1e-9


@compiled
def fill_slots(
    slots: Ints,
    capacities: Floats,
    bounds: Floats,
    highest_first: Ints,
    fares: Floats,
    plan: Floats,
    bid_prices: Floats,
) -> None:
    """The price is the lowest that is optimal: the highest fare that is turned away."""
    for slot in slots:
        if not 0 <= slot < len(plan):
            raise IndexError("there is no such slot")
        left, price = capacities[slot, 0], 0.0
        for product in highest_first:
            plan[slot, product] = min(left, bounds[slot, product])
            price = max(price, fares[product] * (bounds[slot, product] > left + _FEASIBLE))
            left -= plan[slot, product]
        bid_prices[slot, 0] = price
