"""What is estimated once the episodes are played: luck, exact values, bounds and controls.

An *exact value* is an agent's expected value, computed with no sampling. A *bound* is an upper
bound on any policy's expected value. An agent's *controls* are its decisions in table form, such as
its price at each time and stock. `luck.py` explains luck.
"""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from rmgym.agents import AgentSet
from rmgym.core import (
    Agent,
    ControlTable,
    Floats,
    HasExactValues,
    HasForecast,
    InputError,
    NotExactError,
    Task,
    error_context,
)
from rmgym.evaluation.asking import quick_controls
from rmgym.evaluation.batches import Outcomes, instance_numbers
from rmgym.evaluation.loops import shows_memory
from rmgym.evaluation.luck import FEWEST_EPISODES, fitted_luck, hindsight_luck
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.system import BOUNDS


class Expectations(NamedTuple):
    """What a report has besides the episodes. An agent with no such figure is not in its dict."""

    values: dict[str, float]
    hindsight: float | None
    #: Upper bounds on any policy's expected value, by name.
    bounds: dict[str, float]
    controls: dict[str, ControlTable]
    #: Each episode's luck: the agents', and hindsight's.
    luck: dict[str, Floats]
    hindsight_luck: Floats | None
    #: Why there is no luck, and why agents have no exact value if those were asked for.
    notes: list[str]


def expectations(
    task: Task, agent_set: AgentSet, outcomes: Outcomes, settings: EvaluationSettings
) -> Expectations:
    """Compute what is quick, or with `settings.exact` what takes longer too."""
    agents = agent_set.agents
    thorough = bool(settings.exact)
    values = {}
    obstacles = defaultdict(list)
    for label, agent in agents.items() if settings.exact is not False else ():
        try:
            if not isinstance(task, HasExactValues):
                raise NotExactError("this environment has no exact evaluation")
            if label in agent_set.stacks:
                raise NotExactError("it plays in an environment; give the scenario by name")
            with error_context(label):
                if thorough and shows_memory(task, agent):
                    raise NotExactError("it does not always act alike in the same state")
                values[label] = task.exact_value(agent, thorough)
        except NotExactError as obstacle:
            obstacles[str(obstacle)].append(label)
    notes = [f"No exact figure for {', '.join(labels)}: {why}" for why, labels in obstacles.items()]
    hindsight = None
    if values and isinstance(task, HasExactValues):
        hindsight = task.exact_hindsight(thorough)

    controls = {}
    if settings.split_regret and settings.exact is not False:
        # A page has room for only a few: the user's own, the optimum, and then the best.
        labels = sorted(
            (label for label in agents if label not in agent_set.stacks),
            key=lambda x: (x in agent_set.baselines, x != "dp", -outcomes.agents[x].value.mean()),
        )
        controls = quick_controls(task, settings.seed, agents, labels)

    # Keep the reasons for missing exact values only if the user asked for exact values.
    notes *= thorough
    luck = {}
    of_hindsight = None
    episodes = len(outcomes.hindsight)
    # `reference_luck` is either an array of terms, or a text that says why there are none.
    if not isinstance(terms := outcomes.reference_luck, str):
        instances = instance_numbers(task, settings.seed, episodes)
        of_hindsight = hindsight_luck(task, outcomes.hindsight, terms, instances)
        for label, played in outcomes.agents.items():
            luck[label] = fitted_luck(played.value, played.luck, instances)
    elif episodes >= FEWEST_EPISODES and not settings.raw:
        notes.append(f"The means are plain, with luck left in, as {terms}")
    elif episodes > 1 and not settings.raw:
        notes.append(
            f"The means are plain, with luck left in. Taking it out needs {FEWEST_EPISODES}"
            " episodes, and a model of demand"
        )
    return Expectations(
        values, hindsight, _bounds(task, agents), controls, luck, of_hindsight, notes
    )


def _bounds(task: Task, agents: Mapping[str, Agent]) -> dict[str, float]:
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
