"""`rmgym.audit`."""

from dataclasses import replace
from typing import Any

from rmgym.agents import only_agent
from rmgym.audits.search import Score, search
from rmgym.audits.worst_case import Audit, WorstEpisode
from rmgym.core import Adversary, Agent, Auditable, InputError, Task, error_context
from rmgym.evaluation import EvaluationSettings, shows_memory
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.system import keeping_process_state, package_versions, shareable, shareable_label
from rmgym.system import progress as show_progress

DEFAULT_EPISODES = 15_000


@keeping_process_state()
def audit(
    scenario: Source,
    agent: Any,
    *,
    lower: Any = None,
    upper: Any = None,
    episodes: int = DEFAULT_EPISODES,
    seed: int = 0,
    progress: bool = False,
) -> Audit:
    """Look for the episodes in which an agent has its worst ratio to hindsight and its most regret.

    Args:
        scenario: As for `evaluate`, but with no wrapper that changes play.
        agent: One agent, in any form that `evaluate` takes.
        lower: The least demand in each class, as one number or a list.
        upper: The most demand in each class, likewise.
        episodes: How many the search may try, when there are too many to try all.
        seed: Fixes the search.
        progress: Whether to show progress.
    """
    settings = EvaluationSettings(episodes, seed)
    loaded = load_scenario(scenario, takes_wrappers=True)
    adversary = adversary_for(loaded.task, lower, upper)
    label, player = only_agent(loaded.task.problem, agent, scenario, "audit")
    return audit_agent(loaded, adversary, label, player, settings, progress)


def adversary_for(task: Task, lower: object, upper: object) -> Adversary:
    if not isinstance(task, Auditable):
        raise InputError(f"{task.env_id} cannot be audited")
    return task.adversary(lower, upper)


def audit_agent(
    scenario: Scenario,
    adversary: Adversary,
    label: str,
    agent: Agent,
    settings: EvaluationSettings,
    progress: bool,
) -> Audit:
    """Search for one agent's worst episodes, and for anyone who gains by lying to it."""
    tries = settings.episodes or DEFAULT_EPISODES
    seed = settings.seed
    with show_progress(f"auditing {label}", progress) as update, error_context(label):
        remembers = shows_memory(scenario.task, agent)
        worst = search(
            adversary, agent, tries, seed, update, agent.batch_limit if remembers else None
        )
        # Lies are tried in batches, which would mix up its memory.
        is_mixed_up = remembers and not worst.is_randomised
        misreport = (
            None if is_mixed_up else adversary.misreport(agent, worst.is_randomised, tries, seed)
        )
    if misreport is not None and misreport.scenario is not None:
        misreport = replace(misreport, scenario=shareable(scenario.to_dict() | misreport.scenario))

    def episode(score: Score) -> WorstEpisode:
        replay = shareable(scenario.to_dict() | adversary.arguments(score.script))
        return WorstEpisode(
            ratio=score.ratio if "ratio" in adversary.measures else None,
            regret=score.regret,
            value=score.value,
            hindsight=score.hindsight,
            margin=score.margin,
            description=adversary.describe(score.script),
            scenario={key: value for key, value in replay.items() if value is not None},
        )

    episodes = {measure: episode(score) for measure, score in worst.by_measure.items()}
    return Audit(
        name=scenario.name,
        agent=shareable_label(label),
        ratio_episode=episodes.get("ratio"),
        regret_episode=episodes["regret"],
        misreport=misreport,
        exhaustive=worst.is_exhaustive,
        randomised=worst.is_randomised,
        tried=worst.tried,
        scope=adversary.scope,
        described_as=adversary.described_as,
        seed=seed,
        versions=package_versions(),
    )
