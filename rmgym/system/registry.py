"""Finding agents, algorithms, scenarios and the like by name, through package entry points.

`imported` finds what a user names as `module:name`.

Any installed package can add to a group. rmgym's own baselines come the same way, which is why
`rmgym` need not import them.

An entry named VARIANT.NAME replaces NAME on problems of that variant. So one name, such as `dp`,
can stand for different code in different environments.
"""

from functools import cache, reduce
from importlib import import_module, metadata, util
from pathlib import Path
from types import ModuleType
from typing import Any

from rmgym.inputs.errors import InputError, unknown
from rmgym.system.process import collector_paused

_OUR_BASELINES = Path(__file__).resolve().parents[2] / "baselines"


class Registry:
    """The entry points of one group."""

    def __init__(self, what: str, group: str) -> None:
        self._what = what
        self._group = group

    def names(self) -> list[str]:
        """Return the names that users can give, without the entries of the form VARIANT.NAME."""
        entries = _entries(self._group)
        return sorted(name for name in entries if name.partition(".")[2] not in entries)

    def built_in_names(self) -> list[str]:
        """Return the names that come with rmgym itself."""
        return [name for name in self.names() if _is_ours(_entries(self._group)[name])]

    def load(self, name: str, variant: str | None = None) -> Any:
        """Import what `name` stands for. An entry for this `variant` of a problem comes first."""
        entries = _entries(self._group)
        entry = entries.get(f"{variant}.{name}") or entries.get(name)
        if entry is None:
            raise unknown(self._what, name, self.names())
        if _is_ours(entry) and entry.module.startswith("baselines"):
            _refuse_shadowed_baselines(name)
        try:
            with collector_paused():
                return entry.load()
        except (ImportError, AttributeError) as error:
            raise InputError(f"{name} cannot be loaded from {entry.value}: {error}") from error


AGENTS = Registry("agent", "rmgym.agents")
ALGORITHMS = Registry("algorithm", "rmgym.algorithms")
BOUNDS = Registry("bound", "rmgym.bounds")
GENERATORS = Registry("generator", "rmgym.generators")
REFERENCES = Registry("reference", "rmgym.references")
SCENARIOS = Registry("scenario", "rmgym.scenarios")
STUDIES = Registry("study", "rmgym.studies")


@cache
def _entries(group: str) -> dict[str, metadata.EntryPoint]:
    """Return a group's entry points by name."""
    # Ours go in last, so that no other package can take over the name of a published policy.
    entries = sorted(metadata.entry_points(group=group), key=_is_ours)
    if group not in ("rmgym.generators", "rmgym.scenarios") and not any(map(_is_ours, entries)):
        raise InputError(
            "rmgym finds its baselines and algorithms through its installed package, and it is not"
            " installed; run `pip install -e .` in its folder"
        )
    return {entry.name: entry for entry in entries}


def _is_ours(entry: metadata.EntryPoint) -> bool:
    return entry.dist is not None and _name_of(entry.dist) == "rmgym"


@cache
def _name_of(package: metadata.Distribution) -> str:
    """Return a package's name, which would otherwise be parsed anew each time."""
    return package.name


def _refuse_shadowed_baselines(name: str) -> None:
    """Refuse to load a baseline if another module named `baselines` hides rmgym's."""
    found = util.find_spec("baselines")
    if found is None:
        return
    places = found.submodule_search_locations or [found.origin or "an unknown place"]
    place = Path(next(iter(places))).resolve()
    if place != _OUR_BASELINES:
        raise InputError(
            f"{name} cannot be loaded: another module named 'baselines', at {place}, hides"
            " rmgym's own. Rename it, or run from a folder or environment that does not have it"
        )


def imported(path: str) -> Any:
    """Return what `module:name` names, or with no name the module."""
    module_name, _, attributes = path.partition(":")
    try:
        module = import_module(module_name.removesuffix(".py"))
    except ModuleNotFoundError as error:
        raise InputError(f"cannot be imported: {error}") from None
    _refuse_hidden_file(module, attributes.partition(".")[0])
    return reduce(_attribute, filter(None, attributes.split(".")), module)


def _refuse_hidden_file(module: ModuleType, name: str) -> None:
    """Refuse an installed module that hides a file of its name in the working folder."""
    own = Path(f"{module.__name__}.py")
    found = getattr(module, "__file__", None) or "Python itself"
    if (
        own.is_file()
        and own.resolve() != Path(found).resolve()
        and name.encode() in own.read_bytes()
    ):
        raise InputError(f"{own} is hidden by another module of that name, in {found}; rename it")


def _attribute(holder: Any, name: str) -> Any:
    if not hasattr(holder, name):
        raise unknown("name", name, (known for known in dir(holder) if not known.startswith("_")))
    return getattr(holder, name)
