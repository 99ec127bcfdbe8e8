"""Reading the airline benchmark files of Topaloglu (2009), as Network scenarios.

A file lists the number of periods, the legs, the itineraries, and then each period's probabilities.
Place 0 is the hub, through which a trip between two spokes goes. docs/inputs/scenarios.md gives the
format in full.

A leg is one flight, with a number of seats. An itinerary is a product for sale: an origin, a
destination and a fare class (price level). It uses one seat on each of its one or two legs.
"""

import math

from rmgym.core import InputError, StrDict, limits

_HUB = 0

# A number for each leg (from, to), or for each itinerary (from, to, class).
_Table = dict[tuple[int, ...], float]


def parse_topaloglu(text: str) -> StrDict | None:
    """Return the Network scenario, with legs and products in the file's order.

    Return None if the text does not start as such a file does, with one whole number.
    """
    lines = _Lines(text)
    # `lines.left[-1][1]` is the text of the next line.
    if not (lines.left and lines.left[-1][1].isdecimal()):
        return None
    periods = lines.count("periods", limits.HORIZON)

    capacities: _Table = {}
    for _ in range(lines.count("legs", limits.RESOURCES)):
        lines.add(capacities, lines.take("a leg (from, to, capacity)", 3), "leg")

    fares: _Table = {}
    routes = []
    for _ in range(lines.count("itineraries", limits.PRODUCTS)):
        fields = lines.take("an itinerary (from, to, class, fare)", 4)
        origin, destination, _ = lines.add(fares, fields, "itinerary")
        is_direct = _HUB in (origin, destination)
        route = [(origin, destination)] if is_direct else [(origin, _HUB), (_HUB, destination)]
        for start, end in route:
            if (start, end) not in capacities:
                raise lines.error(
                    f"this itinerary needs a leg from {start} to {end}; there is none"
                )
        routes.append(route)

    probabilities = [_read_period(lines, period, fares) for period in range(periods)]
    if lines.left:
        raise InputError(
            f"line {lines.left[-1][0]}: the file states {periods} periods, but goes on"
        )
    if not text[-1].isspace():
        _refuse_cut_number(probabilities)
    return {
        "env": "Network",
        "capacities": list(capacities.values()),
        "fares": list(fares.values()),
        "usage": [[int(leg in route) for route in routes] for leg in capacities],
        "demand": {"kind": "periods", "horizon": periods, "probabilities": probabilities},
    }


def _read_period(lines: "_Lines", period: int, fares: _Table) -> list[float]:
    """Read one period's line, and return its probabilities in the order of `fares`."""
    fields = lines.take(f"period {period} with {len(fares)} itineraries", 1 + 4 * len(fares))
    if lines.whole(fields[0]) != period:
        raise lines.error(f"expected period {period}, found {fields[0]}")
    probabilities: _Table = {}
    for start in range(1, len(fields), 4):
        trip = lines.add(probabilities, fields[start : start + 4], "itinerary")
        if trip not in fares:
            raise lines.error(f"itinerary {' '.join(map(str, trip))} is not among those listed")
    return [probabilities[trip] for trip in fares]


def _refuse_cut_number(probabilities: list[list[float]]) -> None:
    """Refuse a file that seems cut off within its last number.

    The sign is that the probabilities have the same sum in every period except the last.
    """
    *earlier, last = map(math.fsum, probabilities)
    if len(earlier) > 1 and max(earlier) - min(earlier) < 1e-12 < abs(last - earlier[0]):
        raise InputError(
            f"seems cut off: it stops in mid-line, and the last period adds up to {last:.12g}"
            f" where all others give {earlier[0]:.12g}; if it is whole, end it with a line break"
        )


class _Lines:
    """Reads the lines that hold data one by one, with errors that name the current one."""

    def __init__(self, text: str) -> None:
        lines = text.replace("[", " ").replace("]", " ").split("\n")
        data = (line.partition("#")[0].strip() for line in lines)
        #: The number and text of each line that is still to be read, with the next one last.
        self.left = [(number, line) for number, line in enumerate(data, 1) if line][::-1]
        self._number = 0

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._number}: {cause}")

    def take(self, what: str, count: int) -> list[str]:
        """Return the `count` fields of the next line, which should hold `what`."""
        if not self.left:
            raise InputError(f"is cut off after line {self._number}: expected {what}")
        self._number, line = self.left.pop()
        if len(fields := line.split()) != count:
            raise self.error(f"expected {what}, which is {count} numbers, but found {len(fields)}")
        return fields

    def count(self, what: str, limit: int) -> int:
        """Read a line that says how many of `what` there are."""
        count = self.whole(self.take(f"the number of {what}", 1)[0])
        if not 1 <= count <= limit:
            raise self.error(f"the number of {what} should be from 1 to {limit:,}, not {count:,}")
        return count

    def whole(self, field: str) -> int:
        """Return a field as a whole number."""
        if not field.isdecimal() or len(field) > 18:
            raise self.error(f"expected a whole number, found {field[:20]!r}")
        return int(field)

    def add(self, table: _Table, fields: list[str], what: str) -> tuple[int, ...]:
        """Store the last field in `table`, with the others as its key, and return that key."""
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
