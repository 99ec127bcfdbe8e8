"""Reading a scenario from a file, in whichever format it is."""

from pathlib import Path
from typing import Any

from rmgym.core.errors import InputError
from rmgym.core.files import parse_json, parse_toml, read_text
from rmgym.scenarios import topaloglu
from rmgym.tables import TABLE_SUFFIXES
from rmgym.tasks.allocation.preferences import preflib

_FILE_KEYS = ("file", "advice_file")
_MAY_NAME_FILES = ("demand", "preferences", "forecast")


def read_scenario_file(path: Path) -> dict[str, Any]:
    """Return `env` and its arguments. Any data that the file names is looked for beside it."""
    return rebased(_parse(path), path.parent)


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
    if (suffix := path.suffix.lower()) in TABLE_SUFFIXES:
        return {"env": "BookingLog", "file": path.name}
    text = read_text(path)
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
