"""Putting an evaluation's results into a Report, with what a reader must know of its agents."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rmgym.agents import AgentSet
from rmgym.core import Agent, HasForecast, HasInstances, Ints, Origin, Task, each_part, identity
from rmgym.evaluation.batches import Outcomes, instance_numbers
from rmgym.evaluation.expectations import Expectations
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.evaluation.tracing import profile
from rmgym.reports import OPTIMAL, Report, Result
from rmgym.scenarios import Scenario
from rmgym.system import WARNING, log_warning, package_versions


def unseen_part(scenario: Scenario, agent_set: AgentSet) -> Scenario:
    """Return the scenario on the data, or the instances, that no agent has trained on."""
    scenario = scenario.for_evaluation(agent_set.has_own, agent_set.trained_until)
    if any(_was_trained_on(agent, scenario.task) for agent in agent_set.agents.values()):
        return scenario.in_part("test")
    return scenario


def build_report(
    scenario: Scenario,
    agent_set: AgentSet,
    outcomes: Outcomes,
    expected: Expectations,
    settings: EvaluationSettings,
) -> Report:
    """Return the report, and log its warnings for a user who reads only the numbers."""
    task = scenario.task
    agents = agent_set.agents
    names = scenario.episode_names
    count = len(outcomes.hindsight)
    numbers = instance_numbers(task, settings.seed, count)

    notes = [WARNING + each for each in agent_set.warnings + _leaks(scenario, numbers, agents)]
    notes += task.notes
    for note in notes:
        if note.startswith(WARNING):
            log_warning(note.removeprefix(WARNING))
    if names is not None and count < len(names):
        notes.append(f"Only the first {count:,} of those {len(names):,} episodes were played")
    notes += _notes_on_wrappers(agent_set)
    notes += caveats(scenario, agents, {k: each.caveat for k, each in outcomes.agents.items()})

    results = {}
    kinds = outcomes.loss_kinds if settings.split_regret else ()
    requests = outcomes.requests if settings.split_regret else None
    for label, played in outcomes.agents.items():
        exact = expected.values.get(label)
        has_exact_regret = exact is not None and expected.hindsight is not None
        results[label] = Result(
            knows=agents[label].knows,
            value=played.value,
            regret=outcomes.hindsight - played.value,
            regret_from=dict(zip(kinds, played.losses.T, strict=False)),
            exact_value=exact,
            exact_regret=expected.hindsight - exact if has_exact_regret else None,  # type: ignore[operator]
            limits=agents[label].limits(),
            outcomes=played.details,
            profile=outcomes.frame and profile(outcomes.frame, played.traces),
            accepted=np.concatenate(played.accepted) if requests else None,
            controls=expected.controls.get(label),
            luck=expected.luck.get(label),
        )

    # An agent's `upper_bound` is None or (name, value). The optimal policy names it OPTIMAL.
    optimal = [k for k, agent in agents.items() if (agent.upper_bound or [""])[0] == OPTIMAL]
    leads_with_optimum = task.hindsight_is_loose and OPTIMAL in expected.bounds
    is_set = isinstance(task, HasInstances)
    report = Report(
        name=scenario.name,
        scenario=scenario.to_dict(),
        files=scenario.files,
        seed=settings.seed,
        hindsight=outcomes.hindsight,
        hindsight_luck=expected.hindsight_luck,
        episode_names=names and names[:count],
        results=results,
        frame=outcomes.frame,
        exact_hindsight=expected.hindsight,
        hindsight_is_bound=task.hindsight_is_bound,
        bounds=expected.bounds,
        left_out=agent_set.left_out,
        notes=notes + expected.notes,
        versions=package_versions(),
        baseline_labels=agent_set.baselines,
        requests=requests,
        hindsight_is_loose=task.hindsight_is_loose,
        optimal_label=optimal[0] if leads_with_optimum else None,
        instances=list(map(task.name_of, numbers.tolist())) if is_set else None,  # type: ignore[attr-defined]
    )
    return _with_seeds_joined(report, agent_set.methods)


def _with_seeds_joined(report: Report, methods: dict[str, list[str]]) -> Report:
    """Return the report with one result for each method, which is the mean over its seeds.

    A *method* is a list of agents that the user gave under one label, such as the runs of one
    algorithm from several training seeds. `methods` maps each label to those of its members.
    """
    results: dict[str, Result] = {}
    for label, members in methods.items():
        seeds = [report.results[member] for member in members if member in report.results]
        if len(seeds) < 2:
            results |= dict(zip([label], seeds, strict=False))  # nothing, if `seeds` is empty
            continue
        arrays = [(x.value, x.regret, x.regret_from, x.value - x.value_less_luck) for x in seeds]
        value, regret, causes, luck = each_part(lambda *parts: np.mean(parts, axis=0), *arrays)
        means = [report.estimate(each.value_less_luck).mean for each in seeds]
        # What describes one policy, such as its controls or decisions, has no mean over seeds.
        results[label] = Result(
            seeds[0].knows,
            value,
            regret,
            causes,
            exact_value=None,
            exact_regret=None,
            limits=None,
            outcomes=seeds[0].outcomes,
            profile=seeds[0].profile,
            luck=None if report.hindsight_luck is None else luck,
            seed_values=means,
        )
    return replace(report, results=results)


def _notes_on_wrappers(agent_set: AgentSet) -> list[str]:
    """Say who played through which wrappers."""
    notes = [
        f"{label} played through {', '.join(stack.altering)}. Baselines and rmgym.Agents play the"
        " same episodes bare"
        for label, stack in agent_set.stacks.items()
        if stack.altering
    ]
    if (given := agent_set.stack) and given.altering and not notes:
        return [
            f"No agent played through {', '.join(given.altering)}: only your own models and"
            " functions do"
        ]
    return notes


def _was_trained_on(agent: Agent, task: Task) -> bool:
    """Return whether the agent was trained on a set that may share instances with this one."""
    if agent.trained_on is None or not isinstance(task, HasInstances):
        return False
    return not set(task.digests).isdisjoint(agent.trained_on.instances)


def _leaks(scenario: Scenario, numbers: Ints, agents: Mapping[str, Agent]) -> list[str]:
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
    """Return notes on each agent: its caveat, and any other scenario that it was trained on.

    `own` has the caveats that agents gave during play, which replace their `caveat` attributes.
    """
    notes = []
    for label, agent in agents.items():
        if caveat := own.get(label) or agent.caveat:
            notes.append(f"{label} {caveat}")
        if agent.trained_on is not None and not _was_trained_on(agent, scenario.task):
            notes += [
                f"{label} was trained on {what}"
                for what in _other_scenario(agent.trained_on, scenario)
            ]
    return notes


def _other_scenario(origin: Origin, scenario: Scenario) -> list[str]:
    """Describe what an agent was trained on, in a list of one. It is empty for this scenario."""
    task = scenario.task
    own = identity(task.on_forecast() if isinstance(task, HasForecast) else task)
    # An identity is a hash of a task. Some runs stored the scenario's digest in its place.
    if origin.identity is None or origin.identity in (own, identity(task), scenario.digest()):
        return [f"other instances of {origin.name}"] if origin.identity and origin.instances else []
    if own in origin.instances:
        return [f"{origin.name}, of which this instance is one"]
    return [f"{origin.name}, with other arguments" if origin.name == scenario.name else origin.name]
