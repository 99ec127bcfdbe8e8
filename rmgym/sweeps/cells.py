"""One cell of a sweep. A job carries all that it needs, so a worker reads no user's file."""

import importlib
import os
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from rmgym.agents.agent_set import AgentSet
from rmgym.agents.saved import Run, files_of, saved_at
from rmgym.agents.specs import checked_options, split_options
from rmgym.core import EVALUATION_SEED, OTHER_SPACES, InputError, NotApplicableError, error_context
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.runs import folder as runs
from rmgym.runs.algorithm import seed_for_training
from rmgym.scenarios import Scenario
from rmgym.sweeps import provenance
from rmgym.sweeps.entries import BASELINES, SweepAgent
from rmgym.sweeps.packing import pickled
from rmgym.system import AGENTS, Terminated, keeping_process_state, seed_global_generators
from rmgym.training import train
from rmgym.training.trainer import plan_for

#: What a `fit` function returned, in the folder of its run.
FITTED = "agent.pkl"

# Training seeds the process's own generators, so a worker's threads must take turns.
_ONE_AT_A_TIME = threading.Lock()


class Cell(NamedTuple):
    scenario: str
    family: str
    agent: str
    seed: int
    #: Its file's name, which changes with anything that would change its result.
    stem: str


class Outcome(NamedTuple):
    """One of the first three is set, or else `summary` alone."""

    report: str | None = None
    not_applicable: str | None = None
    failure: str | None = None
    #: The files of a run that the cell trained, by their path within it.
    run: dict[str, bytes] = {}
    #: What a user's own code has read.
    read: provenance.Files | None = None
    #: How long it trained.
    seconds: float | None = None
    #: How long each agent of the report took to set up and to play.
    playing: dict[str, float] = {}
    #: The rivals' results, as they are shipped.
    summary: str | None = None


class Job(NamedTuple):
    scenario: Scenario
    sweep_agent: SweepAgent
    seed: int
    episodes: int | None
    #: What "baselines" stands for, where a suite fixes that.
    baselines: list[str] | None = None
    #: A track uses exact values too.
    is_in_track: bool = False
    #: The seconds that its agent's training took, if that was on another scenario.
    trained_for: float | None = None

    @property
    def episode_seed(self) -> int:
        """A suite has seeds of its own. Those that a user types are moved away from training's."""
        return self.seed if self.is_in_track else EVALUATION_SEED + self.seed

    def packed(self) -> bytes:
        own = self.sweep_agent
        return pickled(self, own.module if own.code is not None or own.allowed else None)

    def fingerprint(self) -> Any:
        """Return what decides the agent, beyond its name, and refuse a slip in its options."""
        name, options = split_options(self.sweep_agent.spec)
        if options and name in AGENTS.names():
            with error_context(name):
                checked_options(AGENTS.load(name, self.scenario.task.problem.variant), options)
        if (own := self.sweep_agent).method is None:
            return own.digest
        try:
            settings = plan_for(own.train_on or self.scenario, own.method, self.seed).settings
        except NotApplicableError:
            return None
        return [settings, own.digest] if own.digest else settings


def run_job(packed: bytes) -> Outcome:
    """Never raises, so that one cell cannot stop the others."""
    try:
        with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
            job = cloudpickle.loads(packed)
            if (own := job.sweep_agent).read is None:
                return _outcome(job, Path(folder))
            with provenance.watching_cell(
                f"{own.spec}{own.digest}{own.read}", own.package
            ) as opened:
                outcome = _outcome(job, Path(folder))
            return outcome._replace(read=own.read | opened)
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return Outcome(failure=f"{kind}{error}")


@keeping_process_state()
def _outcome(job: Job, folder: Path) -> Outcome:
    scenario = job.scenario
    own = job.sweep_agent
    own_seed = seed_for_training(job.seed)
    trained = {}
    seconds = job.trained_for
    is_fitted = False
    if own.fits:
        with suppress(ImportError):  # it must be loaded to be seeded
            importlib.import_module("torch")
    given: Any = own.spec if own.code is None else own.code
    agent = _saved(own, folder) if own.files else given
    seed_global_generators(own_seed)  # so that a user's draws do not depend on the cells before
    try:
        if own.trains and not own.files:
            start = time.perf_counter()
            if own.method is None:
                agent = agent(scenario.for_training(), own_seed)
                is_fitted = True
            else:
                algo, kwargs, _ = own.method
                quietly: Any = {"evaluate": False, "progress": False, "algo_kwargs": kwargs}
                agent = train(scenario, algo, seed=job.seed, out=folder, **quietly)
            seconds = time.perf_counter() - start
            trained = _files_of_trained(agent, own)
        agents = None if own.spec == BASELINES else {own.label: agent}
        agent_set = AgentSet(scenario.task.problem, agents, among=job.baselines)
        span = scenario.data_span
        if span and agent_set.trained_until > span[0]:
            raise NotApplicableError("it was trained on data that runs into the sweep's episodes")
        settings = EvaluationSettings(job.episodes, job.episode_seed, 1, split_regret=False)
        report = settings.run(scenario, agent_set, False, exact=None if job.is_in_track else False)
    except NotApplicableError as refusal:
        why = str(refusal).replace(str(folder), own.label)
        # A model that was just trained on this scenario applies to it, so it has lost a wrapper.
        is_lost = is_fitted and OTHER_SPACES in why
        return Outcome(failure=why) if is_lost else Outcome(not_applicable=why)
    if is_fitted and not trained:
        report.notes.append(f"{own.label} was not saved, since it cannot be pickled")
    return Outcome(report.to_json(), run=trained, seconds=seconds, playing=dict(agent_set.seconds))


def _saved(own: SweepAgent, folder: Path) -> Any:
    if FITTED in own.files:
        return cloudpickle.loads(own.files[FITTED])
    for name, content in own.files.items():
        (folder / name).write_bytes(content)
    path = folder if runs.RECORD in own.files else folder / next(iter(own.files))
    return Run(path, own.label, own.allowed)


def _files_of_trained(agent: Any, own: SweepAgent) -> dict[str, bytes]:
    if isinstance(agent, os.PathLike) and own.method is None:
        return files_of(saved_at(Path(agent)))
    if own.method is not None:
        paths = [path for path in Path(agent).rglob("*") if path.is_file()]
        return {path.relative_to(agent).as_posix(): path.read_bytes() for path in paths}
    with suppress(Exception):
        return {FITTED: pickled(agent, own.module)}
    return {}
