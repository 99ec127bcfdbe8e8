"""Reading PrefLib's files of strict orders (Mattei and Walsh, 2013), in both of their formats.

PrefLib's voters are our agents, and its alternatives are our objects.
"""

import re
from typing import NamedTuple

from rmgym.core import InputError, StrDict, limits

PREFLIB_SUFFIXES = (".soc", ".soi", ".toc", ".toi")

# Matches "# ALTERNATIVE NAME 3: Paris". The groups are the key, an optional number and the value.
_FIELD = re.compile(r"#\s*([A-Za-z ]+?)\s*(\d+)?\s*:\s*(.*)")
_WHOLE = re.compile(r"[0-9]{1,12}")


class _Line(NamedTuple):
    """A line of the file, with its number for errors."""

    number: int
    text: str

    def integers(self, text: str | None = None) -> list[int]:
        """Return the numbers in the line, or in this part of it."""
        cells = (self.text if text is None else text).strip(", \t")
        for cell in (parts := [part.strip() for part in cells.split(",")] if cells else []):
            if not _WHOLE.fullmatch(cell):
                raise self.error(f"expected a whole number, found {cell[:30]!r}")
        return list(map(int, parts))

    def integer(self, text: str | None = None) -> int:
        """Return the only number in the line, or in this part of it."""
        if len(numbers := self.integers(text)) != 1:
            raise self.error("expected one whole number")
        return numbers[0]

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.number}: {cause}")


class _Header(NamedTuple):
    """What a file declares before its rankings."""

    #: Each alternative's name, by its number in the file. Objects count from 0 in that order.
    names: dict[int, str]
    voters: int | None
    is_complete: bool = False


def parse_preflib(text: str) -> StrDict:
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
        body = body[len(header.names) + 2 :]

    objects = {number: item for item, number in enumerate(sorted(header.names))}
    rankings: list[list[int]] = []
    for line in body:
        count, _, order = line.text.partition(mark)
        # PrefLib writes a tie in braces, as in {1,2}.
        if tie := re.search(r"\{[^{}]*,[^{}]*\}", order):
            raise line.error(
                f"{tie[0][:40]} is a tie, and rankings must be strict; use the .soc or .soi file"
                " of this data, or break the ties first"
            )
        ranking: dict[int, int] = {}
        for number in line.integers(re.sub("[{}]", "", order)):
            if number not in objects:
                raise line.error(f"alternative {number} is not among those that the file declares")
            if number in ranking:
                raise line.error(f"alternative {number} is ranked twice")
            ranking[number] = objects[number]
        if header.is_complete and len(ranking) < len(objects):
            raise line.error(
                f"ranks {len(ranking)} of {len(objects)} alternatives in a complete order"
            )
        voters = line.integer(count)
        limits.require_market(len(rankings) + voters, len(objects))
        rankings += [list(ranking.values())] * voters
    if header.voters not in (None, len(rankings)) or not rankings:
        raise InputError(
            f"declares {header.voters} voters but has {len(rankings)}; is it cut off, or edited?"
        )
    names = [header.names[number] or str(number) for number in objects]
    return {"rankings": rankings, "objects": len(objects), "names": names}


def _current_header(lines: list[_Line]) -> _Header:
    """Read the header of the current format, whose lines are `# KEY: value`."""
    counts = {}
    named = {}
    is_complete = False
    for line in lines:
        if field := _FIELD.fullmatch(line.text):
            key = " ".join(field[1].upper().split())
            value = field[3]
            if key in ("NUMBER ALTERNATIVES", "NUMBER VOTERS"):
                counts[key] = line.integer(value)
            elif key == "ALTERNATIVE NAME" and field[2]:
                named[line.integer(field[2])] = value
            elif key == "DATA TYPE":
                is_complete = value.lower() in ("soc", "toc")
    count = counts.get("NUMBER ALTERNATIVES", len(named))
    if not count:
        raise InputError("has no line such as '# NUMBER ALTERNATIVES: 9'")
    limits.require_market(1, count)
    if named and len(named) != count:
        raise InputError(f"declares {count} alternatives but names {len(named)}")
    return _Header(
        named or dict.fromkeys(range(1, count + 1), ""), counts.get("NUMBER VOTERS"), is_complete
    )


def _legacy_header(lines: list[_Line]) -> _Header:
    """Read the header of the older format: a count, a line an alternative, and three totals."""
    count = lines[0].integer()
    if not 0 < count <= len(lines) - 2:
        raise lines[0].error(f"declares {count} alternatives, and the file ends before they do")
    names = {}
    for line in lines[1 : count + 1]:
        number, _, name = line.text.partition(",")
        names[line.integer(number)] = name.strip()
    totals = lines[count + 1].integers()
    if len(names) < count or len(totals) != 3:
        raise lines[count + 1].error(f"expected three totals, after {count} different alternatives")
    # The second total is the sum of the counts on the ranking lines.
    return _Header(names, totals[1])
