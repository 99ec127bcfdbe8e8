"""Validated, immutable parameters (pydantic models), with one-line messages when they are wrong.

As in TOML, a "table" is a dict of arguments, and a "key" is an argument's name.
"""

import math
import reprlib
from collections.abc import Mapping, Sized
from functools import cache
from typing import Annotated, Any, ClassVar, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_serializer,
    model_validator,
)

from rmgym.inputs.errors import InputError, Question, unknown
from rmgym.inputs.plain import is_array, plain, plain_arguments


def _whole(value: object) -> object:
    """Let 15.0, and a computed 1.1 * 500, stand for the whole numbers that they mean."""
    if isinstance(value, float) and math.isfinite(value) and abs(value - round(value)) < 1e-9:
        return round(value)
    return value


_T = TypeVar("_T")

Whole = Annotated[int, Field(strict=True, ge=0), BeforeValidator(_whole)]
Amount = Annotated[float, Field(strict=True, ge=0, allow_inf_nan=False)]
Positive = Annotated[Amount, Field(gt=0)]
Share = Annotated[Amount, Field(le=1)]
Count = Annotated[Whole, Field(ge=1)]
# Lists whose validation stops at the first bad entry. `Items` may be empty, and `Row` may not.
Items = Annotated[list[_T], Field(fail_fast=True)]
Row = Annotated[list[_T], Field(min_length=1, fail_fast=True)]


def by_depth(*shapes: Any) -> BeforeValidator:
    """Return a validator that picks a type by how deeply the value's lists are nested.

    `shapes[0]` is the type for a number, `shapes[1]` for a list, and `shapes[2]` for a list of
    lists. None means that this depth is not allowed. A union would accept the same values, but its
    error would list every shape that the user did not mean.
    """

    adapter = cache(lambda place: TypeAdapter(shapes[place]))

    def validate(value: object) -> object:
        depth = 0
        inner = value
        while isinstance(inner, list) and depth < len(shapes) - 1:
            depth += 1
            inner = inner[0] if inner else None
        place = next(place for place in range(depth, len(shapes)) if shapes[place] is not None)
        return adapter(place).validate_python(value)

    return BeforeValidator(validate)


class Params(BaseModel):
    """A set of named values that refuses any name it does not know."""

    model_config = ConfigDict(frozen=True, validate_default=True, defer_build=True)
    #: The keys whose value is a dict. A pandas Series given for one becomes a dict, not a list.
    tables_by_name: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`, or raise an InputError about the first one that is wrong."""
        try:
            return cls.model_validate(plain_arguments(values, cls.tables_by_name))
        except ValidationError as error:
            first = error.errors()[0]
            if isinstance(asked := first.get("ctx", {}).get("error"), Question):
                # Its offers are of keys in the table that named the file.
                within = "".join(f"{part}." for part in first["loc"])
                asked.offers = {
                    condition: {within + key: value for key, value in changes.items()}
                    for condition, changes in asked.offers.items()
                }
                raise asked from None
            raise InputError(describe(error)) from None

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # In a worker the class may not have been used yet, and older pydantic cannot then dump it.
        type(self).model_rebuild()
        super().__setstate__(state)

    def as_given(self) -> Any:
        """Return what the user passed for these parameters, with no default filled in."""
        return {key: _as_given(value) for key, value in self if key in self.model_fields_set}

    def says_the_same(self, other: "Params") -> bool:
        """Compare the values, whether each was given or is a default."""
        return self is other or self.model_dump() == other.model_dump()

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and cls.model_config.get("extra") != "allow":
            for key in values:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return values


def _as_given(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_given(item) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], Params):
        return [item.as_given() for item in value]
    return value.as_given() if isinstance(value, Params) else value


def describe(error: ValidationError, name: str = "") -> str:
    """Put the first of pydantic's complaints about the value called `name` into one line."""
    first = error.errors()[0]
    where = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in first["loc"])
    where = (name + where).removeprefix(".")
    match first["type"]:
        case "value_error":
            return f"{where}: {first['ctx']['error']}".removeprefix(": ")
        case "missing":
            return f"{where} is missing"
        case "too_short":
            return f"{where} is empty"
        case "too_long":
            return f"{where} has too many entries; the limit is {first['ctx']['max_length']:,}"
    rule = first["msg"].removeprefix("Input ").replace("a valid integer", "a whole number")
    if isinstance(first["input"], float) and not math.isfinite(first["input"]):
        rule = "should be a finite number"
    return f"{where} {rule.replace('a valid ', 'a ')}, not {reprlib.repr(first['input'])}".strip()


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` if it is a whole number in the range, and otherwise refuse it by name."""
    value = plain(value) if is_array(value) else value
    if isinstance(value, bool) or not isinstance(value, int):
        raise InputError(f"{name} should be a whole number, not {value!r}")
    if not least <= value <= most:
        raise InputError(f"{name} should be from {least:,} to {most:,}, not {value:,}")
    return value


_P = TypeVar("_P", bound=Params)


class ObjectKind(Params):
    """A user's own object, given where a table with a `kind` may be.

    A saved scenario holds only the name of its class.
    """

    model: Any

    def as_given(self) -> Any:
        return self.model

    @model_serializer
    def _name_only(self) -> dict[str, str]:
        return self.mention(self.model)

    @staticmethod
    def mention(model: object) -> dict[str, str]:
        """Return what a saved scenario holds of an object or a function."""
        return {"kind": "object", "class": getattr(model, "__name__", type(model).__qualname__)}


def parse_kind(given: object, kinds: Mapping[str, type[_P]]) -> _P:
    """Validate a table as the parameters that its `kind` names."""
    if not isinstance(given, Mapping):
        raise InputError(f"should be a table with a `kind`: one of {', '.join(kinds)}")
    if "kind" not in given:
        raise InputError(f"kind is missing; choose from {', '.join(kinds)}")
    if given["kind"] == "object":
        raise InputError(f"was a Python object, {given.get('class')}, and must be passed in again")
    if str(given["kind"]) not in kinds:
        raise unknown("kind", given["kind"], kinds)
    return kinds[given["kind"]].model_validate(given)


def split_keys(
    values: Mapping[str, Any], part: type[_P], rest: type[Params]
) -> tuple[_P, dict[str, Any]]:
    """Validate the keys that belong to `part`, and return the others, which `rest` must know."""
    others = {key: value for key, value in values.items() if key not in part.model_fields}
    for key in others.keys() - rest.model_fields.keys():
        raise unknown("key", key, [*part.model_fields, *rest.model_fields])
    return part.model_validate({k: v for k, v in values.items() if k not in others}), others


def require_length(key: str, entries: Sized, count: int, of: str) -> None:
    """Refuse a list under `key` unless it has an entry for each of `count` things."""
    if len(entries) != count:
        raise InputError(f"{key} has length {len(entries)}, but the number of {of} is {count}")
