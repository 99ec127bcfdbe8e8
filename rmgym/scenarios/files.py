"""Reading a scenario from a file, in whichever format it is."""

import tomllib
from pathlib import Path
from typing import Any

from rmgym.core.errors import InputError
from rmgym.core.files import parse_json, read_text
from rmgym.scenarios import topaloglu
from rmgym.tables import TABLE_SUFFIXES
from rmgym.tasks.allocation.preferences import preflib

FILE_KEYS = ("file", "advice_file")


def read_scenario_file(path: Path) -> dict[str, Any]:
    """Return `env` and its arguments. Any data that the file names is looked for beside it."""
    content = _parse(path)
    _rebase(content, path.parent.resolve())
    return content


def _rebase(table: dict[str, Any], folder: Path) -> None:
    for key, value in table.items():
        if key in FILE_KEYS and isinstance(value, str):
            table[key] = str(folder / value)
        elif key in ("demand", "preferences", "forecast") and isinstance(value, dict):
            _rebase(value, folder)


def _parse(path: Path) -> dict[str, Any]:
    if (suffix := path.suffix.lower()) in TABLE_SUFFIXES:
        return {"env": "BookingLog", "file": path.name}
    text = read_text(path)
    if not text.strip():
        raise InputError("is empty")
    if suffix == ".json":
        return parse_json(text)
    if suffix == ".toml":
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is cut off or is not valid TOML: {error}") from None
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
