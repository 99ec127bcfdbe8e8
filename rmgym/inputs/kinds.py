"""Tables that say by their `kind` which parameters they hold, such as a scenario's demand."""

from collections.abc import Mapping, Sized
from typing import Any, TypeVar

from pydantic import model_serializer

from rmgym.inputs.errors import InputError, unknown
from rmgym.inputs.params import Params

_P = TypeVar("_P", bound=Params)


class ObjectKind(Params):
    """A user's own object in place of a table. A saved scenario holds only its class's name."""

    model: Any

    def as_given(self) -> Any:
        return self.model

    @model_serializer
    def _name_only(self) -> dict[str, str]:
        return {"kind": "object", "class": type(self.model).__qualname__}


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
    if len(entries) != count:
        raise InputError(f"{key} has length {len(entries)}, but the number of {of} is {count}")
