"""The instance files of Topaloglu (2009). docs/inputs/scenarios.md gives the format."""

import math
from collections.abc import Iterator
from typing import Any

from rmgym.core import InputError, limits

_HUB = 0

_Itinerary = tuple[int, ...]  # from, to, class


def looks_like_instance(text: str) -> bool:
    _, first = next(_fields_by_line(text), (0, []))
    return len(first) == 1 and first[0].isdecimal()


def parse_instance(text: str) -> dict[str, Any]:
    """Return the instance as a Network scenario, with legs and products in the file's order."""
    lines = _Lines(text)
    periods = lines.count("periods", limits.HORIZON)

    capacities: dict[tuple[int, ...], float] = {}
    for _ in range(lines.count("legs", limits.RESOURCES)):
        lines.add(capacities, lines.take("a leg (from, to, capacity)", 3), "leg")

    fares: dict[_Itinerary, float] = {}
    routes = []
    for _ in range(lines.count("itineraries", limits.PRODUCTS)):
        trip = lines.add(fares, lines.take("an itinerary (from, to, class, fare)", 4), "itinerary")
        routes.append(_route(lines, trip, capacities))

    probabilities = [_period(lines, period, fares) for period in range(periods)]
    lines.expect_end(periods)
    if not text[-1].isspace():
        _refuse_cut_number(probabilities)
    return {
        "env": "Network",
        "capacities": list(capacities.values()),
        "fares": list(fares.values()),
        "usage": [[int(leg in route) for route in routes] for leg in capacities],
        "demand": {"kind": "periods", "horizon": periods, "probabilities": probabilities},
    }


def _route(
    lines: "_Lines", trip: _Itinerary, legs: dict[tuple[int, ...], float]
) -> list[tuple[int, int]]:
    origin, destination, _ = trip
    direct = _HUB in (origin, destination)
    route = [(origin, destination)] if direct else [(origin, _HUB), (_HUB, destination)]
    for leg in route:
        if leg not in legs:
            raise lines.error(
                f"this itinerary needs a leg from {leg[0]} to {leg[1]}; there is none"
            )
    return route


def _period(lines: "_Lines", period: int, fares: dict[_Itinerary, float]) -> list[float]:
    fields = lines.take(f"period {period} with {len(fares)} itineraries", 1 + 4 * len(fares))
    if lines.whole(fields[0]) != period:
        raise lines.error(f"expected period {period}, found {fields[0]}")
    probabilities: dict[_Itinerary, float] = {}
    for start in range(1, len(fields), 4):
        trip = lines.add(probabilities, fields[start : start + 4], "itinerary")
        if trip not in fares:
            raise lines.error(f"itinerary {' '.join(map(str, trip))} is not among those listed")
    return [probabilities[trip] for trip in fares]


def _refuse_cut_number(probabilities: list[list[float]]) -> None:
    """A file cut inside its last number still parses, but its last row no longer adds up."""
    *earlier, last = map(math.fsum, probabilities)
    if len(earlier) > 1 and max(earlier) - min(earlier) < 1e-12 < abs(last - earlier[0]):
        raise InputError(
            f"seems cut off: it stops in mid-line, and the last period adds up to {last:.12g}"
            f" where all others give {earlier[0]:.12g}; if it is whole, end it with a line break"
        )


def _fields_by_line(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        if fields := line.partition("#")[0].replace("[", " ").replace("]", " ").split():
            yield number, fields


class _Lines:
    """The lines that hold data, with errors that name the current one."""

    def __init__(self, text: str) -> None:
        self._lines = _fields_by_line(text)
        self._number = 0

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._number}: {cause}")

    def take(self, what: str, count: int) -> list[str]:
        self._number, fields = next(self._lines, (self._number, []))
        if not fields:
            raise InputError(f"is cut off after line {self._number}: expected {what}")
        if len(fields) != count:
            is_cut = len(fields) < count and next(self._lines, None) is None
            cause = f"expected {what}, which is {count} numbers, but found {len(fields)}"
            raise self.error(f"the file is cut off: {cause}" if is_cut else cause)
        return fields

    def count(self, what: str, limit: int) -> int:
        count = self.whole(self.take(f"the number of {what}", 1)[0])
        if not 1 <= count <= limit:
            raise self.error(f"the number of {what} should be from 1 to {limit:,}, not {count:,}")
        return count

    def whole(self, field: str) -> int:
        if not field.isdecimal() or len(field) > 18:
            raise self.error(f"expected a whole number, found {field[:20]!r}")
        return int(field)

    def add(self, table: dict[tuple[int, ...], float], fields: list[str], what: str) -> _Itinerary:
        """Enter the last field in `table` under the others, and return that key."""
        key = tuple(map(self.whole, fields[:-1]))
        if key in table:
            raise self.error(f"{what} {' '.join(fields[:-1])} is given twice")
        try:
            table[key] = float(fields[-1])
        except ValueError:
            raise self.error(f"expected a number, found {fields[-1][:20]!r}") from None
        if not 0 <= table[key] < math.inf:
            raise self.error(f"expected a finite number of at least 0, found {fields[-1]}")
        return key

    def expect_end(self, periods: int) -> None:
        self._number, fields = next(self._lines, (self._number, []))
        if fields:
            raise self.error(f"the file states {periods} periods, but goes on")
