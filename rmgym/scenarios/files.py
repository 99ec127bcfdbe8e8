"""Reading a scenario from a file, in whichever format it is."""

import tomllib
from pathlib import Path
from typing import Any

from rmgym.core.errors import InputError
from rmgym.core.files import parse_json, read_text
from rmgym.scenarios import topaloglu


def read_scenario_file(path: Path) -> dict[str, Any]:
    """Return `env` and its arguments. A table that the file names is looked for beside it."""
    content = _parse(path)
    demand: Any = content.get("demand")
    for key in ("file", "advice_file") if isinstance(demand, dict) else ():
        if isinstance(demand.get(key), str):
            demand[key] = str(path.parent.resolve() / demand[key])
    return content


def _parse(path: Path) -> dict[str, Any]:
    text, suffix = read_text(path), path.suffix.lower()
    if not text.strip():
        raise InputError("is empty")
    if suffix == ".json":
        return parse_json(text)
    if suffix == ".toml":
        try:
            return tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is cut off or is not valid TOML: {error}") from None
    if topaloglu.looks_like_instance(text):
        return topaloglu.parse_instance(text)
    raise InputError("is not a scenario: expected .toml, .json or one of Topaloglu's instances")
