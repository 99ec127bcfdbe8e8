"""Turning whatever a user calls an agent into an Agent with a label.

A *spec* is an agent's name with options, as in "lagrangian:solves=5". A *label* is the name of its
row in a report. A *stack* is a user's environment with its wrappers.
"""

import math
import os
import re
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from rmgym.agents.adapters import ObservationAgent
from rmgym.agents.objects import construct, from_object
from rmgym.agents.saved import Run, from_saved, is_path, saved_at
from rmgym.agents.specs import split_agents, split_options
from rmgym.core import (
    Agent,
    InputError,
    NotApplicableError,
    Problem,
    StrDict,
    error_context,
    unknown,
)
from rmgym.envs.stack import Stack, stack_of
from rmgym.system import AGENTS, imported

# Matches "package.module:name" and "module:Class.attribute".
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
        """Set up `agents`. If that is None, set up the baselines that apply to the problem.

        `among` limits the baselines that are tried to these specs.
        """
        self._problem = problem
        #: The environment that was given as the scenario, if one was.
        self.stack = stack
        self.agents: dict[str, Agent] = {}
        self.left_out: dict[str, str] = {}
        self.warnings: list[str] = []
        #: The labels of rmgym's own baselines. The others are the user's.
        self.baselines: list[str] = []
        #: Whether the agents were named. If not, one that turns out not to apply is left out.
        self.were_named = agents is not None
        #: How long each took to set up and, once it has been evaluated, to play.
        self.seconds: dict[str, float] = defaultdict(float)
        #: For each agent that is one seed of a method, that method's label.
        self._method_of: dict[str, str] = {}
        if agents is None:
            self._add_baselines_that_apply(among)
        elif isinstance(agents, Mapping):
            for label, agent in agents.items():
                if isinstance(agent, list | tuple):
                    self._add_seeds(agent, str(label))
                else:
                    self.add(agent, str(label))
        else:
            for agent in _listed(agents):
                self.add(agent)
        if not self.agents:
            raise InputError("there are no agents to evaluate")

    def add(self, agent: object, label: str | None = None) -> None:
        """Set up one more agent. A label that is taken gets a number."""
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

    def _add_seeds(self, seeds: Sequence[object], label: str) -> None:
        if not seeds:
            raise InputError(f"{label} is an empty list; give an agent for each seed")
        for number, agent in enumerate(seeds):
            self.add(agent, f"{label}[{number}]")
            self._method_of[list(self.agents)[-1]] = label

    @property
    def methods(self) -> dict[str, list[str]]:
        """The rows of a report, each with the labels of its agents: one, or a method's seeds."""
        methods = defaultdict(list)
        for label in self.agents:
            methods[self._method_of.get(label, label)].append(label)
        return methods

    @property
    def has_own(self) -> bool:
        """Whether any agent is the user's own."""
        return self.baselines != list(self.agents)

    @property
    def stacks(self) -> dict[str, Stack]:
        """The environment that each agent plays in, for those that play in one of the user's."""
        return {
            label: agent.stack
            for label, agent in self.agents.items()
            if isinstance(agent, ObservationAgent) and agent.stack
        }

    @property
    def trained_until(self) -> float:
        """The latest point in the data at which the training of a user's agent is known to end."""
        own = (agent for label, agent in self.agents.items() if label not in self.baselines)
        return max((agent.trained_until or -math.inf for agent in own), default=-math.inf)

    @contextmanager
    def timing(self, label: str) -> Iterator[None]:
        """Add the time that a block takes to an agent's `seconds`."""
        start = time.perf_counter()
        yield
        self.seconds[label] += time.perf_counter() - start

    def leave_out(self, label: str, reason: str) -> None:
        """Drop a baseline that has refused some instance of a set."""
        del self.agents[label]
        self.baselines.remove(label)
        self.left_out[label] = reason

    def _add_baselines_that_apply(self, among: Collection[str] | None) -> None:
        """Add each baseline that can play the problem, and note why any other cannot."""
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
            except NotApplicableError as refusal:
                if not refusal.is_routine:
                    self.left_out[spec] = str(refusal)


def build_agent(given: Any, problem: Problem, stack: Stack | None = None) -> Agent:
    """Return the Agent that `given` stands for on this problem, and in this environment if any."""
    label, found, options = locate(given)
    if hasattr(found, "agent_spec"):  # it is what `policy` returned
        return build_agent(found.agent_spec, problem, stack)
    if isinstance(found, Registered):
        factory = AGENTS.load(found, problem.variant)
        with error_context(label):
            return construct(factory, problem, options)
    with error_context(label):
        if isinstance(found, Path):
            return from_saved(found, problem, stack, options.get("code", ()))
        return from_object(found, problem, stack, **options)


class Registered(str):
    """The name of an agent's entry point."""


def locate(given: Any, others: Iterable[str] = ()) -> tuple[str, Any, StrDict]:
    """Find an agent, and return a name for messages, what was found, and its options.

    What is found is a Registered name, a saved agent's Path, or a Python object.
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


def _listed(agents: Any) -> Iterable[Any]:
    """Return the agents of a comma-separated text, a collection or a single agent."""
    if isinstance(agents, str):
        return split_agents(agents)
    return agents if isinstance(agents, Iterable) and not callable(agents) else [agents]


def agent_label(agent: Any) -> str:
    """Return the label of an agent that was given with none."""
    if isinstance(agent, Run):
        return agent.algo
    if isinstance(agent, str | os.PathLike):
        return str(agent)
    if hasattr(agent, "agent_spec"):
        return agent_label(agent.agent_spec)
    if isinstance(agent, partial):
        return agent_label(agent.func)
    return str(getattr(agent, "__name__", type(agent).__name__))


def only_agent(problem: Problem, given: object, wrapped: object, command: str) -> tuple[str, Agent]:
    """Return the label and the agent, as `bare_agents` finds them. There must be just one."""
    if given is None or len(agents := bare_agents(problem, given, wrapped, command)) != 1:
        raise InputError(f"{command} takes one agent at a time")
    return agents.popitem()


def bare_agents(problem: Problem, given: object, wrapped: object, command: str) -> dict[str, Agent]:
    """Return the agents for a command that plays episodes of its own, and so takes no wrappers."""
    agent_set = AgentSet(problem, given)
    for stack in (stack_of(wrapped), *agent_set.stacks.values()):
        if stack and stack.altering:
            raise InputError(
                f"the {' or '.join(stack.altering)} wrapper changes what an agent sees or does, and"
                f" {command} plays the bare environment; pass env.unwrapped, and an agent that does"
                " the wrapper's work itself, as a model loaded with its VecNormalize does"
            )
    return agent_set.agents
