"""Running one cell of a sweep: train its agent if it learns, and then evaluate it.

A cell is one combination of scenario, agent and seed. `Cell` names it, `Job` holds its inputs, and
`Outcome` holds its result. A `fit` function is a user's own training code: it takes a scenario and
a seed, and returns an agent, or yields (steps, agent) as it trains.

A `Summary` holds only what the leaderboard needs of a report. It cuts the episodes into ten
consecutive *blocks*, and keeps each block's mean.
"""

import importlib
import json
import os
import pickle
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import TypeAdapter

from rmgym.agents import AgentSet, ObservationAgent, Run, files_of, saved_at
from rmgym.core import (
    OTHER_SPACES,
    Agent,
    Floats,
    InputError,
    NotApplicableError,
    Origin,
    StrDict,
    block_means,
    whole_number,
)
from rmgym.evaluation import EvaluationSettings, evaluate_once
from rmgym.reports import Report
from rmgym.runs.algorithm import seed_for_training
from rmgym.runs.folder import RECORD
from rmgym.scenarios import Scenario
from rmgym.sweeps.entries import BASELINES, Entry
from rmgym.sweeps.identity import pickled, this_rmgym
from rmgym.system import (
    WARNING,
    Terminated,
    keeping_process_state,
    own_modules_by_value,
    seed_global_generators,
)
from rmgym.training import train

#: What a `fit` function returned, in the folder of its run.
FITTED = "agent.pkl"

_BLOCKS = 10

# Training seeds the process's own generators, so the threads of a Dask worker must take turns.
_ONE_AT_A_TIME = threading.Lock()


class Cell(NamedTuple):
    """One scenario, agent and seed."""

    scenario: str
    #: The cell's track: the group of scenarios within which agents are ranked.
    family: str
    agent: str
    seed: int
    #: Its file's name, which changes with anything that would change its result.
    stem: str


class Job(NamedTuple):
    """All that it takes to run a cell."""

    scenario: Scenario
    entry: Entry
    #: The seed of training, and that of the episodes.
    seed: int
    episode_seed: int
    episodes: int | None
    #: What "baselines" stands for, where the suite fixes that.
    baselines: list[str] | None = None
    #: If a `fit` function trained on another scenario (`train_on`), a record of that scenario, so
    #: that its agent is shown the same kind of observation here.
    fitted_on: Origin | None = None


class Played(NamedTuple):
    """One agent's results on one scenario and seed."""

    knows: str
    #: The mean regret in each block of episodes, or of instances.
    regrets: list[float]
    exact_value: float | None
    exact_regret: float | None
    #: Its time for an episode, with that episode's share of setting up.
    seconds: float | None
    #: Like `regrets`, but with luck taken out. None if luck was not measured.
    less_luck: list[float] | None = None


class Summary(NamedTuple):
    """A report, cut down to the means of ten blocks of its episodes."""

    agents: dict[str, Played]
    #: The mean hindsight value in each block.
    hindsight: list[float]
    hindsight_is_bound: bool
    bounds: dict[str, float]
    #: Whether its episodes are cut from data, and so are the same on every seed.
    is_on_data: bool
    #: What the report says of the data or of an agent, and its warnings.
    notes: list[str]
    #: The names of its instances, which other seeds may play too.
    instances: list[str] = []
    hindsight_less_luck: list[float] | None = None


class Curve(NamedTuple):
    """A learning curve: the regret of a training's checkpoints, on what it trained on."""

    steps: list[int]
    regrets: list[float]
    #: The regret there of the checkpoint that the cell judges. None if the cell plays another
    #: problem than training did, as under `train_on`, on data, or with a wrong forecast.
    judged: float | None


class Outcome(NamedTuple):
    """A cell's result. Exactly one of `summary`, `not_applicable` and `failure` is set."""

    summary: Summary | None = None
    not_applicable: str | None = None
    failure: str | None = None
    #: The whole report, as JSON. None if the result came with the package.
    report: str | None = None
    training_seconds: float | None = None
    #: The files of what it trained, by their path within the run's folder.
    run: dict[str, bytes] = {}
    #: The object that `fit` returned, if it did so in this process.
    fitted: Any = None
    curve: Curve | None = None

    def after(self, training: "Outcome") -> "Outcome":
        """Return this outcome with the time and the curve of a training on another scenario."""
        curve = training.curve and training.curve._replace(judged=None)
        return self._replace(training_seconds=training.training_seconds, curve=curve)


