"""One cell of a sweep. A job carries all that it needs, so a worker reads no user's file."""

import importlib
import inspect
import pickle
import sys
import tempfile
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from rmgym.agents.agent_set import AgentSet, locate
from rmgym.agents.saved import files_of, is_saved
from rmgym.agents.specs import checked_options, split_options
from rmgym.core.agent import OTHER_SPACES
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.inputs.errors import InputError, NotApplicableError, error_context
from rmgym.runs import folder as runs
from rmgym.runs.algorithm import seed_for_training
from rmgym.runs.extra import require_training
from rmgym.scenarios import Scenario
from rmgym.sweeps import provenance
from rmgym.sweeps.packing import pickled
from rmgym.sweeps.provenance import digest_of
from rmgym.system.process import keeping_process_state, seed_global_generators
from rmgym.system.registry import AGENTS, ALGORITHMS
from rmgym.system.workers import Terminated
from rmgym.training import train
from rmgym.training.trainer import algorithm_named, plan_for

#: Stands for all the built-in baselines that apply.
BASELINES = "baselines"

_FIT = "fit:"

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
    #: What a user's own code has read.
    read: provenance.Files | None = None


class SweepAgent(NamedTuple):
    spec: str
    #: A user's own code, or the files of a saved run or model, and a digest of either.
    code: Any = None
    files: dict[str, bytes] = {}
    digest: str = ""
    #: For code that is not rmgym's: its module, its package's folder, and what it has read so far.
    module: str = ""
    package: Path | None = None
    read: provenance.Files | None = None

    @property
    def is_algorithm(self) -> bool:
        return split_options(self.spec)[0] not in AGENTS.names() and bool(
            algorithm_named(self.spec)
        )

    @property
    def trains(self) -> bool:
        return self.is_algorithm or self.spec.startswith(_FIT)


def sweep_agent_for(spec: str, folder: Path) -> SweepAgent:
    """A path is looked for in the plan's `folder` first."""
    given, plain = spec.removeprefix(_FIT), SweepAgent(spec)
    name, options = split_options(given)
    if spec.startswith(_FIT) and ":" not in name:
        raise InputError(f"{spec}: write fit:module:function")
    registry = AGENTS
    if plain.is_algorithm:
        require_training()
        registry, name = ALGORITHMS, str(algorithm_named(spec))
    if spec == BASELINES or name in registry.built_in_names():
        return plain
    with provenance.watching_imports():
        if is_registered := name in registry.names():
            code, module_name = registry.load(name), registry.module_of(name)
        else:
            place = folder / given if is_saved(folder / given) else given
            label, code, options = locate(place, [BASELINES, *ALGORITHMS.names()])
            module_name = name.partition(":")[0].removesuffix(".py")
    if isinstance(code, Path):
        with error_context(label):
            files = files_of(code)
        return SweepAgent(spec, files=files, digest=digest_of(*files.values()))
    module, top = sys.modules[module_name], sys.modules[module_name.partition(".")[0]]
    return SweepAgent(
        spec,
        None if is_registered else partial(code, **options) if options else code,
        digest=_source_digest(code, module) or _state_digest(code),  # a notebook has no file
        module=module_name,
        package=next(map(Path, getattr(top, "__path__", ())), None),
        read=provenance.files_behind(module, options.values()),
    )


def _source_digest(code: Any, module: ModuleType | None = None) -> str:
    """A file edited after its import is not the code that runs, so the first digest holds."""
    if id(code) not in _FIRST_DIGESTS:
        source = Path(getattr(module or inspect.getmodule(code), "__file__", None) or "")
        _FIRST_DIGESTS[id(code)] = code, digest_of(source.read_bytes()) if source.is_file() else ""
    return _FIRST_DIGESTS[id(code)][1]


def _state_digest(code: Any) -> str:
    with suppress(Exception):  # its cells then fail, and say why
        return digest_of(pickled(code))
    return ""


def object_digest(thing: object) -> str:
    """Return what changes with an object's attributes, or with the file of its class."""
    import joblib

    try:
        state = joblib.hash(thing)
    except (pickle.PicklingError, AttributeError):  # it holds a function with no importable name
        state = digest_of(cloudpickle.dumps(thing))
    return f"{state}{_source_digest(type(thing))}"


class Job(NamedTuple):
    scenario: Scenario
    sweep_agent: SweepAgent
    seed: int
    episodes: int | None
    #: What "baselines" stands for, where a suite fixes that.
    baselines: list[str] | None = None
    #: A track uses exact values too.
    is_in_track: bool = False

    def packed(self) -> bytes:
        own = self.sweep_agent
        return pickled(self, own.module if own.code is not None else None)

    def fingerprint(self) -> Any:
        """Return what decides the agent, beyond its name, and refuse a slip in its options."""
        name, options = split_options(self.sweep_agent.spec)
        if options and name in AGENTS.names():
            with error_context(name):
                checked_options(AGENTS.load(name, self.scenario.task.problem.variant), options)
        if not (own := self.sweep_agent).is_algorithm:
            return own.digest
        try:
            settings = plan_for(self.scenario, own.spec, self.seed).settings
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
    scenario, spec, files = job.scenario, job.sweep_agent.spec, job.sweep_agent.files
    agent: Any = spec if job.sweep_agent.code is None else job.sweep_agent.code
    for name, content in files.items():
        (folder / name).write_bytes(content)
    if files:
        agent = folder if runs.RECORD in files else folder / next(iter(files))
    own_seed = seed_for_training(job.seed)
    if spec.startswith(_FIT):
        with suppress(ImportError):  # it must be loaded to be seeded
            importlib.import_module("torch")
    seed_global_generators(own_seed)  # so that a user's draws do not depend on the cells before
    trained, is_fitted = {}, False
    try:
        if job.sweep_agent.is_algorithm:
            train(scenario, spec, seed=job.seed, out=folder, evaluate=False, progress=False)
            paths = [path for path in folder.rglob("*") if path.is_file()]
            agent, trained = (
                folder,
                {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths},
            )
        elif spec.startswith(_FIT):
            agent, is_fitted = agent(scenario.for_training(), own_seed), True
        agents = None if spec == BASELINES else {spec: agent}
        agent_set = AgentSet(scenario.task.problem, agents, among=job.baselines)
        settings = EvaluationSettings(job.episodes, job.seed, 1, split_regret=False)
        report = settings.run(scenario, agent_set, False, exact=None if job.is_in_track else False)
    except NotApplicableError as refusal:
        why = str(refusal).replace(str(folder), spec)
        # A model that was just trained on this scenario applies to it, so it has lost a wrapper.
        is_lost = is_fitted and OTHER_SPACES in why
        return Outcome(failure=why) if is_lost else Outcome(not_applicable=why)
    return Outcome(report.to_json(), run=trained)
