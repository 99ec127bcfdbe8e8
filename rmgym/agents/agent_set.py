"""Turning whatever a user calls an agent into an Agent with a label."""

import importlib
import math
import os
import re
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from rmgym.agents.fitting import construct, from_object, logged_warnings
from rmgym.agents.saved import Run, from_saved, is_path, saved_at
from rmgym.agents.specs import split_agents, split_options
from rmgym.core import Agent, InputError, NotApplicableError, Problem, error_context, unknown
from rmgym.system import AGENTS
from rmgym.wrapping import Stack, stack_of
from rmgym.wrapping.judging import require_bare_play
from rmgym.wrapping.training_inputs import Offered

_IMPORT_PATH = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


class AgentSet:
    """The agents of one evaluation by label, and why any baseline was left out."""

    def __init__(
        self,
        problem: Problem,
        agents: object = None,
        stack: Stack | None = None,
        among: Collection[str] | None = None,
    ) -> None:
        """With no `agents` it takes the baselines that apply: of all, or `among` these."""
        self._problem = problem
        self.stack = stack
        self.agents: dict[str, Agent] = {}
        self.left_out: dict[str, str] = {}
        self.warnings: list[str] = []
        #: The labels of rmgym's own baselines. The others are the user's.
        self.baselines: list[str] = []
        #: How long each took to set up and, once it has been evaluated, to play.
        self.seconds: dict[str, float] = defaultdict(float)
        self._unasked: set[str] = set()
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
        with self.timing(unique):
            self.agents[unique] = build_agent(agent, self._problem, self.stack)
        spec = getattr(agent, "agent_spec", agent)
        if isinstance(spec, str) and split_options(spec)[0] in AGENTS.built_in_names():
            self.baselines.append(unique)
        self.warnings += logged_warnings(unique, self.agents[unique])

    @property
    def trained_until(self) -> float:
        """The latest point in the data at which the training of a user's agent is known to end."""
        own = (agent for label, agent in self.agents.items() if label not in self.baselines)
        return max((agent.trained_until or -math.inf for agent in own), default=-math.inf)

    @contextmanager
    def timing(self, label: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[label] += time.perf_counter() - start

    def leave_out(self, refusal: NotApplicableError) -> None:
        """Drop a baseline that has refused some instance of a set, unless it was asked for."""
        if (label := refusal.label) is None or label not in self._unasked:
            raise refusal
        del self.agents[label]
        self.baselines.remove(label)
        self.left_out[label] = str(refusal).removeprefix(f"{label}: ")

    def _add_baselines_that_apply(self, among: Collection[str] | None) -> None:
        for spec in among or AGENTS.built_in_names():
            name, options = split_options(spec)
            try:
                factory = AGENTS.load(name, self._problem.variant)
                with self.timing(spec):
                    agent = construct(factory, self._problem, options)
                if agent.is_slow and among is None:
                    raise NotApplicableError("it is slow at this size, so name it to have it play")
                self.agents[spec] = agent
                self.baselines.append(spec)
                self._unasked.add(spec)
            except NotApplicableError as refusal:
                if not refusal.is_routine:
                    self.left_out[spec] = str(refusal)


def build_agent(
    given: Any, problem: Problem, stack: Stack | None = None, is_fixed: bool = False
) -> Agent:
    """Return the Agent that `given` stands for on this problem, and in these wrappers if any.

    Unless the environment `is_fixed`, a model that is attached to other wrappers plays in those.
    """
    label, found, options = locate(given)
    if hasattr(found, "agent_spec"):  # it is what `policy` returned
        return build_agent(found.agent_spec, problem, stack, is_fixed)
    offered = Offered(problem, stack, is_fixed)
    if isinstance(found, Registered):
        factory = AGENTS.load(found, problem.variant)
        with error_context(label):
            return construct(factory, problem, options)
    with error_context(label):
        if isinstance(found, Path):
            return from_saved(found, offered, options.get("code", ()))
        return from_object(found, offered, options)


class Registered(str):
    """The name of an agent's entry point."""


def locate(given: Any, others: Iterable[str] = ()) -> tuple[str, Any, dict[str, Any]]:
    """Return a name for messages; a Registered, a saved agent's Path or an object; and options.

    `others` are further names to suggest for one that is unknown.
    """
    if isinstance(given, os.PathLike):  # as a Run is
        return os.fspath(given), saved_at(Path(given)), {"code": getattr(given, "_code", ())}
    if not isinstance(given, str):
        return agent_label(given), given, {}
    name, options = split_options(given)
    if name in AGENTS.names():
        return name, Registered(name), options
    if options.keys() == {"code"} and is_path(name):
        modules = options["code"] if isinstance(options["code"], list) else [options["code"]]
        return name, saved_at(Path(name)), {"code": [imported(f"{each}:") for each in modules]}
    if is_path(given):
        return given, saved_at(Path(given)), {}
    if name.partition(":")[0] in AGENTS.names():
        raise InputError(f"{given}: options are written as key=value")
    if _IMPORT_PATH.fullmatch(name):
        with error_context(name):
            found = imported(name)
        return name, *(locate(found)[1:] if isinstance(found, os.PathLike) else (found, options))
    raise unknown("agent", name, [*AGENTS.names(), *others])


def imported(path: str) -> Any:
    """Return what `module:name` names, or with no name the module."""
    module_name, _, attributes = path.partition(":")
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
    except ModuleNotFoundError as error:
        raise InputError(f"cannot be imported: {error}") from None
    _refuse_hidden_file(module, attributes.partition(".")[0])
    return reduce(_attribute, filter(None, attributes.split(".")), module)


def _refuse_hidden_file(module: ModuleType, name: str) -> None:
    """The working folder is searched last, so an installed module may hide the user's own."""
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


def only_agent(problem: Problem, given: object, source: object, taker: str) -> tuple[str, Agent]:
    if given is None or len(agents := bare_agents(problem, given, source, taker)) != 1:
        raise InputError(f"{taker} takes one agent at a time")
    return agents.popitem()


def bare_agents(problem: Problem, given: object, source: object, taker: str) -> dict[str, Agent]:
    """Return the agents for an audit or a lottery, which plays episodes of its own, bare."""
    given_stack = stack_of(source)
    agents = AgentSet(problem, given, given_stack).agents
    for label, agent in agents.items():
        require_bare_play(label, agent, given_stack, taker)
    return agents
