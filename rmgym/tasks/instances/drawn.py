"""Instances whose generator's keys are drawn from ranges."""

import hashlib
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import TypeAdapter

from rmgym.core import InputError, error_context
from rmgym.tasks.instances.generators import Generator, generator_named, is_range

_FORMS = "should be { between = [low, high] } or { one_of = [a, b, ...] }"


class Drawn:
    def __init__(self, keys: Mapping[str, Any], seed: int) -> None:
        """`keys` has `generator` too, which may itself be drawn."""
        self._keys = dict(keys)
        self._seed = seed
        self._ranges = {key: _checked(key, x) for key, x in keys.items() if isinstance(x, Mapping)}
        self._ranges = {key: options for key, options in self._ranges.items() if options}
        self._names = self._ranges.get("generator", [keys["generator"]])
        self._kinds = [generator_named(name) for name in self._names]
        self._of_some = {key for kind in self._kinds for key in kind.model_fields}
        for key in self._ranges.keys() - self._of_some - {"generator"}:
            raise InputError(f"{key} cannot be drawn, as it is no key of the generator")
        #: For each range of whole numbers, their step.
        self._steps = {
            key: step
            for kind in self._kinds
            for key in self._ranges.keys() & kind.model_fields
            if (step := _step(kind, key))
        }

    def arguments(self, number: int, is_for_training: bool) -> dict[str, Any]:
        """Each key has a draw of its own, so that a change to one range leaves the others."""

        def bits(key: str) -> int:
            text = f"{self._seed} {is_for_training} {number} {key}".encode()
            return int.from_bytes(hashlib.sha256(text).digest()[:8])

        drawn = {key: self._at(key, (bits(key) >> 11) / 2**53) for key in self._ranges}
        # Training's seeds are odd and evaluation's even, so that they never share an instance.
        return self._own(drawn, 2 * (bits("seed") >> 33) + is_for_training)

    def digest(self, is_for_training: bool) -> str:
        """Sets that have the same may share instances."""
        return f"{sorted(self._names)} {self._seed} {'train' if is_for_training else 'test'}"

    def corners(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the keys at the ends of their ranges, and words for each that name one key."""
        ends = {key: _ends(options) for key, options in self._ranges.items() if key != "generator"}
        for name in dict.fromkeys(self._names):
            for side in (0, -1)[: 1 + bool(ends)]:
                all_at_end = {"generator": name} | {key: each[side] for key, each in ends.items()}
                if side == 0:
                    yield f"generator = {name!r}", self._own(all_at_end, 0)
                for key in ends.keys() & generator_named(name).model_fields:
                    for value in ends[key][1:] if side == 0 else ends[key][:1]:
                        yield f"{key} = {value!r}", self._own(all_at_end | {key: value}, 0)
            if ends:
                yield "the upper ends of the ranges", self._own(all_at_end, 0)

    def _at(self, key: str, share: float) -> Any:
        options = self._ranges[key]
        if "one_of" in self._keys[key]:
            return options[int(share * len(options))]
        low, high = options
        if step := self._steps.get(key):
            return low + step * int(share * ((high - low) // step + 1))
        return low + share * (high - low)

    def _own(self, drawn: Mapping[str, Any], seed: int) -> dict[str, Any]:
        """Leave out the keys that belong only to the other generators."""
        keys = self._keys | dict(drawn) | {"seed": seed}
        others = self._of_some - generator_named(keys["generator"]).model_fields.keys()
        return {key: value for key, value in keys.items() if key not in others}


def _checked(key: str, given: Mapping[str, Any]) -> list[Any]:
    """Return a range's list, or nothing for a table of the environment's."""
    if not is_range(given) and key in ("demand", "forecast"):
        return []
    options = next(iter(given.values()), None)
    with error_context(key):
        if len(given) != 1 or not is_range(given) or not isinstance(options, list) or not options:
            raise InputError(f"{_FORMS}, not {dict(given)}")
        if "between" in given:
            if len(options) != 2 or not all(type(end) in (int, float) for end in options):
                raise InputError(f"between takes two numbers, not {options}")
            if not options[0] <= options[1]:
                raise InputError(f"between should have its low end first, not {options}")
    return options


def _ends(options: list[Any]) -> list[Any]:
    """Words are all ends."""
    numbers = sorted(each for each in options if type(each) in (int, float))
    return [*(each for each in options if each not in numbers), *numbers[:1], *numbers[1:][-1:]]


def _step(kind: type[Generator], key: str) -> int:
    """Return 0 unless the key takes only whole numbers."""
    field = kind.model_fields[key]
    schema = TypeAdapter(field.rebuild_annotation()).json_schema()
    forms = [form for form in schema.get("anyOf", [schema]) if form.get("type") != "null"]
    is_whole = all(form.get("type") == "integer" for form in forms)
    return max(getattr(rule, "multiple_of", 1) for rule in [None, *field.metadata]) * is_whole
