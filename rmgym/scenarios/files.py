"""Reading a scenario from a file, and finding the data files that its arguments name.

The file may be TOML, JSON, PrefLib preferences, one of Topaloglu's instances, or a table in CSV or
Excel.

A scenario is an environment's name (`env`) with its arguments. `changes` are the user's overrides
of those arguments. As in TOML, a `table` parameter is a dict.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rmgym.core import FilePath, InputError, StrDict, limits
from rmgym.readers import (
    PREFLIB_SUFFIXES,
    TABLE_SUFFIXES,
    TableOptions,
    is_a_form,
    parse_preflib,
    read_table,
)
from rmgym.system import read_bytes, read_text, require_suffix, write_whole
from rmgym.tasks.instances import parse_instance_file

# The arguments that name a data file, and the tables in which they may stand.
_FILE_KEYS = ("file", "advice_file", "places")
_MAY_NAME_FILES = ("demand", "preferences", "forecast")
# For each environment that can be made from a CSV or Excel file: the argument that takes the file,
# and that argument's `kind`.
_TABLE_GOES_IN = {
    "TradingCycles": ("preferences", "fixed"),
    "OnlineAllocation": ("preferences", "fixed"),
    "ProtectionLevels": ("demand", "samples"),
    "NewsvendorExperts": ("demand", "series"),
}
# If the user sets any of these arguments, the file is not taken for a form's answers.
_LOG_KEYS = ("env", "capacity", "columns", "keep", "cancellations", "ignore")
_MOST_BYTES_OF_A_FORM = 2**21

_BUILT_IN = Path(__file__).parent / "builtin"


class Instance(StrDict):
    """One instance of a set, as an ordinary scenario: a dict of `env` and its arguments."""

    #: The set's name and the instance's number, or the name of its file.
    name = "instance"

    def save(self, path: FilePath) -> None:
        """Write it as a scenario file.

        Args:
            path: The file to write, which ends in .json.
        """
        write_whole(require_suffix(path, ".json"), json.dumps(self).encode())


def built_in_scenarios() -> dict[str, str]:
    """Return each built-in scenario's name and the line that describes it."""
    return {
        path.stem: path.read_text("utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(_BUILT_IN.glob("*.toml"))
    }


def read_built_in(name: str) -> StrDict:
    """Return `env` and the arguments of a built-in scenario."""
    return read_scenario_file(_BUILT_IN / f"{name}.toml", {})


def read_scenario_file(path: Path, changes: StrDict) -> StrDict:
    """Return `env` and its arguments. Any data that the file names is looked for beside it."""
    suffix = path.suffix.lower()
    is_table = suffix in TABLE_SUFFIXES and (suffix != ".txt" or not _is_an_instance(path, changes))
    return rebased(_around_table(path, changes) if is_table else _parse(path), path.parent)


def _is_an_instance(path: Path, changes: Mapping[str, Any]) -> bool:
    """Return whether a text file starts as Topaloglu's do, and no table is asked for."""
    is_asked_for = any(name in str(changes.get("env")) for name in _TABLE_GOES_IN)
    start = rb"(\xef\xbb\xbf)?(\s*#.*)*\s*(\d+[ \t]*[\r\n#]|$)"
    return not is_asked_for and bool(re.match(start, read_bytes(path, limits.TABLE_BYTES)))


def _around_table(path: Path, changes: StrDict) -> StrDict:
    """Return a scenario that reads its data from a CSV or Excel file.

    It is a booking log, unless `env` says otherwise or the file plainly holds a form's answers.
    """
    env = str(changes.get("env", "TradingCycles" if _is_a_form(path, changes) else "BookingLog"))
    for name, (key, kind) in _TABLE_GOES_IN.items():
        if name in env:
            # Settings that were given while the file was taken for a log move with it.
            for setting in changes.keys() & TableOptions.model_fields.keys():
                changes[f"{key}.{setting}"] = changes.pop(setting)
            return {"env": env, key: {"kind": kind, "file": path.name}}
    return {"env": env, "file": path.name}


def _is_a_form(path: Path, changes: Mapping[str, Any]) -> bool:
    """Return whether a table holds people's ranked choices, as a survey form collects them."""
    if any(key.startswith("preferences.") for key in changes):
        return True
    is_small = path.is_file() and path.stat().st_size <= _MOST_BYTES_OF_A_FORM
    if not is_small or any(key.partition(".")[0] in _LOG_KEYS for key in changes):
        return False
    try:
        return is_a_form(
            read_table(path, TableOptions.parse({"encoding": changes.get("encoding")}))
        )
    except InputError as error:
        # A log needs named columns, so a doubt about a header of numbers is one about a sheet.
        return "header or data" in str(error)


def rebased(table: StrDict, folder: Path) -> StrDict:
    """Return the arguments with each relative path of a file resolved against `folder`."""
    table = dict(table)
    for key, value in table.items():
        if key.rpartition(".")[2] in _FILE_KEYS and isinstance(value, str):
            table[key] = str(folder.resolve() / value)
        elif key in _MAY_NAME_FILES and isinstance(value, dict):
            table[key] = rebased(value, folder)
        elif key == "instances" and value != "endless":
            table[key] = _rebased_instances(value, folder)
    return table


def _rebased_instances(given: Any, folder: Path) -> Any:
    """Return `instances` with paths resolved, and built-in names replaced by their content."""
    if isinstance(given, list):
        return [_rebased_instances(each, folder) for each in given]
    if isinstance(given, Instance):
        return {"name": given.name, **given}
    if isinstance(given, str) and given in built_in_scenarios():
        return {"name": given, **read_built_in(given)}
    return str(folder.resolve() / given) if isinstance(given, str | Path) else given


def data_files(table: StrDict) -> list[str]:
    """Return the files that a scenario's arguments name."""
    files = []
    for key, value in table.items():
        if key in _MAY_NAME_FILES and isinstance(value, dict):
            files += data_files(value)
        elif key in (*_FILE_KEYS, "instances") and value != "endless":
            listed = value if isinstance(value, list) else [value]
            files += [each for each in listed if isinstance(each, str)]
    return files


def _parse(path: Path) -> StrDict:
    """Return `env` and its arguments from a text file."""
    suffix = path.suffix.lower()
    text = read_text(path)
    if suffix in PREFLIB_SUFFIXES and text.strip():
        return {
            "env": "TradingCycles",
            "preferences": {"kind": "fixed"} | parse_preflib(text),
        }
    if (content := parse_instance_file(text, suffix)) is not None:
        return content
    raise InputError(
        "is not a scenario: expected .toml, .json, .soc, .soi, bookings in .csv or .xlsx, or one of"
        " Topaloglu's instances"
    )
