"""Agents' expected values with no sampling, where the task and the agent allow."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from rmgym.core.agent import Agent
from rmgym.core.capabilities import HasExactValues
from rmgym.core.errors import error_context
from rmgym.core.exact import NotExactError
from rmgym.core.game import Task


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
    values, obstacles = {}, defaultdict(list)
    for label, agent in agents.items():
        if label in left_out:
            obstacles["it has to be played in the environment that was given"].append(label)
            continue
        try:
            with error_context(label):
                values[label] = task.exact_value(agent, thorough=bool(wanted))
        except NotExactError as obstacle:
            obstacles[str(obstacle)].append(label)
    notes = [f"No exact figure for {', '.join(labels)}: {why}" for why, labels in obstacles.items()]
    hindsight = task.exact_hindsight(bool(wanted)) if values else None
    return Expectations(values, hindsight, notes if wanted else [])
