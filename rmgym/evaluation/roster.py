"""Turning whatever a user calls an agent into an Agent with a label."""

import importlib
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from pathlib import Path
from typing import Any

from rmgym.core.agent import Agent, Problem
from rmgym.core.errors import InputError, NotApplicableError, unknown
from rmgym.core.files import blaming
from rmgym.core.registry import AGENTS
from rmgym.evaluation.adapters import FunctionAgent, ModelAgent
from rmgym.evaluation.specs import checked_options, split_agents, split_options
from rmgym.training.runs import is_run, load_run

_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


class Roster:
    """The agents of one evaluation by label, and why any baseline was left out."""

    def __init__(self, problem: Problem, agents: object = None) -> None:
        self._problem = problem
        self.agents: dict[str, Agent] = {}
        self.left_out: dict[str, str] = {}
        if agents is None:
            self._add_baselines_that_apply()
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
        self.agents[unique] = build_agent(agent, self._problem)

    def _add_baselines_that_apply(self) -> None:
        for name in AGENTS.built_in_names():
            try:
                self.agents[name] = _construct(
                    AGENTS.load(name, self._problem.variant), self._problem, {}
                )
            except NotApplicableError as refusal:
                if not refusal.is_routine:
                    self.left_out[name] = str(refusal)


def only_agent(problem: Problem, given: object, taker: str) -> tuple[str, Agent]:
    if given is None or len(agents := Roster(problem, given).agents) != 1:
        raise InputError(f"{taker} takes one agent at a time")
    return agents.popitem()


def build_agent(given: Any, problem: Problem) -> Agent:
    """Return the Agent that `given` stands for on this problem."""
    if isinstance(given, str):
        return _from_text(given, problem)
    if isinstance(given, os.PathLike):
        return _from_run(Path(given), problem)
    with blaming(agent_label(given)):
        return _from_object(given, problem, {})


def _from_text(spec: str, problem: Problem) -> Agent:
    name, options = split_options(spec)
    if name in AGENTS.names():
        factory = AGENTS.load(name, problem.variant)
        with blaming(name):
            return _construct(factory, problem, options)
    if os.path.isdir(spec) or "/" in name or os.sep in name:  # noqa: PTH112 - takes any text
        return _from_run(Path(spec), problem)
    if name.partition(":")[0] in AGENTS.names():
        raise InputError(f"{spec}: options are written as key=value")
    if _IMPORT_PATH.fullmatch(name):
        with blaming(name):
            return _from_object(imported(name), problem, options)
    raise unknown("agent", name, AGENTS.names())


def _from_run(folder: Path, problem: Problem) -> Agent:
    if not os.path.isdir(folder):  # noqa: PTH112
        runs = [str(path) for path in sorted(folder.parent.glob("*")) if is_run(path)]
        raise unknown("run", str(folder), runs)
    with blaming(folder):
        policy, caveat, trained_until = load_run(folder, problem)
    agent = ModelAgent(problem, policy)
    agent.caveat, agent.trained_until = caveat, trained_until
    return agent


def _from_object(given: Any, problem: Problem, options: dict[str, Any]) -> Agent:
    if isinstance(given, type) and issubclass(given, Agent):
        return _construct(given, problem, options)
    if isinstance(given, partial) and isinstance(given.func, type) and not given.args:
        return _from_object(given.func, problem, given.keywords | options)
    if options:
        raise InputError("takes no options, as it is not a subclass of rmgym.Agent")
    if isinstance(given, Agent):
        return given
    if hasattr(given, "agent_spec"):
        return build_agent(given.agent_spec, problem)
    if isinstance(given, type):
        raise InputError("is a class but no subclass of rmgym.Agent; pass an instance of it")
    if hasattr(given, "predict"):
        return ModelAgent(problem, given)
    if callable(given):
        return FunctionAgent(problem, given)
    raise InputError(
        "is not an agent: expected a baseline's name, a run's folder, module:name, a function,"
        " an rmgym.Agent or a model with predict"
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
    return reduce(_attribute, attributes.split("."), module)


def _attribute(holder: Any, name: str) -> Any:
    if not hasattr(holder, name):
        raise unknown("name", name, (known for known in dir(holder) if not known.startswith("_")))
    return getattr(holder, name)


def _listed(agents: Any) -> Iterable[Any]:
    if isinstance(agents, str):
        return split_agents(agents)
    return agents if isinstance(agents, Iterable) and not callable(agents) else [agents]


def agent_label(agent: Any) -> str:
    if isinstance(agent, str | os.PathLike):
        return str(agent)
    if hasattr(agent, "agent_spec"):
        return agent_label(agent.agent_spec)
    if isinstance(agent, partial):
        return agent_label(agent.func)
    return str(getattr(agent, "__name__", type(agent).__name__))