#: Checks the stored fields of an Outcome, and returns it.
read_outcome = TypeAdapter(Outcome).validate_python


def run_in_worker(cell: Cell, packed: bytes, version: str) -> tuple[Cell, Outcome]:
    """Run a pickled Job, unless the process that sent it has another rmgym."""
    from tqdm import tqdm

    # tqdm's own lock is a semaphore, and Python warns of a leak when a worker that has one ends.
    tqdm.set_lock(threading.RLock())
    if version != this_rmgym():
        why = f"a worker has {this_rmgym()}, and this machine has {version}; install one everywhere"
        return cell, Outcome(failure=why)
    return cell, run_job(packed)._replace(fitted=None)


def run_job(job: Job | bytes) -> Outcome:
    """Run a cell. Its errors become its outcome, so that it cannot stop the others."""
    try:
        with _ONE_AT_A_TIME, keeping_process_state(), tempfile.TemporaryDirectory() as folder:
            try:
                return _outcome(pickle.loads(job) if isinstance(job, bytes) else job, Path(folder))
            except NotApplicableError as refusal:
                return Outcome(not_applicable=str(refusal).replace(f"{folder}: ", ""))
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return Outcome(failure=f"{kind}{error}")


def _outcome(job: Job, folder: Path) -> Outcome:
    scenario = job.scenario.apart()
    job = job._replace(scenario=scenario)
    entry = job.entry
    if entry.observation not in (None, scenario.task.problem.observation):
        raise NotApplicableError(f'the scenario has no "{entry.observation}" observation')
    if entry.fits:
        with suppress(ImportError):  # it must be loaded to be seeded
            importlib.import_module("torch")
    agent = _unpacked(entry, folder) if entry.files else entry.agent
    seed_global_generators(seed_for_training(job.seed))  # or draws would depend on earlier cells

    start = time.perf_counter()
    curve = None
    seconds_judging = 0.0
    if entry.method:
        algo, kwargs, _ = entry.method
        agent = train(
            scenario,
            algo,
            None,
            job.seed,
            folder,
            algo_kwargs=kwargs,
            evaluate=False,
            progress=False,
        )
    elif entry.fits:
        agent = agent(scenario.for_training(), seed_for_training(job.seed))
        if isinstance(agent, Iterator):
            agent, curve, seconds_judging = _through_checkpoints(agent, job)
    seconds = time.perf_counter() - start - seconds_judging if entry.trains else None
    run = _files_of(agent, entry) if entry.trains else {}
    if RECORD in run and not curve:
        curve = _curve_of(json.loads(run[RECORD]))
    if curve and scenario.for_training() is not scenario:
        curve = curve._replace(judged=None)

    agents = None if entry.label == BASELINES else {entry.label: agent}
    stack = scenario.stack() if entry.is_own_code or entry.trains or entry.files else None
    try:
        agent_set = AgentSet(scenario.task.problem, agents, stack, job.baselines)
    except NotApplicableError as refusal:
        if entry.fits and OTHER_SPACES in str(refusal):  # it was fitted here, so it lost a wrapper
            raise InputError(refusal) from None
        raise
    if job.fitted_on:
        _show_as_fitted(agent_set.agents[entry.label], job.fitted_on)
    # `span` is the (start, end) of the data from which the evaluation's episodes are cut.
    if (span := scenario.data_span) and agent_set.trained_until > span[0]:
        raise NotApplicableError("it was trained on data that runs into the sweep's episodes")
    settings = EvaluationSettings(job.episodes, job.episode_seed, split_regret=False)
    report = evaluate_once(scenario, agent_set, settings)
    if entry.trains and not run:
        report.notes.append(f"{entry.label} was not saved, since it cannot be pickled")
    if entry.fits and scenario.training_demand:
        report.notes.append(f"{entry.label} was trained on {scenario.training_demand}")
    summary = summary_of(report, agent_set.seconds)
    fitted = agent if entry.fits else None
    return Outcome(summary, None, None, report.to_json(), seconds, run, fitted, curve)


