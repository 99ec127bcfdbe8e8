"""Turning whatever a user calls an agent into an Agent with a label."""

import importlib
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial, reduce
from pathlib import Path
from types import MethodType, ModuleType
from typing import Any

from rmgym.agents.adapters import ModelAgent, is_from_sb3
from rmgym.agents.fitting import from_function, from_model, logged_warnings
from rmgym.agents.run import Run
from rmgym.agents.specs import checked_options, split_agents, split_options
from rmgym.core.agent import Agent, Problem
from rmgym.core.errors import InputError, NotApplicableError, error_context, unknown
from rmgym.core.registry import AGENTS
from rmgym.envs.stacks import Stack
from rmgym.runs.extra import require_extra
from rmgym.runs.folder import is_run, load_run

_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")
_FILE_SUFFIXES = (".zip", ".pt", ".pth", ".pkl", ".onnx")


class AgentSet:
    """The agents of one evaluation by label, and why any baseline was left out."""

    def __init__(
        self,
        problem: Problem,
        agents: object = None,
        stack: Stack | None = None,
        among: Collection[str] | None = None,
    ) -> None:
        """With no `agents` it takes the baselines that apply, or those of them that are `among`."""
        self._problem, self.stack = problem, stack
        self.agents: dict[str, Agent] = {}
        self.left_out: dict[str, str] = {}
        self.warnings: list[str] = []
        #: The labels of rmgym's own baselines. The others are the user's.
        self.baselines: list[str] = []
        if agents is None:
            self._add_baselines_that_apply(among)
        elif isinstance(agents, Mapping):
            for label, agent in agents.items():
                self.add(agent, str(label))
        else:
            for agent in _listed(agents):
                self.add(agent)
        if not self.agents:
            raise InputError("there are no agents to evaluate")

    def add(self, agent: object, label: str | None = None) -> None:
        name = unique = label or agent_label(agent)
        repeats = 1
        while unique in self.agents:
            repeats += 1
            unique = f"{name} ({repeats})"
        self.agents[unique] = build_agent(agent, self._problem, self.stack)
        spec = getattr(agent, "agent_spec", agent)
        if isinstance(spec, str) and split_options(spec)[0] in AGENTS.built_in_names():
            self.baselines.append(unique)
        self.warnings += logged_warnings(unique, self.agents[unique])

    def _add_baselines_that_apply(self, among: Collection[str] | None) -> None:
        for name in AGENTS.built_in_names():
            if among is not None and name not in among:
                continue
            try:
                self.agents[name] = _construct(
                    AGENTS.load(name, self._problem.variant), self._problem, {}
                )
                self.baselines.append(name)
            except NotApplicableError as refusal:
                if not refusal.is_routine:
                    self.left_out[name] = str(refusal)


def build_agent(given: Any, problem: Problem, stack: Stack | None = None) -> Agent:
    """Return the Agent that `given` stands for on this problem, and in these wrappers if any."""
    if isinstance(given, str):
        return _from_text(given, problem, stack)
    if isinstance(given, os.PathLike):  # as a Run is
        return _from_path(Path(given), problem, stack)
    with error_context(agent_label(given)):
        return _from_object(given, problem, stack, {})


def _from_text(spec: str, problem: Problem, stack: Stack | None) -> Agent:
    name, options = split_options(spec)
    if name in AGENTS.names():
        factory = AGENTS.load(name, problem.variant)
        with error_context(name):
            return _construct(factory, problem, options)
    is_path = "/" in name or os.sep in name or name.lower().endswith(_FILE_SUFFIXES)
    if is_path or os.path.isdir(spec) or archive_at(Path(spec)):  # noqa: PTH112 - takes any text
        return _from_path(Path(spec), problem, stack)
    if name.partition(":")[0] in AGENTS.names():
        raise InputError(f"{spec}: options are written as key=value")
    if _IMPORT_PATH.fullmatch(name):
        with error_context(name):
            return _from_object(imported(name), problem, stack, options)
    raise unknown("agent", name, AGENTS.names())


