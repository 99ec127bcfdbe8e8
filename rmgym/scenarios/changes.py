"""Applying a user's changes, whose keys may reach inside a table, to a scenario's arguments."""

from collections.abc import Mapping
from typing import Any

from rmgym.core import InputError, Task, plain_arguments, unknown


def parse_changed(
    task_type: type[Task], arguments: Mapping[str, Any], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], Task]:
    """A new `kind` starts its table afresh, unless all the old entries suit it too."""
    try:
        return _parsed(task_type, arguments, changes)
    except InputError:
        afresh = {
            table: {"kind": kind}
            for key, kind in changes.items()
            if (table := key.removesuffix(".kind")) != key and table not in changes
            if isinstance(kind, str) and _kind_of(table, arguments, task_type) != kind
        }
        if not afresh:
            raise
    return _parsed(task_type, arguments, afresh | dict(changes))


def _kind_of(path: str, arguments: Mapping[str, Any], task_type: type[Task]) -> object:
    found: Any = {key: field.default for key, field in task_type.model_fields.items()}
    found |= dict(arguments)
    for key in [*path.split("."), "kind"]:
        found = found.get(key) if isinstance(found, Mapping) else None
    return found


def _parsed(
    task_type: type[Task], arguments: Mapping[str, Any], changes: Mapping[str, Any]
) -> tuple[dict[str, Any], Task]:
    # A forecast starts as a copy of demand, so it comes after the changes to that.
    for key, value in sorted(changes.items(), key=lambda change: change[0].startswith("forecast.")):
        # A column's name may have a dot in it.
        path = key.split(".", 1 + key.startswith("demand.") if _names_a_column(key) else -1)
        arguments = _changed(arguments, path, value, task_type)
    settled = plain_arguments(arguments, task_type.tables_by_name)
    return settled, task_type.parse(settled)


def _names_a_column(key: str) -> bool:
    tests = (".among", ".other_than", ".above", ".below")
    return key.startswith(("keep.", "demand.keep.")) and not key.endswith(tests)


def _changed(
    table: Mapping[str, Any], path: list[str], value: Any, task: type[Task] | None = None
) -> dict[str, Any]:
    key, *rest = path
    if not rest:
        return {**table, key: value}
    if task is not None and task.model_config.get("extra") == "allow":
        task = None  # it takes any key, and has no default for a table
    if task is not None and key not in task.model_fields:
        raise unknown("key", key, task.model_fields)
    inner = table.get(key, task.model_fields[key].default if task else {})
    if key == "forecast" and inner is None and task is not None:  # it starts as the truth
        inner = table.get("demand", task.model_fields["demand"].default)
    if inner is None:
        inner = {}
    if not isinstance(inner, Mapping):
        raise InputError(f"{key} is not a table, so {'.'.join(path)} cannot be set")
    return {**table, key: _changed(inner, rest, value)}