def summary_of(report: Report, seconds: dict[str, float]) -> Summary:
    """Return a report's Summary. `seconds` has each agent's time for all the episodes."""

    def blocks(sample: Floats) -> list[float]:
        return [float(f"{x:.12g}") for x in block_means(report.replicates(sample), _BLOCKS)]

    has_luck = report.hindsight_luck is not None
    agents = {
        label: Played(
            result.knows,
            blocks(result.regret),
            result.exact_value,
            result.exact_regret,
            seconds[label] / len(result.regret) if label in seconds else None,
            blocks(report.regret_less_luck(label)) if has_luck else None,
        )
        for label, result in report.results.items()
    }
    notes = [note for note in report.notes if "with luck left in" not in note]
    starts = *(f"{agent} " for agent in report), WARNING
    return Summary(
        agents,
        blocks(report.hindsight),
        report.hindsight_is_bound,
        report.bounds,
        bool(report.episode_names),
        [note for note in notes if report.episode_names or note.startswith(starts)],
        report.instance_names,
        blocks(report.hindsight_less_luck) if has_luck else None,
    )


def _through_checkpoints(checkpoints: Iterator[Any], job: Job) -> tuple[Any, Curve, float]:
    """Play each checkpoint that a `fit` yields. Return the last, the curve, and the time of play.

    Each is played at once, since training may go on to change it.
    """
    scenario = job.scenario.for_training()
    settings = EvaluationSettings(job.episodes, job.episode_seed, exact=False, split_regret=False)
    steps: list[int] = []
    regrets = []
    seconds = 0.0
    for pair in checkpoints:
        start = time.perf_counter()
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise InputError(f"fit should yield (steps, agent), not {type(pair).__name__}")
        steps.append(
            whole_number("the steps that fit yields", pair[0], max(steps, default=0), 10**15)
        )
        with keeping_process_state():
            report = evaluate_once(scenario, {"checkpoint": pair[1]}, settings)
        regrets.append(report.summary("checkpoint").regret.mean)
        seconds += time.perf_counter() - start
    if not steps:
        raise InputError("fit yielded no agent")
    return pair[1], Curve(steps, regrets, regrets[-1]), seconds


def _curve_of(record: StrDict) -> Curve:
    """Return the curve of a run, from the validations in its record."""
    regrets = {check["steps"]: check["validation"] for check in record["checks"]}
    return Curve([*regrets], [*regrets.values()], regrets[record["steps_kept"]])


def _show_as_fitted(agent: Agent, origin: Origin) -> None:
    """Give a function the observation that it was fitted on, or refuse it, as a run would be."""
    # A flat observation's columns mean other things on another kind of scenario.
    may_differ = origin.observation != agent.problem.observation or origin.observation == "flat"
    if may_differ and isinstance(agent, ObservationAgent) and not agent.plays_unwrapped:
        any_rows = origin.observation == "request" and origin.actions != "continuous"
        agent.observed = origin._replace(takes_any_rows=any_rows).shown(agent.problem)


def _unpacked(entry: Entry, folder: Path) -> Any:
    """Return the agent that an entry's files hold."""
    if FITTED in entry.files:  # a worker of this very sweep has just written it
        return pickle.loads(entry.files[FITTED])
    for name, content in entry.files.items():
        if "/" not in name:
            (folder / name).write_bytes(content)
    path = folder if RECORD in entry.files else folder / next(iter(entry.files))
    return Run(path, entry.label, entry.allowed)


def _files_of(trained: Any, entry: Entry) -> dict[str, bytes]:
    """Return the files to keep of what was trained, or none if it cannot be pickled."""
    if entry.method:
        paths = filter(Path.is_file, Path(trained).rglob("*"))
        return {path.relative_to(trained).as_posix(): path.read_bytes() for path in paths}
    if isinstance(trained, os.PathLike):
        return files_of(saved_at(Path(trained)))
    with suppress(Exception), own_modules_by_value(entry.module):
        return {FITTED: pickled(trained)}
    return {}
