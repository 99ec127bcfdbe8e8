"""The entries of a sweep: what each agent is made from, and what its stored cells rest on."""

import inspect
import pickle
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from rmgym.agents.agent_set import agent_label, locate
from rmgym.agents.saved import files_of, is_saved
from rmgym.agents.specs import split_options
from rmgym.core import InputError, error_context, unknown
from rmgym.runs.algorithm import Algorithm
from rmgym.runs.extra import require_training
from rmgym.runs.named_code import code_in
from rmgym.scenarios import Scenario
from rmgym.sweeps import provenance
from rmgym.sweeps.packing import pickled
from rmgym.sweeps.provenance import digest_of
from rmgym.system import AGENTS, ALGORITHMS, shareable_label
from rmgym.training.trainer import Method, algorithm_named
from rmgym.wrapping import is_from_sb3
from rmgym.wrapping.references import is_users_module

#: Stands for all the built-in baselines that apply.
BASELINES = "baselines"

_FIT = "fit:"
_KEYS = "algo", "algo_kwargs", "fit", "train_on"
_FIRST_DIGESTS: dict[int, tuple[Any, str]] = {}


class SweepAgent(NamedTuple):
    label: str
    #: As the plan names it; for an object, its kind.
    spec: str
    #: A user's own code, or the files of a saved run or model, and a digest of either.
    code: Any = None
    files: dict[str, bytes] = {}
    digest: str = ""
    #: For code that is not rmgym's: its module, its package's folder, and what it has read so far.
    module: str = ""
    package: Path | None = None
    read: provenance.Files | None = None
    #: What trains it, unless `code` is a function that fits it.
    method: Method | None = None
    #: The scenario on which it is trained once for each seed, to play all others.
    train_on: Scenario | None = None
    #: Whether it is trained on each scenario, even where a suite states one to train on.
    trains_on_each: bool = False
    #: What a saved run may load.
    allowed: list[Any] = []

    @property
    def fits(self) -> bool:
        return self.spec.startswith(_FIT)

    @property
    def trains(self) -> bool:
        return self.method is not None or self.fits


def labelled(entries: Any) -> dict[str, Any]:
    """A list's entries are labelled as in a report."""
    if isinstance(entries, Mapping):
        return {str(label): entry for label, entry in entries.items()}
    if not (isinstance(entries, list | tuple) and entries):
        raise InputError("agents should be a list of one or more, or a table by label")
    found: dict[str, Any] = {}
    for entry in entries:
        subject = entry.get("algo", entry.get("fit")) if isinstance(entry, Mapping) else entry
        label = agent_label(subject)
        if found.setdefault(label, entry) != entry:
            raise InputError(f"agents has two named {label}; give a table from labels to agents")
    return {shareable_label(label, found): entry for label, entry in found.items()}


def sweep_agent_for(
    label: str, entry: Any, folder: Path, scenario_of: Callable[[Any], Scenario]
) -> SweepAgent:
    if (label == BASELINES) != (isinstance(entry, str) and entry == BASELINES):
        raise InputError(f"the label {BASELINES} is for those alone, and they take no other")
    if _is_algorithm(entry):
        entry = {"algo": entry}
    if not isinstance(entry, Mapping):
        return _named(label, entry, folder) if isinstance(entry, str) else _given(label, entry)
    with error_context(label):
        for key in entry.keys() - _KEYS:
            raise unknown("key", key, _KEYS)
        if ("fit" in entry) == ("algo" in entry) or {"fit", "algo_kwargs"} <= entry.keys():
            raise InputError("give either fit, or algo with any algo_kwargs")
        if "algo" in entry:
            agent = _trained_by(label, Method(entry["algo"], entry.get("algo_kwargs")))
        elif isinstance(fit := entry["fit"], str):
            agent = _named(label, _FIT + fit, folder)
        else:
            agent = _given(label, fit)._replace(spec=f"{_FIT}object")
        if (train_on := entry.get("train_on")) is None or train_on is False:
            return agent._replace(trains_on_each=train_on is False)
        return agent._replace(train_on=scenario_of(train_on))


def _is_algorithm(entry: Any) -> bool:
    if isinstance(entry, str):
        return split_options(entry)[0] not in AGENTS.names() and bool(algorithm_named(entry))
    return isinstance(entry, type) and (
        issubclass(entry, Algorithm) or any(map(is_from_sb3, entry.__mro__))
    )


