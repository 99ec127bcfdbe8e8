"""What heads each file that rmgym stores: its format, and the versions that wrote it."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

from rmgym.inputs.errors import InputError

_PACKAGES = "rmgym gymnasium numpy numba scipy highspy stable-baselines3 torch"


def package_versions() -> dict[str, str]:
    """Return the versions of Python and of the installed packages that results depend on."""
    versions = {"python": platform.python_version()}
    for name in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def header(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"rmgym-{kind}", "version": version}


def check_header(content: Mapping[str, Any], kind: str, newest: int) -> None:
    """Refuse content that is not an rmgym file of this kind, or that a later release wrote."""
    version = content.get("version")
    if content.get("format") != f"rmgym-{kind}" or not isinstance(version, int):
        raise InputError(f"is not an rmgym {kind}")
    if version > newest:
        raise InputError(
            f"has {kind} format {version}, and this rmgym reads up to {newest}; upgrade rmgym"
        )
