"""Agents' expected values with no sampling, where the task and the agent allow."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from rmgym.core import (
    Agent,
    HasExactValues,
    HasForecast,
    InputError,
    NotExactError,
    Task,
    error_context,
)
from rmgym.evaluation.loops import shows_memory
from rmgym.system import BOUNDS


class Expectations(NamedTuple):
    values: dict[str, float]
    hindsight: float | None
    #: Why other agents have no value, if exact figures were asked for.
    notes: list[str]

    def regret(self, label: str) -> float | None:
        if self.hindsight is None or label not in self.values:
            return None
        return self.hindsight - self.values[label]


def expectations(
    task: Task, agents: Mapping[str, Agent], left_out: list[str], wanted: bool | None
) -> Expectations:
    """`left_out` has the labels of those that can play only in the user's own environment."""
    if wanted is False:
        return Expectations({}, None, [])
    if not isinstance(task, HasExactValues):
        note = f"No exact figure for {', '.join(agents)}: this environment has no exact evaluation"
        return Expectations({}, None, [note] if wanted else [])
    values = {}
    obstacles = defaultdict(list)
    for label, agent in agents.items():
        if label in left_out:
            obstacles["it has to be played in the environment that was given"].append(label)
            continue
        try:
            with error_context(label):
                if wanted and shows_memory(task, agent):
                    raise NotExactError("it does not always act alike in the same state")
                values[label] = task.exact_value(agent, thorough=bool(wanted))
        except NotExactError as obstacle:
            obstacles[str(obstacle)].append(label)
    notes = [f"No exact figure for {', '.join(labels)}: {why}" for why, labels in obstacles.items()]
    hindsight = task.exact_hindsight(bool(wanted)) if values else None
    return Expectations(values, hindsight, notes if wanted else [])


def known_bounds(task: Task, agents: Mapping[str, Agent]) -> dict[str, float]:
    """Return the bounds that are quick to compute, and any that an agent has found on its way."""
    bounds: dict[str, float] = {}
    if not (isinstance(task, HasForecast) and task.follows_forecast):
        return bounds
    found = [agent.upper_bound for agent in agents.values() if agent.upper_bound is not None]
    with suppress(InputError):  # a report does without bounds if the baselines cannot be loaded
        for name in BOUNDS.names():
            with suppress(InputError):
                found.append(BOUNDS.load(name, task.problem.variant)(task.problem))
    for name, value in found:
        bounds[name] = min(value, bounds.get(name, value))
    return bounds


def optimal_label(task: Task, agents: Mapping[str, Agent]) -> str | None:
    """Return the agent whose own expected value is the bound, where reports lead with that."""
    if not (task.hindsight_is_loose and isinstance(task, HasForecast) and task.follows_forecast):
        return None
    bounds = {label: agent.upper_bound for label, agent in agents.items()}
    return next((label for label, b in bounds.items() if b and b[0] == "optimal policy"), None)
