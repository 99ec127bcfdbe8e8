"""The best offer set for overlapping logit segments, by branch and bound.

One segment alone is best offered its products of highest margin (Talluri and van Ryzin, 2004).
Giving each segment its own set bounds the gain, and the search branches where those sets differ.
"""

from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Bools, Floats, Ints
from rmgym.jit import compiled, inlined

_OUT, _IN, _FREE = 0, 1, 2


class Segments(NamedTuple):
    """The weights that are above 0, product by product."""

    arrivals: Floats
    no_purchase: Floats
    first_entry: Ints
    segment: Ints
    weights: Floats


def segments_of(arrivals: Floats, weights: Floats, no_purchase: Floats) -> Segments:
    products, segment = np.nonzero(weights.T)
    first_entry = np.searchsorted(products, np.arange(weights.shape[1] + 1))
    return Segments(arrivals, no_purchase, first_entry, segment.copy(), weights[segment, products])


@compiled
def search(
    margins: Floats, segments: Segments, floor: float, nodes: int
) -> tuple[Bools, float, int]:
    """Return the best set that gains over `floor`, its gain, and the nodes that are left.

    With none left, a better set may exist. If no set gains that much, the empty one is returned.
    """
    falling = np.argsort(-margins, kind="mergesort")[: (margins > 0).sum()]
    status = np.full(len(margins), _FREE, np.int8)
    best = np.zeros(len(margins), np.bool_)
    earned = np.empty(len(segments.arrivals))
    total = np.empty(len(segments.arrivals))
    # The products that have been fixed, and whether each has been tried both ways.
    trail = np.empty(len(margins), np.int64)
    is_second = np.zeros(len(margins), np.bool_)
    wanted = np.zeros(len(margins), np.bool_)
    depth = 0
    while nodes:
        nodes -= 1
        bound = _own_sets(margins, segments, falling, status, earned, total)
        if bound > floor:
            disputed = _most_disputed(margins, segments, falling, status, earned, total, wanted)
            if disputed >= 0:
                trail[depth] = disputed
                is_second[depth] = False
                status[disputed] = wanted[disputed]
                depth += 1
                nodes += (not nodes) and not best.any() and floor == 0  # finish the first dive
                continue
            best[:] = wanted
            floor = bound
        while depth and is_second[depth - 1]:
            depth -= 1
            status[trail[depth]] = _FREE
        if not depth:
            return best, floor, max(nodes, 1)
        status[trail[depth - 1]] = _IN - status[trail[depth - 1]]
        is_second[depth - 1] = True
    return best, floor, 0


@inlined
def _own_sets(
    margins: Floats, segments: Segments, falling: Ints, status: Array, earned: Floats, total: Floats
) -> float:
    """Give each segment the fixed products, and then the free ones while they raise its mean."""
    earned[:] = 0.0
    total[:] = segments.no_purchase
    for taken in (_IN, _FREE):
        for product in falling:
            if status[product] == taken:
                for entry in range(
                    segments.first_entry[product], segments.first_entry[product + 1]
                ):
                    each = segments.segment[entry]
                    weight = segments.weights[entry]
                    if taken == _IN or margins[product] * total[each] >= earned[each]:
                        earned[each] += weight * margins[product]
                        total[each] += weight
    bound = 0.0
    for each in range(len(total)):
        bound += segments.arrivals[each] * earned[each] / total[each] if total[each] else 0.0
    return bound


@inlined
def _most_disputed(
    margins: Floats,
    segments: Segments,
    falling: Ints,
    status: Array,
    earned: Floats,
    total: Floats,
    wanted: Bools,
) -> int:
    """Mark what the segments want on balance. Return the product that splits them most, or -1."""
    disputed = -1
    most = 0.0
    for product in falling:
        wanted[product] = status[product] == _IN
        if status[product] == _FREE:
            gain = loss = 0.0
            for entry in range(segments.first_entry[product], segments.first_entry[product + 1]):
                each = segments.segment[entry]
                excess = margins[product] - earned[each] / total[each]
                effect = segments.arrivals[each] * segments.weights[entry] * excess / total[each]
                gain += max(effect, 0.0) + 1e-300 * (excess >= -1e-14 * margins[product])
                loss += max(-effect, 0.0) * (excess < -1e-14 * margins[product])
            wanted[product] = gain > loss
            if min(gain, loss) > most:
                disputed = product
                most = min(gain, loss)
    return disputed
