"""Instances that are listed, as files or tables, or lie in a folder."""

import json
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rmgym.core import InputError, error_context, limits
from rmgym.system import parse_json, parse_toml, read_text
from rmgym.tasks.instances import topaloglu

_SUFFIXES = (".toml", ".json", ".txt")


def parse_instance_file(text: str, suffix: str) -> dict[str, Any] | None:
    """Return `env` and its arguments, if the text is TOML, JSON or one of Topaloglu's instances."""
    if not text.strip():
        raise InputError("is empty")
    if suffix in (".json", ".toml"):
        return parse_json(text) if suffix == ".json" else parse_toml(text)
    return topaloglu.parse_instance(text) if topaloglu.looks_like_instance(text) else None


class Listed:
    """Each is read once and held compressed, so that a worker needs no file."""

    def __init__(self, given: str | list[Any], keys: Mapping[str, Any]) -> None:
        """`keys` replace each instance's own."""
        entries = _files_in(Path(given)) if isinstance(given, str) else given
        limits.require_at_most(len(entries), limits.LISTED_INSTANCES, "instances in a list")
        self._keys = keys
        self._packed = []
        self._sources = []
        self.names: list[str] = []
        for number, entry in enumerate(entries):
            if isinstance(entry, Mapping):
                content = dict(entry)
                source = name = str(content.pop("name", f"instances[{number}]"))
            else:
                source = str(entry)
                name = Path(entry).stem
                with error_context(source):
                    content = _read(Path(entry))
            try:
                self._packed.append(zlib.compress(json.dumps(content).encode(), 1))
            except TypeError as error:
                raise InputError(f"{source}: should hold only plain values: {error}") from None
            self._sources.append(source)
            self.names.append(name)
        if len(set(self.names)) < len(self.names):
            self.names = [f"{name} ({number})" for number, name in enumerate(self.names)]

    def arguments(self, number: int, is_for_training: bool) -> dict[str, Any]:
        return dict(json.loads(zlib.decompress(self._packed[number]))) | dict(self._keys)

    def corners(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield every instance, with where it is from."""
        return ((source, self.arguments(k, False)) for k, source in enumerate(self._sources))


def _files_in(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(
            f'instances should be a number, "endless", a list or a folder; {folder} is no folder'
        )
    files = [path for path in folder.iterdir() if not path.name.startswith(".") and path.is_file()]
    if not (files := sorted(path for path in files if path.suffix.lower() in _SUFFIXES)):
        raise InputError(f"instances: the folder {folder} has no {', '.join(_SUFFIXES)} file")
    return files


def _read(path: Path) -> dict[str, Any]:
    if (content := parse_instance_file(read_text(path), path.suffix.lower())) is None:
        raise InputError("is no instance: expected .toml, .json or one of Topaloglu's instances")
    return content
