"""One evaluation: from a scenario and its agents to a report."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rmgym.agents.agent_set import AgentSet
from rmgym.core import (
    FIRST_TRAINING_SEED,
    Agent,
    ControlTable,
    HasInstances,
    NotApplicableError,
    StaleReadError,
    Task,
    error_context,
    limits,
    whole_number,
)
from rmgym.evaluation.asking import quick_controls
from rmgym.evaluation.batches import Outcomes, instance_numbers, play
from rmgym.evaluation.caveats import caveats, leaks, was_trained_on
from rmgym.evaluation.expectations import Expectations, expectations, known_bounds, optimal_label
from rmgym.evaluation.loops import may_remember, replay_of
from rmgym.evaluation.tracing import profile
from rmgym.reports.report import Report
from rmgym.reports.result import Result
from rmgym.reports.verdict import named_baselines
from rmgym.scenarios import Scenario
from rmgym.system import (
    MAX_WORKERS,
    WARNING,
    Update,
    log_warning,
    one_torch_thread,
    package_versions,
)
from rmgym.system import progress as show_progress
from rmgym.wrapping.judging import StackPlay

_EPISODES = 1000
# In resources × products × episodes. With fewer, threads would mostly wait for each other's Python.
_WORTH_THREADS = 2_000_000


@dataclass(frozen=True)
class EvaluationSettings:
    """Which episodes to play, checked before any work starts."""

    episodes: int | None
    seed: int
    workers: int
    #: Whether to keep decisions and find where regret arose, which can be most of the work.
    split_regret: bool = True
    #: How many baselines may play at once in this process, where that pays.
    threads: int = 1

    def __post_init__(self) -> None:
        if self.episodes is not None:
            whole_number("episodes", self.episodes, 1, limits.EPISODES)
        whole_number("seed", self.seed, 0, FIRST_TRAINING_SEED - 1)
        whole_number("workers", self.workers, 1, MAX_WORKERS)

    def count_for(self, scenario: Scenario) -> int:
        """To play an episode of the data twice would only make the intervals falsely narrow."""
        if (names := scenario.episode_names) is not None:
            return len(names[: self.episodes])
        return int(self.episodes or _usual_episodes(scenario.task))

    def run(
        self, scenario: Scenario, agent_set: AgentSet, progress: bool, exact: bool | None = None
    ) -> Report:
        agents = agent_set.agents
        has_learner = agent_set.baselines != list(agents)
        scenario = scenario.for_evaluation(has_learner, agent_set.trained_until)
        if any(was_trained_on(agent, scenario.task) for agent in agents.values()):
            scenario = scenario.in_part("test")
        task = scenario.task
        names = scenario.episode_names
        count = self.count_for(scenario)
        for note in task.notes:
            if note.startswith(WARNING):
                log_warning(note.removeprefix(WARNING))
        with show_progress("evaluating", progress) as update, one_torch_thread():
            in_stack = StackPlay(agent_set.stack, task, int(self.seed), count, update)
            outcomes = self._play(task, agent_set, in_stack, count, update)
            expected = expectations(task, agents, in_stack.altered, exact)
            controls = {}
            if self.split_regret and exact is not False:
                worth = dict(zip(agents, outcomes.value.mean(axis=1).tolist(), strict=True))
                labels = [label for label in agents if label not in in_stack.replays]
                labels.sort(key=lambda x: (x in agent_set.baselines, x != "dp", -worth[x]))
                controls = quick_controls(task, int(self.seed), agents, labels)

        numbers = instance_numbers(task, int(self.seed), count)
        warnings = in_stack.warnings + leaks(scenario, numbers, agents)
        for warning in warnings:
            log_warning(warning)
        notes = [f"{WARNING}{warning}" for warning in agent_set.warnings + warnings]
        notes += task.notes
        if names is not None and count < len(names):
            notes.append(f"Only the first {count:,} of those {len(names):,} episodes were played")
        notes += in_stack.notes + caveats(scenario, agents, outcomes.caveats) + expected.notes
        is_named_so = agent_set.baselines == named_baselines(agents)
        return Report(
            name=scenario.name,
            scenario=scenario.to_dict(),
            files=scenario.files,
            seed=int(self.seed),
            hindsight=outcomes.hindsight,
            episode_names=names and names[:count],
            results=self._results(agents, outcomes, expected, controls),
            frame=outcomes.frame,
            exact_hindsight=expected.hindsight,
            hindsight_is_bound=task.hindsight_is_bound,
            bounds=known_bounds(task, agents),
            left_out=agent_set.left_out,
            notes=notes,
            versions=package_versions(),
            baseline_labels=None if is_named_so else agent_set.baselines,
            requests=outcomes.requests if self.split_regret else None,
            hindsight_is_loose=task.hindsight_is_loose,
            optimal_label=optimal_label(task, agents),
            instances=list(map(task.name_of, numbers.tolist()))
            if isinstance(task, HasInstances)
            else None,
        )

    def _play(
        self,
        task: Task,
        agent_set: AgentSet,
        in_stack: StackPlay,
        episodes: int,
        update: Update,
    ) -> Outcomes:
        """Play in batches, after those agents that must play in the user's own environment."""
        agents = agent_set.agents
        in_stack.play_those_that_need_it(agents, agent_set.timing)
        seed = int(self.seed)
        workers = int(self.workers)
        for label, agent in agents.items():
            if may_remember(agent) and label not in in_stack.replays:
                with agent_set.timing(label):
                    try:
                        with error_context(label):
                            advance = partial(_labelled, update, label)
                            replay = replay_of(task, agent, seed, episodes, workers, advance)
                        in_stack.replays[label] = replay
                    except StaleReadError as error:
                        error.label = label
                        in_stack.play_reader(error, agents)
        is_large = np.size(getattr(task.problem, "usage", 0)) * episodes >= _WORTH_THREADS
        threads = self.threads if is_large and agent_set.baselines == [*agents] else 1
        while True:
            players = agents | in_stack.replays
            try:
                outcomes = play(
                    task,
                    players,
                    seed,
                    episodes,
                    workers,
                    update,
                    split_regret=self.split_regret,
                    threads=threads,
                )
            except StaleReadError as error:
                in_stack.play_reader(error, agents)
            except NotApplicableError as refusal:
                agent_set.leave_out(refusal)
            else:
                in_stack.require_same(dict(zip(players, outcomes.value, strict=True)))
                for label, seconds in zip(players, outcomes.seconds.tolist(), strict=True):
                    agent_set.seconds[label] += seconds
                return outcomes

    def _results(
        self,
        agents: dict[str, Agent],
        outcomes: Outcomes,
        expected: Expectations,
        controls: dict[str, ControlTable],
    ) -> dict[str, Result]:
        kinds = outcomes.loss_kinds if self.split_regret else ()
        return {
            label: Result(
                knows=agent.knows,
                value=outcomes.value[row],
                regret=outcomes.hindsight - outcomes.value[row],
                regret_from=dict(zip(kinds, outcomes.losses[row], strict=False)),
                exact_value=expected.values.get(label),
                exact_regret=expected.regret(label),
                limits=agent.limits(),
                outcomes=outcomes.details[row],
                profile=outcomes.frame and profile(outcomes.frame, outcomes.traces[row]),
                accepted=outcomes.decisions[row]
                if self.split_regret and outcomes.requests
                else None,
                controls=controls.get(label),
            )
            for row, (label, agent) in enumerate(agents.items())
        }


def _usual_episodes(task: Task) -> int:
    """Each instance of a small set gets as many as the others."""
    count = task.count if isinstance(task, HasInstances) else None
    return _EPISODES + -_EPISODES % count if count and count <= _EPISODES else _EPISODES


def _labelled(update: Update, label: str, share: float) -> None:
    update(share, label)