def _trained_by(label: str, method: Method) -> SweepAgent:
    require_training()
    agent = SweepAgent(label, method.algo if isinstance(method.algo, str) else "class")
    if (name := method.built_in) and name not in ALGORITHMS.built_in_names():
        with provenance.watching_imports():
            code = ALGORITHMS.load(name)
        options = split_options(agent.spec)[1]
        agent = _with_source(agent, code, ALGORITHMS.module_of(name), options)
    allowed = code_in(method)
    own = [each for each in allowed if is_users_module(each.__module__)]
    if own:
        agent = _with_source(agent, own[0], own[0].__module__, {})
    if own or method.kwargs:
        agent = agent._replace(digest=agent.digest + _state_digest(method, agent.module))
    return agent._replace(method=method, allowed=allowed)


def _named(label: str, spec: str, folder: Path) -> SweepAgent:
    """A path is looked for in the plan's `folder` first."""
    given = spec.removeprefix(_FIT)
    agent = SweepAgent(label, spec)
    name, options = split_options(given)
    if agent.fits and ":" not in name:
        raise InputError(f"{spec}: write fit:module:function")
    if spec == BASELINES or name in AGENTS.built_in_names():
        return agent
    with provenance.watching_imports():
        if name in AGENTS.names():
            return _with_source(agent, AGENTS.load(name), AGENTS.module_of(name), options)
        place = str(folder.resolve() / given) if is_saved(folder / name) else given
        shown, code, options = locate(place, [BASELINES, *ALGORITHMS.names()])
    if isinstance(code, Path):
        return _saved(agent, shown, code, options)
    agent = _with_source(agent, code, name.partition(":")[0].removesuffix(".py"), options)
    return agent._replace(code=partial(code, **options) if options else code)


def _given(label: str, thing: Any) -> SweepAgent:
    """An object has no name that says what it is, so its digest covers its state too."""
    agent = SweepAgent(label, "object")
    (shown, code, options) = locate(thing)
    if isinstance(code, Path):
        return _saved(agent, shown, code, options)
    module = getattr(getattr(code, "func", code), "__module__", None)
    if module in sys.modules and is_users_module(str(module)):
        agent = _with_source(agent, code, str(module), {})
    return agent._replace(code=code, digest=agent.digest + _state_digest(code, agent.module))


def _saved(agent: SweepAgent, shown: str, path: Path, options: dict[str, Any]) -> SweepAgent:
    with error_context(shown):
        files = files_of(path)
    allowed = list(options.get("code", ()))
    digest = digest_of(*files.values()) + "".join(map(_source_digest, allowed))
    return agent._replace(files=files, digest=digest, allowed=allowed)


def _with_source(
    agent: SweepAgent, code: Any, module_name: str, options: dict[str, Any]
) -> SweepAgent:
    module = sys.modules[module_name]
    top = sys.modules[module_name.partition(".")[0]]
    return agent._replace(
        digest=_source_digest(code, module) or _state_digest(code),  # a notebook has no file
        module=module_name,
        package=next(map(Path, getattr(top, "__path__", ())), None),
        read=provenance.files_behind(module, options.values()),
    )


def _source_digest(code: Any, module: ModuleType | None = None) -> str:
    """A file edited after its import is not the code that runs, so the first digest holds."""
    if id(code) not in _FIRST_DIGESTS:
        source = Path(getattr(module or inspect.getmodule(code), "__file__", None) or "")
        _FIRST_DIGESTS[id(code)] = code, digest_of(source.read_bytes()) if source.is_file() else ""
    return _FIRST_DIGESTS[id(code)][1]


def _state_digest(code: Any, module: str = "") -> str:
    with suppress(Exception):  # its cells then fail, and say why
        return digest_of(pickled(code, module))
    return ""


def object_digest(thing: object) -> str:
    """Return what changes with an object's attributes, or with the file of its class."""
    import joblib

    try:
        state = joblib.hash(thing)
    except (pickle.PicklingError, AttributeError):  # it holds a function with no importable name
        state = digest_of(cloudpickle.dumps(thing))
    return f"{state}{_source_digest(type(thing))}"
