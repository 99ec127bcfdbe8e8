"""Upper bounds on what any policy can earn on average."""

from collections.abc import Mapping
from contextlib import suppress

from rmgym.core.agent import Agent
from rmgym.core.capabilities import HasForecast
from rmgym.core.errors import InputError
from rmgym.core.game import Task
from rmgym.core.registry import BOUNDS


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
