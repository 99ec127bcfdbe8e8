"""Removing personal data and local paths from reports and other files that users share."""

import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from rmgym.system.files import INPUTS

_PATH_KEYS = ("file", "advice_file", "places", "instances")
_ADDRESS = re.compile(r"[\w.+'-]+@[\w-]+(\.[\w-]+)+")


def shareable(scenario: Any, key: str = "") -> Any:
    """Return a scenario without its `people`, and with each file's name in place of its path."""
    if isinstance(scenario, dict):
        kept = (name for name in scenario if (key, name) != ("preferences", "people"))
        return {name: shareable(scenario[name], name) for name in kept}
    if isinstance(scenario, list) and key in ("instances", "notes"):
        return [shareable(each, key) for each in scenario]
    if isinstance(scenario, str) and key in _PATH_KEYS:
        return Path(scenario).name
    return shareable_text(scenario) if key == "notes" and scenario else scenario


def shareable_text(text: str) -> str:
    """Return a note without e-mail addresses, and without the folders of the files read."""
    # Joining "_" and cutting it off again leaves the folder with its trailing separator.
    folders = {str(path.parent / "_")[:-1] for path in INPUTS if path.parent.name}
    for folder in sorted(folders, key=len, reverse=True):
        text = text.replace(folder, "")
    return _ADDRESS.sub("(an address)", text)


def shareable_label(label: str, others: Iterable[str] = ()) -> str:
    """Return an agent's label, with an absolute path cut to the shortest end that is unique."""
    if not Path(label).is_absolute():
        return label
    parts = Path(label).parts
    other_parts = [Path(other).parts for other in others if other != label]
    ends = (parts[-count:] for count in range(1, len(parts) + 1))
    unique = (end for end in ends if all(end != other[-len(end) :] for other in other_parts))
    return Path(*next(unique, parts)).as_posix()


def label_for(asked: str, labels: Collection[str]) -> str:
    """Return the label that stands for `asked`, which may be the path that it was cut from."""
    if asked in labels or not Path(str(asked)).is_absolute():
        return asked
    ends = [label for label in labels if Path(asked).as_posix().endswith(f"/{label}")]
    return max(ends, key=len, default=asked)


def file_digests(files: list[str]) -> dict[str, str]:
    """Return the SHA-256, by name, of these files and of those that were read in these folders."""
    named = {Path(file).resolve() for file in files}
    return {path.name: sha for path, sha in INPUTS.items() if {path, path.parent} & named and sha}
