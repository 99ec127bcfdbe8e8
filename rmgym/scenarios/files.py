"""Reading a scenario from a file, in whichever format it is."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rmgym.inputs.errors import InputError
from rmgym.scenarios import topaloglu
from rmgym.system.files import parse_json, parse_toml, read_text
from rmgym.tables import TABLE_SUFFIXES, TableOptions, read_table
from rmgym.tasks.allocation.preferences import preflib
from rmgym.tasks.allocation.preferences.sheet import is_a_form

_FILE_KEYS = ("file", "advice_file")
_MAY_NAME_FILES = ("demand", "preferences", "forecast")
# For each environment that can be made around a table, the argument and the kind that take it.
_TABLE_GOES_IN = {
    "TradingCycles": ("preferences", "fixed"),
    "OnlineAllocation": ("preferences", "fixed"),
    "ProtectionLevels": ("demand", "samples"),
    "NewsvendorExperts": ("demand", "series"),
}
_LOG_KEYS = ("env", "capacity", "columns", "keep", "cancellations")
_MOST_BYTES_OF_A_FORM = 2**21


def read_scenario_file(path: Path, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `env` and its arguments. Any data that the file names is looked for beside it."""
    is_table = path.suffix.lower() in TABLE_SUFFIXES
    return rebased(_around_table(path, changes) if is_table else _parse(path), path.parent)


def _around_table(path: Path, changes: Mapping[str, Any]) -> dict[str, Any]:
    """A table is a booking log, unless `env` says otherwise or it is plainly a form's answers."""
    env = str(changes.get("env", "TradingCycles" if _is_a_form(path, changes) else "BookingLog"))
    for name, (key, kind) in _TABLE_GOES_IN.items():
        if name in env:
            return {"env": env, key: {"kind": kind, "file": path.name}}
    return {"env": env, "file": path.name}


def _is_a_form(path: Path, changes: Mapping[str, Any]) -> bool:
    is_small = path.is_file() and path.stat().st_size <= _MOST_BYTES_OF_A_FORM
    if not is_small or any(key.partition(".")[0] in _LOG_KEYS for key in changes):
        return False
    try:
        return is_a_form(read_table(path, TableOptions()))
    except InputError:
        return False


def rebased(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the arguments with the path of each file taken from `folder`."""
    table = dict(table)
    for key, value in table.items():
        if key.rpartition(".")[2] in _FILE_KEYS and isinstance(value, str):
            table[key] = str(folder.resolve() / value)
        elif key in _MAY_NAME_FILES and isinstance(value, dict):
            table[key] = rebased(value, folder)
    return table


def data_files(table: dict[str, Any]) -> list[str]:
    """Return the files that a scenario's arguments name."""
    inner = [table[key] for key in _MAY_NAME_FILES if isinstance(table.get(key), dict)]
    named = [table[key] for key in _FILE_KEYS if isinstance(table.get(key), str)]
    return named + [file for each in inner for file in data_files(each)]


def _parse(path: Path) -> dict[str, Any]:
    suffix, text = path.suffix.lower(), read_text(path)
    if not text.strip():
        raise InputError("is empty")
    if suffix == ".json":
        return parse_json(text)
    if suffix == ".toml":
        return parse_toml(text)
    if suffix in preflib.SUFFIXES:
        return {
            "env": "TradingCycles",
            "preferences": {"kind": "fixed"} | preflib.parse_preflib(text),
        }
    if topaloglu.looks_like_instance(text):
        return topaloglu.parse_instance(text)
    raise InputError(
        "is not a scenario: expected .toml, .json, .soc, .soi, bookings in .csv or .xlsx, or one of"
        " Topaloglu's instances"
    )
