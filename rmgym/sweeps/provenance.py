"""Which files a user's agent is read from, so that a stored cell is kept only while they stand.

Python tells an audit hook of each file that it opens. A library that opens one in C, as ONNX
Runtime does, tells nothing, so the files that the user's code names count too.
"""

import ast
import hashlib
import inspect
import os
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import resolve_name, source_from_cache
from itertools import product
from pathlib import Path
from types import ModuleType

from rmgym.wrapping.references import is_users_module

#: The digest of each file, by its path. None stands for one that does not count.
Files = dict[str, str | None]

_OURS = Path(__file__).parents[2]
_LIBRARIES = (
    *map(Path, (sysconfig.get_path("stdlib"), "/proc", "/sys")),
    _OURS / "rmgym",
    _OURS / "baselines",
)

_watching: list[tuple[Files, Path | None]] = []
# What is loaded stays in memory when its file changes, so a process keeps what it has seen.
_read_by_module: dict[str, Files] = defaultdict(dict)
_read_in_cells: dict[str, Files] = defaultdict(dict)


@contextmanager
def watching_imports() -> Iterator[None]:
    before = set(sys.modules)
    opened = Files()
    with _watching_for(opened, None):
        yield
    for name in sys.modules.keys() - before:
        _read_by_module[name] = opened.copy()


@contextmanager
def watching_cell(agent: str, package: Path | None) -> Iterator[Files]:
    """Note what an agent opens. Of installed files only those of its own `package` count."""
    opened = Files()
    try:
        with _watching_for(opened, package):
            yield _read_in_cells[agent]
    finally:
        _read_in_cells[agent] |= opened


def files_behind(module: ModuleType, options: Iterable[object]) -> Files:
    """Return what a module, and the user's modules that it uses, have read or could read."""
    files = Files()
    waiting = [module]
    visited = set[str]()
    while waiting:
        if (module := waiting.pop()).__name__ in visited:
            continue
        visited.add(module.__name__)
        source = Path(getattr(module, "__file__", None) or "")
        own = _read_by_module[module.__name__]
        texts, imported = _named_in(source, module.__package__)
        for text, place in product(
            {source.name, *texts, *map(str, options)}, ("", str(source.parent))
        ):
            path = os.path.join(place, text)  # noqa: PTH118 - it takes any text
            if os.path.isfile(path) and (key := _key(path)) not in own:  # noqa: PTH113
                own[key] = digest_of_file(key)
        files |= own
        used = [
            *map(inspect.getmodule, list(vars(module).values())),
            *map(sys.modules.get, imported),
        ]
        waiting += [each for each in used if each and is_users_module(each.__name__)]
    return files


def digest_of(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()


def digest_of_file(path: str) -> str | None:
    with suppress(OSError):
        if Path(path).is_file():
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _named_in(source: Path, package: str | None) -> tuple[list[str], list[str]]:
    """Return the texts in a module's code, and the modules that it may import."""
    texts = []
    modules = []
    with suppress(OSError, SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(source.read_bytes())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                texts.append(node.value)
            elif isinstance(node, ast.ImportFrom):
                modules.append(resolve_name("." * node.level + (node.module or ""), package))
    return texts, modules


def _key(path: str) -> str:
    """Paths below the working folder are relative, so that a project may move."""
    whole, here = Path(os.path.abspath(path)), Path.cwd()  # noqa: PTH100 - a link may be re-pointed
    return (whole.relative_to(here) if whole.is_relative_to(here) else whole).as_posix()


@contextmanager
def _watching_for(opened: Files, package: Path | None) -> Iterator[None]:
    _install_hook()
    _watching.append((opened, package))
    try:
        yield
    finally:
        _watching.pop()


@cache
def _install_hook() -> None:
    """Python cannot remove a hook. It does nothing while no one is watching."""
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[str | bytes | int, str, int]) -> None:
    if event != "open" or not _watching or isinstance(arguments[0], int):
        return
    (opened, package) = _watching[-1]
    path = os.fsdecode(arguments[0])
    if is_cached := "__pycache__" in path:
        try:
            path = source_from_cache(path)
        except ValueError:  # it is no bytecode, but a compiler's cache
            return
    whole = Path(path).absolute()
    key = _key(path)
    is_installed = bool({"site-packages", "dist-packages"} & {*whole.parts}) or any(
        map(whole.is_relative_to, _LIBRARIES)
    )
    if is_installed and not (package and whole.is_relative_to(package)):
        return
    if arguments[2] & (os.O_WRONLY | os.O_RDWR) and not is_cached:
        opened[key] = None  # what an agent writes is its output
    elif key not in opened:
        opened[key] = None  # since taking the digest opens it again
        opened[key] = digest_of_file(key)
