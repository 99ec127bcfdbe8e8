"""Where a set's instances come from: drawn from a generator, or listed as files or tables.

Drawn and Listed have two methods in common. `arguments` gives one instance by its number. `corners`
gives the instances that are checked in advance, whose sizes the observations are padded to.

An instance is one booking scenario. A generator makes a random instance from a seed and from its
options, which are called keys.
"""

import hashlib
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import cloudpickle
from pydantic import TypeAdapter
from pydantic.fields import FieldInfo

from rmgym.core import InputError, StrDict, error_context, limits
from rmgym.readers import parse_topaloglu
from rmgym.system import parse_json, parse_toml, read_text
from rmgym.tasks.instances.generators import generator_named, is_range

_SUFFIXES = (".toml", ".json", ".txt")


class Drawn:
    """Instances of a generator, some of whose keys are drawn from ranges.

    A range is `{between = [low, high]}` or `{one_of = [a, b, ...]}`. `keys` has `generator` too,
    which may itself be drawn.
    """

    def __init__(self, keys: StrDict, seed: int) -> None:
        self._keys = keys
        self._seed = seed
        #: Each range's list. `demand` and `forecast` are the only keys that take other tables.
        self._ranges = {
            key: _checked_range(key, value)
            for key, value in keys.items()
            if is_range(value) or (isinstance(value, Mapping) and key not in ("demand", "forecast"))
        }
        self._generators = self._ranges.get("generator", [keys["generator"]])
        fields = [
            each for name in self._generators for each in generator_named(name).model_fields.items()
        ]
        #: The keys of all these generators.
        self._generator_keys = set(dict(fields))
        for key in self._ranges.keys() - self._generator_keys - {"generator"}:
            raise InputError(f"{key} cannot be drawn, as it is no key of the generator")
        #: The step between values, for each drawn key that takes only whole numbers.
        self._steps = {
            key: step for key, field in fields if key in self._ranges and (step := _step(field))
        }

    def arguments(self, number: int, is_for_training: bool) -> StrDict:
        """Return the generator's keys for one instance.

        Each key is drawn from a hash of its own, so a change to one range leaves the other draws.
        """

        def bits(key: str) -> int:
            text = f"{self._seed} {is_for_training} {number} {key}".encode()
            return int.from_bytes(hashlib.sha256(text).digest()[:8])

        # The top 53 of the 64 bits make a uniform float in [0, 1).
        drawn = {key: self._quantile(key, (bits(key) >> 11) / 2**53) for key in self._ranges}
        # Training's seeds are odd and evaluation's even, so that they never share an instance.
        return self._with(drawn, 2 * (bits("seed") >> 33) + is_for_training)

    def digest(self, is_for_training: bool) -> str:
        """Return a text that is the same for two sets if they may share instances."""
        names = sorted(str(getattr(each, "__name__", each)) for each in self._generators)
        return f"{names} {self._seed} {'train' if is_for_training else 'test'}"

    def corners(self) -> Iterator[tuple[str, StrDict]]:
        """Yield instances at the ends of the ranges, each after a label for error messages.

        For each generator: all keys low, then one key changed from that, then one key changed from
        all high, and then all high. An error thus names the key that caused it.
        """
        ends = {key: _ends(options) for key, options in self._ranges.items() if key != "generator"}
        for name in dict.fromkeys(self._generators):
            low, high = (
                {"generator": name} | {key: values[side] for key, values in ends.items()}
                for side in (0, -1)
            )
            own = [key for key in ends if key in generator_named(name).model_fields]
            yield f"generator = {name!r}", self._with(low)
            for key in own:
                for value in ends[key][1:]:
                    yield f"{key} = {value!r}", self._with(low | {key: value})
            for key in own:
                yield f"{key} = {low[key]!r}", self._with(high | {key: low[key]})
            if ends:
                yield "the upper ends of the ranges", self._with(high)

    def _quantile(self, key: str, share: float) -> Any:
        """Return the value that lies this share of the way through a key's range."""
        options = self._ranges[key]
        if "one_of" in self._keys[key]:
            return options[int(share * len(options))]
        low, high = options
        if step := self._steps.get(key):
            return low + step * int(share * ((high - low) // step + 1))
        return low + share * (high - low)

    def _with(self, drawn: StrDict, seed: int = 0) -> StrDict:
        """Return the generator's keys with `drawn` filled in, omitting other generators' keys."""
        keys = self._keys | drawn | {"seed": seed}
        others = self._generator_keys - generator_named(keys["generator"]).model_fields.keys()
        return {key: value for key, value in keys.items() if key not in others}


def _checked_range(key: str, given: Mapping[str, Any]) -> list[Any]:
    """Return a range's list: its two ends, or all its options."""
    options = next(iter(given.values()), None)
    if not (len(given) == 1 and is_range(given) and isinstance(options, list) and options):
        forms = "{ between = [low, high] } or { one_of = [a, b, ...] }"
        raise InputError(f"{key}: should be {forms}, not {given}")
    if "between" in given:
        if len(options) != 2 or not all(type(end) in (int, float) for end in options):
            raise InputError(f"{key}: between takes two numbers, not {options}")
        if not options[0] <= options[1]:
            raise InputError(f"{key}: between should have its low end first, not {options}")
    return options


def _ends(options: list[Any]) -> list[Any]:
    """Return all options that are not numbers, and then the least and the greatest number."""
    numbers = sorted(each for each in options if type(each) in (int, float))
    return [*(each for each in options if each not in numbers), *numbers[:1], *numbers[1:][-1:]]


def _step(field: FieldInfo) -> int:
    """Return the step between a key's values if it takes only whole numbers, and otherwise 0."""
    schema = TypeAdapter(field.rebuild_annotation()).json_schema()
    is_whole = all(
        form.get("type") in ("integer", "null") for form in schema.get("anyOf", [schema])
    )
    return max(getattr(rule, "multiple_of", 1) for rule in [None, *field.metadata]) * is_whole


class Listed:
    """Instances that are listed as files or tables, or are the files of a folder.

    Each is read once and held compressed, so that a worker process needs no file. `keys` replace
    each instance's own.
    """

    def __init__(self, given: str | list[Any], keys: StrDict) -> None:
        entries = _files_in(Path(given)) if isinstance(given, str) else given
        limits.require_at_most(len(entries), limits.LISTED_INSTANCES, "instances in a list")
        self._keys = keys
        #: Each instance's label for error messages, and its compressed pickle.
        self._packed = []
        #: Each instance's name in reports.
        self.names: list[str] = []
        for number, entry in enumerate(entries):
            if isinstance(entry, Mapping):
                content = dict(entry)
                label = name = str(content.pop("name", f"instances[{number}]"))
            else:
                label = str(entry)
                name = Path(entry).stem
                content = _read(Path(entry))
            self._packed.append((label, zlib.compress(cloudpickle.dumps(content), 1)))
            self.names.append(name)
        if len(set(self.names)) < len(self.names):
            self.names = [f"{name} ({number})" for number, name in enumerate(self.names)]

    def arguments(self, number: int, is_for_training: bool = False) -> StrDict:
        """Return one instance. Training has the same list, and plays other numbers of it."""
        return dict(cloudpickle.loads(zlib.decompress(self._packed[number][1])) | self._keys)

    def corners(self) -> Iterator[tuple[str, StrDict]]:
        """Yield every instance, each after its label."""
        for number, (label, _) in enumerate(self._packed):
            yield label, self.arguments(number)


def _files_in(folder: Path) -> list[Path]:
    """Return the instance files of a folder in order, without the hidden ones."""
    if not folder.is_dir():
        raise InputError(
            f'instances should be a number, "endless", a list or a folder; {folder} is no folder'
        )
    visible = filter(Path.is_file, folder.glob("[!.]*"))
    if not (files := sorted(path for path in visible if path.suffix.lower() in _SUFFIXES)):
        raise InputError(f"instances: the folder {folder} has no {', '.join(_SUFFIXES)} file")
    return files


def _read(path: Path) -> StrDict:
    with error_context(path):
        if (content := parse_instance_file(read_text(path), path.suffix.lower())) is None:
            raise InputError(
                "is no instance: expected .toml, .json or one of Topaloglu's instances"
            )
    return content


def parse_instance_file(text: str, suffix: str) -> StrDict | None:
    """Return `env` and its arguments, if the text is TOML, JSON or one of Topaloglu's instances."""
    if not text.strip():
        raise InputError("is empty")
    if suffix in (".json", ".toml"):
        return parse_json(text) if suffix == ".json" else parse_toml(text)
    return parse_topaloglu(text)
