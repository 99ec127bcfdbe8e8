"""Reading a sweep's plan, and working out its cells.

A plan lists scenarios, agents and seeds. A cell is one combination of the three. A suite is a
built-in plan, which also groups its scenarios into tracks and fixes the rivals: the tuned baselines
that a user's agents are compared with.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from rmgym.agents import checked_options, normaliser_count, split_options
from rmgym.core import (
    EVALUATION_SEED,
    Count,
    FilePath,
    InputError,
    NotApplicableError,
    Params,
    Row,
    StrDict,
    Whole,
    error_context,
    limits,
    unknown,
)
from rmgym.reports import named_baselines
from rmgym.runs.algorithm import MAX_SEED
from rmgym.scenarios import Scenario, built_in_scenarios, load_scenario
from rmgym.scenarios.files import rebased
from rmgym.scenarios.suite import SUITES, Place, Suite, load_suite
from rmgym.sweeps.cells import Cell, Job, Outcome
from rmgym.sweeps.entries import BASELINES, Entry, entry_for, labelled
from rmgym.sweeps.identity import digest_of, object_digest, this_rmgym
from rmgym.sweeps.scores import EACH_SCENARIO, Rules
from rmgym.sweeps.store import LEARNED, shipped
from rmgym.system import AGENTS, parse_toml, read_text
from rmgym.training.trainer import plan_for

_MAX_CELLS = 100_000
_CHECKPOINT_EPISODES = 100


def _by_label(given: Any) -> Any:
    """Label a list of scenarios by their names, or else by their places in it."""
    if not isinstance(given, list):
        return given
    scenarios = {
        Path(each).stem if isinstance(each, str | Path) else f"scenario {place}": each
        for place, each in enumerate(given, 1)
    }
    if len(scenarios) < len(given):
        raise InputError("has two of one name; give a table from labels to scenarios")
    return scenarios


class _Keys(Params):
    """What a plan's file or dict holds."""

    scenarios: Annotated[StrDict, BeforeValidator(_by_label), Field(min_length=1)]
    #: Its entries may be any objects, so they are taken out before the rest is checked.
    agents: None = None
    seeds: Row[Annotated[Whole, Field(le=MAX_SEED)]] = [0]
    episodes: Annotated[Count, Field(le=limits.EPISODES)] | None = None


class Plan(NamedTuple):
    """A sweep's work, with every scenario and agent checked."""

    name: str
    jobs: dict[Cell, Job]
    #: For each cell whose entry has `train_on`: the cell that trains it, which is in no table.
    trainings: dict[Cell, tuple[Cell, Job]]
    #: The outcomes that came with rmgym. Those of `rules.references` have no job.
    shipped: dict[Cell, Outcome]
    rules: Rules


def load_plan(
    source: FilePath | Mapping[str, Any],
    changes: Mapping[str, Any],
    track: str | list[str] | None = None,
    data: FilePath | None = None,
) -> Plan:
    """Return the plan of a dict, a file or a suite. A slip in it is refused before any work."""
    tracks = [track] if isinstance(track, str) else list(track or ())
    if isinstance(source, Mapping):
        return _plan("sweep", Suite(dict(source)).playable(tracks, data), changes, Path())
    if source not in SUITES and not Path(source).is_file():
        if str(source).startswith(("suite-v1", "suite-v2")):
            raise InputError(
                f"{source} is withdrawn, as its rivals are too weak to claim a win from; use"
                " suite-v3, or suite-v3-quick. A stored sweep of it still opens"
            )
        raise unknown("sweep file or suite", str(source), SUITES)
    with error_context(source):
        if source not in SUITES:
            path = Path(source)
            suite = Suite(parse_toml(read_text(path))).playable(tracks, data)
            return _plan(path.stem, suite, changes, path.parent)
        if "scenarios" in changes:
            raise InputError("has tracks and tuned rivals, so its scenarios cannot be replaced")
        # A suite on other episodes is no longer that suite.
        name = f"{source}-changed" if changes.keys() - {"agents"} else str(source)
        suite = load_suite(str(source)).playable(tracks, data)
        return _plan(name, suite, changes, Path(__file__).parent)


