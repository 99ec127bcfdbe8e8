"""PrefLib's files of strict orders (Mattei and Walsh, 2013), in both of their formats."""

import re
from typing import Any, NamedTuple

from rmgym.core import InputError
from rmgym.tasks.allocation.preferences.sources import require_size

SUFFIXES = (".soc", ".soi", ".toc", ".toi")

_FIELD = re.compile(r"#\s*([A-Za-z ]+?)\s*(\d+)?\s*:\s*(.*)")
_WHOLE = re.compile(r"[0-9]{1,12}")


class _Line(NamedTuple):
    number: int
    text: str

    def wholes(self, text: str | None = None) -> list[int]:
        """Return the numbers in the line, or in this part of it."""
        cells = (self.text if text is None else text).strip(", \t")
        for cell in (parts := [part.strip() for part in cells.split(",")] if cells else []):
            if not _WHOLE.fullmatch(cell):
                raise self.fault(f"expected a whole number, found {cell[:30]!r}")
        return list(map(int, parts))

    def one_whole(self, text: str | None = None) -> int:
        if len(numbers := self.wholes(text)) != 1:
            raise self.fault("expected one whole number")
        return numbers[0]

    def fault(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")


class _Header(NamedTuple):
    #: The alternatives' numbers in the file. Objects count from 0 in their rising order.
    alternatives: list[int]
    voters: int | None
    is_complete: bool = False
    names: dict[int, str] = {}


def parse_preflib(text: str) -> dict[str, Any]:
    """Return `rankings`, `objects` and `names`. A line with a count of k stands for k agents."""
    numbered = (_Line(number, line.strip()) for number, line in enumerate(text.split("\n"), 1))
    lines = [line for line in numbered if line.text]
    body = [line for line in lines if not line.text.startswith("#")]
    if not body:
        raise InputError("has no rankings")
    if ":" in body[0].text:
        header = _current_header(lines)
        mark = ":"
    else:
        header = _legacy_header(body)
        mark = ","
        body = body[len(header.alternatives) + 2 :]

    objects = {number: item for item, number in enumerate(sorted(header.alternatives))}
    rankings: list[list[int]] = []
    for line in body:
        count, _, order = line.text.partition(mark)
        if tie := re.search(r"\{[^{}]*,[^{}]*\}", order):
            raise line.fault(
                f"{tie[0][:40]} is a tie, and rankings must be strict; use the .soc or .soi file"
                " of this data, or break the ties first"
            )
        ranking = _ranking(line, line.wholes(re.sub("[{}]", "", order)), objects, header)
        require_size(len(rankings) + line.one_whole(count), len(objects))
        rankings += [ranking] * line.one_whole(count)
    if header.voters not in (None, len(rankings)) or not rankings:
        raise InputError(
            f"declares {header.voters} voters but has {len(rankings)}; is it cut off, or edited?"
        )
    names = [header.names.get(number) or str(number) for number in objects]
    return {"rankings": rankings, "objects": len(objects), "names": names}


def _ranking(line: _Line, order: list[int], objects: dict[int, int], header: _Header) -> list[int]:
    seen = set()
    for number in order:
        if number not in objects:
            raise line.fault(f"alternative {number} is not among those that the file declares")
        if number in seen:
            raise line.fault(f"alternative {number} is ranked twice")
        seen.add(number)
    if header.is_complete and len(order) < len(objects):
        raise line.fault(f"ranks {len(order)} of {len(objects)} alternatives in a complete order")
    return [objects[number] for number in order]


def _current_header(lines: list[_Line]) -> _Header:
    counts = {}
    named = {}
    is_complete = False
    for line in lines:
        if field := _FIELD.fullmatch(line.text):
            key = " ".join(field[1].upper().split())
            value = field[3]
            if key in ("NUMBER ALTERNATIVES", "NUMBER VOTERS"):
                counts[key] = line.one_whole(value)
            elif key == "ALTERNATIVE NAME" and field[2]:
                named[line.one_whole(field[2])] = value
            elif key == "DATA TYPE":
                is_complete = value.lower() in ("soc", "toc")
    count = counts.get("NUMBER ALTERNATIVES", len(named))
    if not count:
        raise InputError("has no line such as '# NUMBER ALTERNATIVES: 9'")
    require_size(1, count)
    if named and len(named) != count:
        raise InputError(f"declares {count} alternatives but names {len(named)}")
    alternatives = list(named or range(1, count + 1))
    return _Header(alternatives, counts.get("NUMBER VOTERS"), is_complete, named)


def _legacy_header(lines: list[_Line]) -> _Header:
    """A count, a line for each alternative, and then the voters, their sum and the orders."""
    count = lines[0].one_whole()
    if not 0 < count <= len(lines) - 2:
        raise lines[0].fault(f"declares {count} alternatives, and the file ends before they do")
    alternatives = [line.one_whole(line.text.partition(",")[0]) for line in lines[1 : count + 1]]
    totals = lines[count + 1].wholes()
    if len(set(alternatives)) < count or len(totals) != 3:
        raise lines[count + 1].fault(f"expected three totals, after {count} different alternatives")
    names = [line.text.partition(",")[2].strip() for line in lines[1 : count + 1]]
    return _Header(alternatives, totals[1], names=dict(zip(alternatives, names, strict=True)))
