"""Tables that say by their `kind` which parameters they hold, such as a scenario's demand."""

from collections.abc import Mapping, Sized
from typing import TypeVar

from rmgym.core.errors import InputError, unknown
from rmgym.core.params import Params

_P = TypeVar("_P", bound=Params)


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


def require_length(key: str, entries: Sized, count: int, of: str) -> None:
    if len(entries) != count:
        raise InputError(f"{key} has length {len(entries)}, but the number of {of} is {count}")
