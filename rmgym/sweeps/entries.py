"""The entries of a sweep: each is an agent, an algorithm, or a function that fits an agent.

An entry is one competitor in a sweep. `entry_for` turns what the user wrote into an `Entry`, with a
digest (a hash) by which the sweep can tell whether a stored result is out of date.
"""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, get_args

from rmgym.agents import agent_label, files_of, is_saved, locate, split_options
from rmgym.core import InputError, StrDict, error_context, unknown
from rmgym.envs.stack import is_from_sb3
from rmgym.runs.algorithm import Algorithm, require_training
from rmgym.runs.named_code import code_in
from rmgym.scenarios import Scenario, load_scenario
from rmgym.sweeps.identity import digest_of, object_digest, source_digest
from rmgym.system import AGENTS, ALGORITHMS, shareable_label
from rmgym.tasks.common import Observation
from rmgym.training.trainer import Method, algorithm_named

#: Stands for all the built-in baselines that apply.
BASELINES = "baselines"

_KEYS = "algo", "fit", "agent", "algo_kwargs", "train_on", "train_on_truth", "observation"


class Entry(NamedTuple):
    """One of a sweep's agents. It holds all that it is made from, so a worker reads no file."""

    label: str
    #: A baseline's name, a user's object, or the function that fits it.
    agent: Any = None
    #: Text that changes whenever the agent's code, options or files change.
    digest: str = ""
    #: Whether it runs a user's code. What that imports or reads cannot be known.
    is_own_code: bool = False
    #: The user's module that defines it, which goes along to a worker.
    module: str = ""
    #: The files of a saved run or model, and the user's classes that those may load.
    files: dict[str, bytes] = {}
    allowed: list[Any] = []
    #: Whether `agent` is a function that fits the agent. If not, a `method` may train it.
    fits: bool = False
    method: Method | None = None
    #: A scenario to train on once for each seed; the result then plays every scenario. False trains
    #: on each scenario separately. With None, the suite decides.
    train_on: Scenario | bool | None = None
    train_on_truth: Any = False
    #: The observation that it is shown, in place of each scenario's own.
    observation: str | None = None

    @property
    def trains(self) -> bool:
        return self.fits or self.method is not None

    def shown(self, scenario: Scenario) -> Scenario:
        """Return a scenario with this entry's observation, if it has that one, and its demand."""
        if self.observation and "observation" in type(scenario.task).model_fields:
            scenario = load_scenario(scenario, {"observation": self.observation})
        return scenario.on_truth(self.train_on_truth)


def labelled(entries: Any) -> StrDict:
    """Return a plan's agents by label. Those of a list are labelled as in a report."""
    if isinstance(entries, Mapping):
        return {str(label): entry for label, entry in entries.items()}
    if not (isinstance(entries, list | tuple) and entries):
        raise InputError("agents should be a list of one or more, or a table by label")
    found: StrDict = {}
    for entry in entries:
        subject = (
            next(filter(None, map(entry.get, _KEYS)), "") if isinstance(entry, Mapping) else entry
        )
        label = agent_label(subject)
        if found.setdefault(label, entry) != entry:
            raise InputError(f"agents has two named {label}; give a table from labels to agents")
    return {shareable_label(label, found): entry for label, entry in found.items()}


def entry_for(label: str, given: Any, folder: Path, load: Callable[[Any], Scenario]) -> Entry:
    """Return the Entry for one of a plan's agents. A path is looked for in `folder` first."""
    is_text = isinstance(given, str)
    if (label == BASELINES) != (is_text and given == BASELINES):
        raise InputError(f"the label {BASELINES} is for those alone, and they take no other")
    if _is_algorithm(given):
        given = {"algo": given}
    elif is_text and given.startswith("fit:"):
        given = {"fit": given.removeprefix("fit:")}
    if not isinstance(given, Mapping):
        return _agent(label, given, folder)

    with error_context(label):
        for key in given.keys() - _KEYS:
            raise unknown("key", key, _KEYS)
        (kind, *others) = [key for key in _KEYS[:3] if key in given] or ["", ""]
        if others or (kind != "algo" and "algo_kwargs" in given):
            raise InputError("give either fit, or algo with any algo_kwargs, or agent")
        if kind == "agent":
            if given.keys() - {"agent", "observation"}:
                raise InputError("an agent is not trained, so it takes only an observation")
            entry = _agent(label, given["agent"], folder)
        elif kind == "algo":
            entry = _algorithm(label, Method(given["algo"], given.get("algo_kwargs")))
        elif not callable((entry := _agent(label, given["fit"], folder)._replace(fits=True)).agent):
            raise InputError("fit should be a function; write fit:module:function")
        train_on = given.get("train_on") and load(given["train_on"])
        # A graph has no other observation's shape, so what trains on graphs must play on them.
        is_on_graphs = train_on and train_on.task.problem.observation == "graph"
        observation = given.get("observation", "graph" if is_on_graphs else None)
        if observation not in (None, *get_args(Observation)):
            raise unknown("observation", observation, get_args(Observation))
        truth = given.get("train_on_truth", False)
        digest = f"{entry.digest} {truth} {observation}"
        return entry._replace(
            train_on=train_on, train_on_truth=truth, observation=observation, digest=digest
        )


def _is_algorithm(given: Any) -> bool:
    if isinstance(given, str):
        return split_options(given)[0] not in AGENTS.names() and bool(algorithm_named(given))
    return isinstance(given, type) and (
        issubclass(given, Algorithm) or any(map(is_from_sb3, given.__mro__))
    )


def _algorithm(label: str, method: Method) -> Entry:
    require_training()
    allowed = code_in(method)
    own = [each for each in allowed if not is_from_sb3(each) and each.__module__[:6] != "torch."]
    if (name := method.built_in) and name not in ALGORITHMS.built_in_names():
        own.append(ALGORITHMS.load(name))
    digest = "".join(map(source_digest, own)) + object_digest(method, own[0] if own else Method)
    module = own[0].__module__ if own else ""
    return Entry(label, None, digest, bool(own), module, allowed=allowed, method=method)


def _agent(label: str, given: Any, folder: Path) -> Entry:
    name = split_options(given)[0] if isinstance(given, str) else ""
    if name in (BASELINES, *AGENTS.built_in_names()):
        return Entry(label, given, given)
    if name in AGENTS.names():  # from another package
        return Entry(label, given, given + source_digest(AGENTS.load(name)), is_own_code=True)
    if name and is_saved(folder / name):
        given = str(folder.resolve() / given)
    shown, found, options = locate(given, [BASELINES, *ALGORITHMS.names()])
    if isinstance(found, Path):
        with error_context(shown):
            files = files_of(found)
        allowed = list(options.get("code", ()))
        digest = digest_of(*files.values()) + "".join(map(source_digest, allowed))
        return Entry(label, None, digest, bool(allowed), files=files, allowed=allowed)
    if name:
        module = name.partition(":")[0].removesuffix(".py")
        digest = given + source_digest(found, sys.modules[module])
    else:
        code = getattr(found, "func", found)
        module = getattr(code, "__module__", "")
        digest = object_digest(found, code)
    return Entry(label, partial(found, **options) if options else found, digest, True, module)