def _plan(name: str, suite: Suite, changes: Mapping[str, Any], folder: Path) -> Plan:
    content = suite.content | dict(changes)
    agents = labelled(content.pop("agents", [BASELINES]))
    keys = _Keys.parse(content)
    if suite.places:
        agents = {BASELINES: BASELINES} | agents
    elif BASELINES not in agents:
        agents.setdefault("random", "random")  # scores are measured from it
    seeds = dict.fromkeys(keys.seeds)
    limits.require_at_most(len(keys.scenarios) * len(agents) * len(seeds), _MAX_CELLS, "cells")
    for label in named_baselines(x for x, given in agents.items() if given != x):
        raise InputError(f"the label {label} is a baseline's name; choose another")
    load = partial(_scenario, folder=folder)
    entries = [entry_for(label, given, folder, load) for label, given in agents.items()]

    places = {label: suite.places.get(label, Place()) for label in keys.scenarios}
    references = [label for label in LEARNED if suite.places and label not in agents]
    rules = Rules(
        verdicts=0,
        optimal={label: place.optimal for label, place in places.items() if place.optimal},
        published={label: place.published for label, place in places.items() if place.published},
        trained_on={},
        notes=suite.notes,
        rivals=[BASELINES, *([] if suite.places else named_baselines(agents))],
        references=references,
        optima={label: place.optimum for label, place in places.items() if place.optimum},
        has_own_seeds=bool(suite.places),
    )
    plan = Plan(name, {}, {}, {}, rules)
    trainings = {}
    load_once = cache(load)  # many of the suite's places train on the same scenario
    for label, place in places.items():
        with error_context(label):
            scenario = load(keys.scenarios[label]).for_evaluation(has_learner=True)
            scenario = scenario.in_part("test" if any(each.trains for each in entries) else "all")
        track = place.track or scenario.task.family
        episodes = keys.episodes if "episodes" in changes else place.episodes or keys.episodes
        digest = _digest(scenario)
        own_seeds = {seed: (place.first_seed + seed) % (MAX_SEED + 1) for seed in seeds}
        for entry in [*entries, *map(Entry, references)]:
            agent = entry.label
            known = {}
            if place.track and agents.get(agent, agent) == agent:
                known = {k: shipped(agent, label, x, episodes) for k, x in own_seeds.items()}
            if agent in references and not all(each and each.summary for each in known.values()):
                continue
            with error_context(label):
                shown = entry.shown(scenario)
            train_on = entry.train_on
            if entry.trains or any(each and each.training_seconds for each in known.values()):
                if train_on is None and place.train_on:
                    train_on = load_once(place.train_on)
                where = getattr(train_on, "name", EACH_SCENARIO)
                rules.trained_on.setdefault(track, {})[agent] = where
            for seed, own_seed in own_seeds.items():
                # The suite has seeds of its own. A user's are moved away from training's.
                episode_seed = own_seed if place.track else EVALUATION_SEED + own_seed
                job = Job(shown, entry, own_seed, episode_seed, episodes, place.baselines)
                if entry.trains and isinstance(train_on, Scenario):
                    if (key := (agent, seed, id(train_on))) not in trainings:
                        trainings[key] = _training(entry, train_on, seed)
                    cell = _cell(label, track, seed, job, digest + trainings[key][0].stem)
                    plan.trainings[cell] = trainings[key]
                else:
                    cell = _cell(label, track, seed, job, digest)
                if agent not in references:
                    plan.jobs[cell] = job
                if outcome := known.get(seed):
                    plan.shipped[cell] = outcome
    tracks = {place.track for place in suite.places.values()} or {x.family for x in plan.jobs}
    return plan._replace(rules=rules._replace(verdicts=len(tracks)))


def _training(entry: Entry, scenario: Scenario, seed: int) -> tuple[Cell, Job]:
    """Return the cell that trains an entry for other scenarios to play."""
    for wrapper in scenario.wrappers:
        if normaliser_count(wrapper) and getattr(wrapper, "update_running_mean", True):
            raise InputError(
                f"{entry.label}: train_on would lose what its {type(wrapper).__name__} learns in"
                " training; set that wrapper's update_running_mean to False, or leave out train_on"
            )
    # As in any cell, the agent is played only on data that it has not trained on.
    scenario = scenario.for_evaluation(has_learner=True)
    # It is run for the agent that it trains, so only a `fit`'s checkpoints need many episodes.
    episodes = _CHECKPOINT_EPISODES if entry.fits else 1
    job = Job(entry.shown(scenario), entry, seed, EVALUATION_SEED + seed, episodes)
    return _cell(scenario.name, "", seed, job, _digest(scenario)), job


def _cell(label: str, track: str, seed: int, job: Job, scenario_digest: str) -> Cell:
    """Check a job's options, and return its cell, named by a hash of all the job's inputs."""
    entry = job.entry
    name, options = split_options(entry.agent) if isinstance(entry.agent, str) else ("", {})
    if options:
        with error_context(name):
            checked_options(AGENTS.load(name, job.scenario.task.problem.variant), options)
    if entry.method:
        with suppress(NotApplicableError):  # its cell will say so
            plan_for(job.scenario, entry.method, job.seed)
    # job[2:] is every field after the scenario and the entry, which their digests stand for.
    inputs = this_rmgym(), scenario_digest, entry.label, entry.digest, job[2:]
    # Make the labels safe in a file name: ASCII letters, digits and _, with dashes for the rest.
    words = "-".join(re.sub(r"\W+", "-", word, flags=re.A)[:30] for word in (label, entry.label))
    stem = f"{words}-{seed}-{digest_of(json.dumps(inputs).encode())[:12]}".lstrip("-")
    return Cell(label, track, entry.label, seed, stem)


def runs_own_code(job: Job) -> bool:
    """Return whether a cell rests on a user's code: its agent's, or that of a scenario."""
    scenarios = job.scenario, job.entry.train_on
    return job.entry.is_own_code or any(
        _own_objects(each) for each in scenarios if isinstance(each, Scenario)
    )


def _own_objects(scenario: Scenario) -> list[Any]:
    """Return a scenario's wrappers, generator and models of demand, where those are a user's."""
    found = scenario.wrappers
    json.dumps(scenario.arguments, default=found.append, skipkeys=True)
    return found


def _digest(scenario: Scenario) -> str:
    # A scenario's own digest has only the names of a user's classes and functions.
    return scenario.digest() + "".join(object_digest(x, x) for x in _own_objects(scenario))


def _scenario(given: Any, folder: Path) -> Scenario:
    """Load one of a plan's scenarios. A table is a whole one, or a `scenario` with changes."""
    if not isinstance(given, str | dict):
        return load_scenario(given, takes_wrappers=True)
    table = rebased({"scenario": given} if isinstance(given, str) else given, folder)
    if "scenario" not in table:
        return load_scenario(table)
    name = str(table.pop("scenario"))
    # A folder of instances does not hide a built-in scenario.
    path = folder / name
    is_there = path.is_file() or (path.is_dir() and name not in built_in_scenarios())
    return load_scenario(path if is_there else name, table, takes_wrappers=True)
