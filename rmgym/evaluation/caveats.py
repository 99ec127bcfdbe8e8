"""What a report must say of its agents: above all, what they were trained on."""

from collections.abc import Mapping

from rmgym.core import Agent, HasForecast, HasInstances, Ints, Origin, Task, identity
from rmgym.scenarios import Scenario


def was_trained_on(agent: Agent, task: Task) -> bool:
    """Was the agent trained on a set that may share instances with this one?"""
    if agent.trained_on is None or not isinstance(task, HasInstances):
        return False
    return not set(task.digests).isdisjoint(agent.trained_on.instances)


def leaks(scenario: Scenario, numbers: Ints, agents: Mapping[str, Agent]) -> list[str]:
    """Warn of agents that may have met these episodes. `numbers` are the instances played."""
    if span := scenario.data_span:
        return [
            f"{label} was trained on data that runs into the part that was asked for. If that was"
            " this data, its figures are too good"
            for label, agent in agents.items()
            if agent.trained_until is not None and agent.trained_until > span[0]
        ]
    task = scenario.task
    trained = {label: agent for label, agent in agents.items() if agent.trained_on is not None}
    if not (trained and isinstance(task, HasInstances)):
        return []
    played = {*task.digests, *map(task.identity_of, set(numbers.tolist()))}
    return [
        f"{label} may have been trained on some of these instances, so its figures do not show"
        ' that it generalises. Train with part="train", and evaluate with part="test"'
        for label, agent in trained.items()
        if played & {agent.trained_on.identity, *agent.trained_on.instances}
    ]


def caveats(scenario: Scenario, agents: Mapping[str, Agent], own: Mapping[str, str]) -> list[str]:
    """`own` has the caveats that agents had when they played."""
    notes = []
    for label, agent in agents.items():
        if caveat := own.get(label, agent.caveat):
            notes.append(f"{label} {caveat}")
        if agent.trained_on is not None and not was_trained_on(agent, scenario.task):
            notes += [
                f"{label} was trained on {what}" for what in _other(agent.trained_on, scenario)
            ]
    return notes


def _other(origin: Origin, scenario: Scenario) -> list[str]:
    """Return words for what it was trained on, unless that is known to be this very scenario."""
    task = scenario.task
    own = identity(task.on_forecast() if isinstance(task, HasForecast) else task)
    # Some runs have only the scenario's digest, which tells more apart.
    if origin.identity is None or origin.identity in (own, identity(task), scenario.digest()):
        return [f"other instances of {origin.name}"] if origin.identity and origin.instances else []
    if own in origin.instances:
        return [f"{origin.name}, of which this instance is one"]
    return [f"{origin.name}, with other arguments" if origin.name == scenario.name else origin.name]
