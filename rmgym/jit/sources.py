"""A checksum of the source behind a module's compiled code, which shows when a cache is stale."""

import re
import sys
import zlib
from functools import cache
from pathlib import Path

# Matches an unindented `from a.b import x, y`. Group 1 is the module. Group 2 is the names: either
# a bracketed list, which may span lines, or the rest of the line.
_IMPORT = re.compile(r"^from ([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def sources_checksum(module: str) -> int:
    """Return a checksum of a module and all that it imports from rmgym or its own package.

    Indirect imports are included. Call this while the module is being imported. The result is
    cached, so it then describes the code that was loaded, even if a file is edited later.
    """
    found, waiting = {module, "rmgym"}, [module]  # the top of rmgym is read only for its version
    while waiting:
        new = _imports(waiting.pop()) - found
        found |= new
        waiting += new
    return zlib.crc32("".join(map(_source, sorted(found))).encode())


@cache
def _imports(module: str) -> set[str]:
    """Return the modules of rmgym or its own package that a module may import directly."""
    names = set()
    for origin, members in _IMPORT.findall(_source(module)):
        if origin.partition(".")[0] in ("rmgym", module.partition(".")[0]):
            names.add(origin)
            # A name imported from a package may be a submodule. If not, its source reads as empty.
            if _path(origin).name == "__init__.py":
                names.update(f"{origin}.{member}" for member in re.findall(r"\w+", members))
    return names


@cache
def _path(module: str) -> Path:
    """Return a module's file, found from the folders since it may not be imported yet."""
    top, *inner = module.split(".")
    top_file = Path(getattr(sys.modules.get(top), "__file__", None) or "")
    if not inner:
        return top_file
    place = top_file.parent.joinpath(*inner)
    return place / "__init__.py" if place.is_dir() else place.with_suffix(".py")


@cache
def _source(module: str) -> str:
    path = _path(module)
    return path.read_text("utf-8", "replace") if path.is_file() else ""
