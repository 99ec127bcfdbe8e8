"""`rmgym.evaluate`."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from rmgym.agents.agent_set import AgentSet
from rmgym.core import limits
from rmgym.core.exact import NotExactError
from rmgym.core.files import error_context
from rmgym.core.formats import package_versions
from rmgym.core.game import Task
from rmgym.core.params import whole_number
from rmgym.core.progress import progress as show_progress
from rmgym.core.reading import StaleReadError
from rmgym.core.streams import FIRST_TRAINING_SEED
from rmgym.core.warning import WARNING, log_warning
from rmgym.core.workers import MAX_WORKERS
from rmgym.envs.stacks import stack_of
from rmgym.evaluation.bounds import known_bounds
from rmgym.evaluation.play import play
from rmgym.evaluation.through_wrappers import StackPlay
from rmgym.evaluation.tracing import profile
from rmgym.reports.report import Report, Result
from rmgym.scenarios import Scenario, Source, load_scenario

_EPISODES = 1000


def evaluate(
    scenario: Source,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    workers: int = 1,
    *,
    exact: bool | None = None,
    progress: bool = False,
) -> Report:
    """Play every agent on the same episodes, and report its regret against hindsight.

    `scenario` is an environment, or anything that `rmgym.make` takes. Models and functions play
    through its wrappers, if it has any, and baselines play it bare. `agents` is one agent, a
    list, or a dict from labels to agents; without it, the baselines that apply. An agent is a
    baseline's name with options, a saved run's folder, "module:name", a function from one
    observation to an action, an `rmgym.Agent`, or a model with SB3's `predict`. `episodes` is
    1,000 by default, or all of them where they are cut from data.

    Expected values are also computed exactly where that is quick. `exact=True` works longer at it
    and takes in plain functions too; `exact=False` leaves it out.
    """
    settings = EvaluationSettings(episodes, seed, workers)
    stack, loaded = stack_of(scenario), load_scenario(scenario)
    return settings.run(loaded, AgentSet(loaded.task.problem, agents, stack), progress, exact)


@dataclass(frozen=True)
class EvaluationSettings:
    """Which episodes to play, checked before any work starts."""

    episodes: int | None
    seed: int
    workers: int
    #: Whether to find where regret arose, which on a large network is most of the work.
    split_regret: bool = True

    def __post_init__(self) -> None:
        if self.episodes is not None:
            whole_number("episodes", self.episodes, 1, limits.EPISODES)
        whole_number("seed", self.seed, 0, FIRST_TRAINING_SEED - 1)
        whole_number("workers", self.workers, 1, MAX_WORKERS)

    def _episodes(self, names: list[str] | None) -> tuple[int, list[str] | None, list[str]]:
        """Return how many to play, their names, and a note if that leaves out some of the data."""
        if names is None:
            return int(self.episodes or _EPISODES), None, []
        # To play an episode twice would only make the intervals falsely narrow.
        played = names[: self.episodes]
        note = f"Only the first {len(played):,} of those {len(names):,} episodes were played"
        return len(played), played, [note] * (len(played) < len(names))

    def run(
        self, scenario: Scenario, agent_set: AgentSet, progress: bool, exact: bool | None = None
    ) -> Report:
        scenario = scenario.for_evaluation(any(a.is_learner for a in agent_set.agents.values()))
        task, seed, workers = scenario.task, int(self.seed), int(self.workers)
        episodes, names, shortfall = self._episodes(task.episode_names)
        with show_progress("evaluating", progress) as update:
            wrapped = StackPlay(agent_set.stack, task, seed, episodes, update)
            wrapped.play_those_that_need_it(agent_set.agents)
            outcomes = None
            while outcomes is None:
                players = agent_set.agents | wrapped.replays
                try:
                    outcomes = play(
                        task, players, seed, episodes, workers, update, None, self.split_regret
                    )
                except StaleReadError as error:
                    wrapped.play_reader(error, agent_set.agents)
            wrapped.require_same(dict(zip(players, outcomes.value, strict=True)))
            values, notes = _exact_values(task, agent_set, wrapped.altered, exact)
        hindsight = task.exact_hindsight(bool(exact)) if values else None
        kinds = outcomes.loss_kinds if self.split_regret else ()
        results = {
            label: Result(
                knows=agent.knows,
                value=outcomes.value[row],
                regret=outcomes.hindsight - outcomes.value[row],
                regret_from=dict(zip(kinds, outcomes.losses[row], strict=False)),
                exact_value=values.get(label),
                exact_regret=None
                if hindsight is None or label not in values
                else hindsight - values[label],
                limits=agent.limits(),
                outcomes=outcomes.details[row],
                profile=outcomes.frame and profile(outcomes.frame, outcomes.traces[row]),
            )
            for row, (label, agent) in enumerate(agent_set.agents.items())
        }
        return Report(
            name=scenario.name,
            scenario=scenario.to_dict(),
            seed=seed,
            hindsight=outcomes.hindsight,
            episode_names=names,
            results=results,
            frame=outcomes.frame,
            exact_hindsight=hindsight,
            hindsight_is_bound=task.hindsight_is_bound,
            bounds=known_bounds(task, agent_set.agents),
            left_out=agent_set.left_out,
            notes=[
                *_warnings(agent_set, wrapped),
                *task.notes,
                *shortfall,
                *wrapped.notes,
                *_caveats(task, agent_set),
                *notes,
            ],
            versions=package_versions(),
        )


def _warnings(agent_set: AgentSet, wrapped: StackPlay) -> list[str]:
    for warning in wrapped.warnings:
        log_warning(warning)
    return [f"{WARNING}{warning}" for warning in agent_set.warnings + wrapped.warnings]


def _caveats(task: Task, agent_set: AgentSet) -> list[str]:
    caveats, span = [], task.data_span
    for label, agent in agent_set.agents.items():
        caveats += [f"{label} {agent.caveat}"] * bool(agent.caveat)
        if span and agent.trained_until is not None and agent.trained_until > span[0]:
            caveats.append(
                f"{label} was trained on data that runs into these episodes. If that was this data,"
                " it has seen some of them, and its figures are too good"
            )
    return caveats


def _exact_values(
    task: Task, agent_set: AgentSet, altered: list[str], wanted: bool | None
) -> tuple[dict[str, float], list[str]]:
    """Return the values that can be had exactly and, if they were asked for, why others cannot."""
    values, obstacles = {}, defaultdict(list)
    for label, agent in agent_set.agents.items() if wanted is not False else ():
        try:
            if label in altered:
                raise NotExactError("it has to be played in the environment that was given")
            with error_context(label):
                values[label] = task.exact_value(agent, thorough=bool(wanted))
        except NotExactError as obstacle:
            obstacles[str(obstacle)].append(label)
    notes = [f"No exact figure for {', '.join(labels)}: {why}" for why, labels in obstacles.items()]
    return values, notes if wanted else []
