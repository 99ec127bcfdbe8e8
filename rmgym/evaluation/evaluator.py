"""`rmgym.evaluate`."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from rmgym.core import limits
from rmgym.core.errors import InputError
from rmgym.core.exact import NotExactError
from rmgym.core.files import blaming
from rmgym.core.formats import package_versions
from rmgym.core.game import Task
from rmgym.core.params import whole_number
from rmgym.core.progress import progress as show_progress
from rmgym.core.streams import FIRST_TRAINING_SEED
from rmgym.evaluation.bounds import known_bounds
from rmgym.evaluation.play import play
from rmgym.evaluation.report import Report, Result
from rmgym.evaluation.roster import Roster
from rmgym.evaluation.tracing import profile
from rmgym.scenarios import Scenario, Source, load_scenario

_EPISODES = 1000
MOST_WORKERS = 256

_ALTERING_WRAPPERS = (
    gym.ObservationWrapper,
    gym.ActionWrapper,
    gym.wrappers.TimeLimit,
    gym.vector.VectorObservationWrapper,
    gym.vector.VectorActionWrapper,
)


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

    `scenario` is an environment, or anything that `rmgym.make` takes. `agents` is one agent, a
    list, or a dict from labels to agents; without it, the baselines that apply. An agent is a
    baseline's name with options, a saved run's folder, "module:name", a function from one
    observation to an action, an `rmgym.Agent`, or a model with SB3's `predict`. `episodes` is
    1,000 by default, or all of them where they are cut from data.

    Expected values are also computed exactly where that is quick. `exact=True` works longer at it
    and takes in plain functions too; `exact=False` leaves it out.
    """
    trial = Trial(episodes, seed, workers)
    refuse_altering_wrappers(scenario)
    loaded = load_scenario(scenario)
    return trial.run(loaded, Roster(loaded.task.problem, agents), progress, exact)


@dataclass(frozen=True)
class Trial:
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
        whole_number("workers", self.workers, 1, MOST_WORKERS)

    def _episodes(self, names: list[str] | None) -> tuple[int, list[str] | None, list[str]]:
        """Return how many to play, their names, and a note if that leaves out some of the data."""
        if names is None:
            return int(self.episodes or _EPISODES), None, []
        # To play an episode twice would only make the intervals falsely narrow.
        played = names[: self.episodes]
        note = f"Only the first {len(played):,} of those {len(names):,} episodes were played"
        return len(played), played, [note] * (len(played) < len(names))

    def run(
        self, scenario: Scenario, roster: Roster, progress: bool, exact: bool | None = None
    ) -> Report:
        scenario = scenario.for_evaluation(any(a.is_learner for a in roster.agents.values()))
        task, seed, workers = scenario.task, int(self.seed), int(self.workers)
        episodes, names, shortfall = self._episodes(task.episode_names)
        with show_progress("evaluating", progress) as update:
            outcomes = play(
                task, roster.agents, seed, episodes, workers, update, split_regret=self.split_regret
            )
            values, notes = _exact_values(task, roster, exact)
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
            for row, (label, agent) in enumerate(roster.agents.items())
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
            bounds=known_bounds(task, roster.agents),
            left_out=roster.left_out,
            notes=[*task.notes, *shortfall, *_caveats(task, roster), *notes],
            versions=package_versions(),
        )


def _caveats(task: Task, roster: Roster) -> list[str]:
    caveats, span = [], task.data_span
    for label, agent in roster.agents.items():
        caveats += [f"{label} {agent.caveat}"] * bool(agent.caveat)
        if span and agent.trained_until is not None and agent.trained_until > span[0]:
            caveats.append(
                f"{label} was trained on data that runs into these episodes. If that was this data,"
                " it has seen some of them, and its figures are too good"
            )
    return caveats


def _exact_values(
    task: Task, roster: Roster, wanted: bool | None
) -> tuple[dict[str, float], list[str]]:
    """Return the values that can be had exactly and, if they were asked for, why others cannot."""
    values, obstacles = {}, defaultdict(list)
    for label, agent in roster.agents.items() if wanted is not False else ():
        try:
            with blaming(label):
                values[label] = task.exact_value(agent, thorough=bool(wanted))
        except NotExactError as obstacle:
            obstacles[str(obstacle)].append(label)
    notes = [f"No exact figure for {', '.join(labels)}: {why}" for why, labels in obstacles.items()]
    return values, notes if wanted else []


def refuse_altering_wrappers(env: Any) -> None:
    """Agents play the bare environment, so one that expects a wrapper would be misjudged."""
    while (inner := getattr(env, "env", None) or getattr(env, "venv", None)) is not None:
        if (
            isinstance(env, _ALTERING_WRAPPERS)
            or env.observation_space != inner.observation_space
            or env.action_space != inner.action_space
        ):
            raise InputError(
                f"the {type(env).__name__} wrapper changes what an agent sees or does, and agents"
                " are judged on the bare environment; pass env.unwrapped, and an agent that does"
                " the wrapper's work itself"
            )
        env = inner