def archive_at(path: Path) -> Path | None:
    """Return the SB3 archive that `path` names. As in SB3, the .zip may be left out."""
    named = path if path.suffix.lower() == ".zip" else Path(f"{path}.zip")
    return named if os.path.isfile(named) and not os.path.isdir(path) else None  # noqa: PTH112, PTH113


def _from_path(path: Path, problem: Problem, stack: Stack | None) -> Agent:
    if archive := archive_at(path):
        with error_context(path):
            return _from_archive(archive, problem, stack)
    if os.path.isdir(path):  # noqa: PTH112
        with error_context(path):
            return _from_run(path, problem)
    if os.path.isfile(path):  # noqa: PTH113
        raise InputError(
            f"{path} is neither a run's folder nor a Stable-Baselines3 .zip; load it yourself, and"
            " pass the model, the torch module or a function, or name one as module:name"
        )
    if path.suffix.lower() in _FILE_SUFFIXES:
        raise InputError(f"{path}: no such file")
    runs = [str(each) for each in sorted(path.parent.glob("*")) if is_run(each)]
    raise unknown("run", str(path), runs)


def _from_run(folder: Path, problem: Problem) -> Agent:
    policy, caveat, trained_until = load_run(folder, problem)
    agent = ModelAgent(problem, policy)
    agent.caveat, agent.trained_until, agent.takes_only_bare = caveat, trained_until, True
    return agent


def _from_archive(path: Path, problem: Problem, stack: Stack | None) -> Agent:
    require_extra()
    from rmgym.runs.archives import load_archive

    policy, record = load_archive(path)
    agent = from_model(policy, problem, stack, record)
    agent.caveat = "was loaded by running the pickles in its file, so use only files that you trust"
    return agent


def _from_object(
    given: Any, problem: Problem, stack: Stack | None, options: dict[str, Any]
) -> Agent:
    if isinstance(given, type) and issubclass(given, Agent):
        return _construct(given, problem, options)
    if isinstance(given, partial) and isinstance(given.func, type) and not given.args:
        return _from_object(given.func, problem, stack, given.keywords | options)
    if options:
        raise InputError("takes no options, as it is not a subclass of rmgym.Agent")
    if isinstance(given, Agent):
        return given
    if hasattr(given, "agent_spec"):
        return build_agent(given.agent_spec, problem, stack)
    if isinstance(given, type):
        raise InputError("is a class but no subclass of rmgym.Agent; pass an instance of it")
    if isinstance(given, MethodType) and given.__name__ == "predict" and is_from_sb3(given):
        given = given.__self__
    if hasattr(given, "predict"):
        return from_model(given, problem, stack)
    if callable(given):
        return from_function(given, problem, stack)
    raise InputError(
        "is not an agent: expected a baseline's name, a run's folder, a model.zip, module:name, a"
        " function, a torch module, an rmgym.Agent or a model with predict"
    )


def _construct(factory: Callable[..., Agent], problem: Problem, options: dict[str, Any]) -> Agent:
    return factory(problem, **checked_options(factory, options))


def imported(path: str) -> Any:
    """Return what `module:name` names."""
    module_name, _, attributes = path.partition(":")
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except ModuleNotFoundError as error:
        raise InputError(f"cannot be imported: {error}") from None
    _refuse_hidden_file(module, attributes.partition(".")[0])
    return reduce(_attribute, attributes.split("."), module)


def _refuse_hidden_file(module: ModuleType, name: str) -> None:
    """The working folder is searched last, so an installed module may hide the user's own."""
    own, found = Path(f"{module.__name__}.py"), getattr(module, "__file__", None) or "Python itself"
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


def _listed(agents: Any) -> Iterable[Any]:
    if isinstance(agents, str):
        return split_agents(agents)
    return agents if isinstance(agents, Iterable) and not callable(agents) else [agents]


def agent_label(agent: Any) -> str:
    if isinstance(agent, Run):
        return agent.algo
    if isinstance(agent, str | os.PathLike):
        return str(agent)
    if hasattr(agent, "agent_spec"):
        return agent_label(agent.agent_spec)
    if isinstance(agent, partial):
        return agent_label(agent.func)
    return str(getattr(agent, "__name__", type(agent).__name__))
