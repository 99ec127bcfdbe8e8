"""Bounds on each class's demand and the profiles within them that are hardest."""

import numpy as np

from rmgym.core import Array, Floats, InputError, Params
from rmgym.system import shortened
from rmgym.tasks.common.totals.kinds import Bound, checked_bounds, per_class

_MAX_CRITICAL_CLASSES = 24
_MAX_STEPS = 16


class _Given(Params):
    lower: Bound | None
    upper: Bound | None


def resolved_bounds(
    lower: object, upper: object, default: tuple[Floats, Floats], whole: bool
) -> tuple[Floats, Floats]:
    """Return the bounds given, and for a side that is not, the default made wide enough."""
    given = _Given.parse({"lower": lower, "upper": upper})
    (least, most) = default
    if given.upper is not None:
        most = per_class("upper", given.upper, len(most))
        least = np.minimum(least, most)
    if given.lower is not None:
        least = per_class("lower", given.lower, len(most))
        if given.upper is None:
            most = np.maximum(most, np.ceil(least) if whole else least)
    least, most = checked_bounds(least, most, len(most))
    if whole:
        least = np.ceil(least - 1e-9).clip(0)
        most = np.floor(most + 1e-9)
        if len(wrong := np.flatnonzero(least > most)):
            raise InputError(
                f"no whole number lies between lower[{wrong[0]}] and upper[{wrong[0]}]"
            )
    return least, most


def bounds_in_words(lower: Floats, upper: Floats) -> str:
    ranges = [f"{abs(least):,g} to {most:,g}" for least, most in zip(lower, upper, strict=True)]
    if len(set(ranges)) == 1:
        return f"demand of {ranges[0]} in each class"
    return f"demand by class of {shortened(ranges, 8, ', ')}"


def extreme_profiles(fares: Floats, lower: Floats, upper: Floats) -> list[Floats]:
    """Return Lan's step profiles, which include Ball and Queyranne's, and each class alone.

    A step profile has the classes from some critical fare down at their upper bounds. The higher
    ones start at their lower bounds and are filled highest fare first.
    """
    order = np.argsort(-fares, kind="stable")
    spread = (upper - lower)[order]
    filled_before = spread.cumsum() - spread
    profiles = []
    for critical in _thinned(np.arange(len(fares) + 1), _MAX_CRITICAL_CLASSES):
        corners = np.append(filled_before[:critical], spread[:critical].sum())
        between = np.linspace(0, corners[-1], _MAX_STEPS // 2).round()
        for extra in np.union1d(_thinned(corners, _MAX_STEPS // 2), between):
            added = np.clip(extra - filled_before, 0, spread)
            added[critical:] = spread[critical:]
            profiles.append(np.minimum(lower + added[np.argsort(order)], upper))
    for product in _thinned(order, _MAX_CRITICAL_CLASSES):
        profiles.append(np.where(np.arange(len(fares)) == product, upper, lower))
    return list(np.unique(profiles, axis=0))


def _thinned(items: Array, most: int) -> Array:
    """Return at most `most` items, evenly spaced, with the first and the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(np.int64)
    return np.asarray(items[places])
