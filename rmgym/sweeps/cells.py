"""One cell of a sweep. A job carries all that it needs, so a worker reads no user's file."""

import hashlib
import inspect
import pickle
import sys
import sysconfig
import tempfile
import threading
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from rmgym.agents.agent_set import AgentSet, archive_at, imported
from rmgym.agents.specs import checked_options, split_options
from rmgym.core.errors import InputError, NotApplicableError, error_context, unknown
from rmgym.core.registry import AGENTS
from rmgym.core.workers import Terminated
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.runs import folder as runs
from rmgym.runs.extra import require_extra
from rmgym.scenarios import Scenario
from rmgym.training import train, trainer
from rmgym.training.plans import is_learner, plan_for

#: Stands for all the built-in baselines that apply.
BASELINES = "baselines"

_FIT = "fit:"
# A user's training gets a seed of its own, far from those that it is judged on.
_SEEDS_APART = 1_000_003

# Training seeds the process's own generators, so a worker's threads must take turns.
_ONE_AT_A_TIME = threading.Lock()
_FIRST_DIGESTS: dict[int, tuple[Any, str]] = {}


class Cell(NamedTuple):
    scenario: str
    family: str
    agent: str
    seed: int
    #: Its file's name, which changes with anything that would change its result.
    stem: str


class Outcome(NamedTuple):
    """One of the first three is set."""

    report: str | None = None
    not_applicable: str | None = None
    failure: str | None = None
    #: The files of a run that the cell trained, by their path within it.
    run: dict[str, bytes] = {}


class SweepAgent(NamedTuple):
    spec: str
    #: A user's own code, or the files of a saved run or model, and a digest of either.
    code: Any = None
    files: dict[str, bytes] = {}
    digest: str = ""


def sweep_agent_for(spec: str, folder: Path) -> SweepAgent:
    name, options = split_options(spec.removeprefix(_FIT))
    if spec.startswith(_FIT) and ":" not in name:
        raise InputError(f"{spec}: write fit:module:function")
    if spec == BASELINES or name in AGENTS.built_in_names():
        return SweepAgent(spec)
    if name in AGENTS.names():
        return SweepAgent(spec, digest=_source_digest(AGENTS.load(name)))
    if is_learner(spec):
        require_extra()
        return SweepAgent(spec)
    for place in (folder / spec, Path(spec)):
        if runs.is_run(place):
            files = {name: (place / name).read_bytes() for name in (runs.RECORD, runs.MODEL)}
            return SweepAgent(spec, files=files, digest=_digest(*files.values()))
        if archive := archive_at(place):
            files = {runs.MODEL: archive.read_bytes()}
            return SweepAgent(spec, files=files, digest=_digest(*files.values()))
    if ":" not in name:
        raise unknown("agent", name, [*AGENTS.names(), BASELINES, "learner"])
    with error_context(name):
        code = imported(name)
    module = sys.modules[name.partition(":")[0].removesuffix(".py")]
    source = Path(getattr(module, "__file__", None) or "")
    if not source.is_relative_to(sysconfig.get_path("purelib")):
        cloudpickle.register_pickle_by_value(module)  # a worker will not have it installed
    digest = _source_digest(code, module)
    return SweepAgent(spec, partial(code, **options) if options else code, digest=digest)


def _source_digest(code: Any, module: ModuleType | None = None) -> str:
    """A file edited after its import is not the code that runs, so the first digest holds."""
    if id(code) not in _FIRST_DIGESTS:
        source = Path(getattr(module or inspect.getmodule(code), "__file__", None) or "")
        _FIRST_DIGESTS[id(code)] = code, _digest(source.read_bytes()) if source.is_file() else ""
    return _FIRST_DIGESTS[id(code)][1]


def object_digest(thing: object) -> str:
    """Return what changes with an object's attributes, or with the file of its class."""
    import joblib

    try:
        state = joblib.hash(thing)
    except (pickle.PicklingError, AttributeError):  # it holds a function with no importable name
        state = _digest(cloudpickle.dumps(thing))
    return f"{state}{_source_digest(type(thing))}"


def _digest(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()


class Job(NamedTuple):
    scenario: Scenario
    sweep_agent: SweepAgent
    seed: int
    episodes: int | None
    #: What "baselines" stands for, where a suite fixes that.
    baselines: list[str] | None = None
    #: The same with their options, in a suite that has tracks. That uses exact values too.
    rivals: list[str] | None = None

    def fingerprint(self) -> Any:
        """Return what decides the agent, beyond its name, and refuse a slip in its options."""
        name, options = split_options(self.sweep_agent.spec)
        if options and name in AGENTS.names():
            with error_context(name):
                checked_options(AGENTS.load(name, self.scenario.task.problem.variant), options)
        if not is_learner(self.sweep_agent.spec):
            return self.sweep_agent.digest
        try:
            return plan_for(self.scenario, self.sweep_agent.spec, self.seed).recipe.to_dict()
        except NotApplicableError:
            return None


def run_job(packed: bytes) -> Outcome:
    """Never raises, so that one cell cannot stop the others."""
    try:
        with _ONE_AT_A_TIME, tempfile.TemporaryDirectory() as folder:
            return _run(cloudpickle.loads(packed), Path(folder))
    except NotApplicableError as refusal:
        return Outcome(not_applicable=str(refusal))
    except Terminated:
        raise
    except (Exception, SystemExit) as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        return Outcome(failure=f"{kind}{error}")


def _run(job: Job, folder: Path) -> Outcome:
    scenario, (spec, code, files, _), trained = job.scenario, job.sweep_agent, {}
    agent = spec if code is None else code
    for name, content in files.items():
        (folder / name).write_bytes(content)
    if files:
        agent = folder if runs.RECORD in files else folder / runs.MODEL
    if is_learner(spec):
        train(scenario, spec, seed=job.seed, out=folder, evaluate=False, progress=False)
        paths = [path for path in folder.rglob("*") if path.is_file()]
        agent, trained = folder, {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths}
    elif spec.startswith(_FIT):
        agent = code(scenario.for_training(), (job.seed + 1) * _SEEDS_APART % trainer.MAX_SEED)
    agents = job.rivals if spec == BASELINES else {spec: agent}
    agent_set = AgentSet(scenario.task.problem, agents, among=job.baselines)
    settings = EvaluationSettings(job.episodes, job.seed, 1, split_regret=False)
    report = settings.run(scenario, agent_set, progress=False, exact=None if job.rivals else False)
    return Outcome(report.to_json(), run=trained)
