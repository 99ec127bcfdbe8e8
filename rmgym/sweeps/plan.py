"""A sweep's plan, and the cells that it comes to."""

import hashlib
import json
import os
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from rmgym.core import InputError, ObjectKind, Params, Row, Whole, error_context, limits, unknown
from rmgym.reports.verdict import named_baselines
from rmgym.runs.algorithm import MAX_SEED
from rmgym.scenarios import Scenario, built_in_scenarios, load_scenario
from rmgym.scenarios.files import rebased
from rmgym.sweeps.cells import Cell, Job
from rmgym.sweeps.entries import BASELINES, SweepAgent, labelled, object_digest, sweep_agent_for
from rmgym.sweeps.suites import SUITES, Place, Rules, Suite, load_suite
from rmgym.system import parse_toml, read_text

_MAX_CELLS = 100_000


def _by_label(given: Any) -> Any:
    if not isinstance(given, list):
        return given
    labelled = {Path(str(name)).stem: name for name in given}
    if len(labelled) < len(given):
        raise InputError("has two of one name; give a table from labels to scenarios")
    return labelled


class _Plan(Params):
    scenarios: Annotated[
        dict[str, str | dict[str, Any]], BeforeValidator(_by_label), Field(min_length=1)
    ]
    #: Its entries may be any objects, so they are taken out before the rest is checked.
    agents: None = None
    seeds: Row[Annotated[Whole, Field(le=MAX_SEED)]] = [0]
    episodes: Annotated[Whole, Field(ge=1, le=limits.EPISODES)] | None = None


class Plan(NamedTuple):
    name: str
    jobs: dict[Cell, Job]
    #: For each cell whose agent has `train_on`, the cell that trains it, with that job.
    trainings: dict[Cell, tuple[Cell, Job]]
    #: From suite-v3 on.
    rules: Rules | None = None


def load_plan(
    source: str | os.PathLike[str] | Mapping[str, Any],
    changes: Mapping[str, Any],
    track: str | None = None,
    data: Path | None = None,
) -> Plan:
    """Check every scenario and agent now, so that a slip costs no hours."""
    if isinstance(source, Mapping):
        return _plan("sweep", Suite(dict(source)).only(track), changes, Path())
    path = SUITES.get(str(source), Path(source))
    if not path.is_file():
        raise unknown("sweep file or suite", str(source), SUITES)
    with error_context(source):
        if path not in SUITES.values():
            return _plan(
                path.stem, Suite(parse_toml(read_text(path))).only(track), changes, path.parent
            )
        name = str(source) if str(source) in SUITES else path.stem
        if (suite := load_suite(name)).places and "scenarios" in changes:
            raise InputError("has tracks and tuned rivals, so its scenarios cannot be replaced")
        # A suite on other episodes is no longer that suite.
        suffix = "-changed" if changes.keys() - {"agents"} else ""
        if not suite.verdicts:
            return _plan(name + suffix, suite.only(track), changes, path.parent)
        suite, notes = suite.only(track).with_data(data)
        plan = _plan(name + suffix, suite, changes, path.parent)
        return plan._replace(rules=_rules(suite, plan, notes))


def _rules(suite: Suite, plan: Plan, notes: list[str]) -> Rules:
    places = {label: suite.places[label] for label in suite.content["scenarios"]}
    trained_on: dict[str, dict[str, str]] = {cell.family: {} for cell in plan.jobs}
    for cell, job in plan.jobs.items():
        if (agent := job.sweep_agent).trains:
            name = agent.train_on.name if agent.train_on else "each scenario"
            trained_on[cell.family][cell.agent] = name
    return Rules(
        suite.verdicts,
        {label: place.optimal for label, place in places.items() if place.optimal},
        {label: place.published for label, place in places.items() if place.published},
        trained_on,
        notes,
    )


def _plan(name: str, suite: Suite, changes: Mapping[str, Any], folder: Path) -> Plan:
    content = suite.content | dict(changes)
    agents = labelled(content.pop("agents", [BASELINES]))
    plan = _Plan.parse(content)
    agents = ({BASELINES: BASELINES} if suite.places else {}) | agents
    if BASELINES not in agents:
        agents.setdefault("random", "random")  # scores are measured from it
    seeds = dict.fromkeys(plan.seeds)
    limits.require_at_most(len(plan.scenarios) * len(agents) * len(seeds), _MAX_CELLS, "cells")
    sweep_agents = {
        label: sweep_agent_for(label, entry, folder, partial(_scenario, folder=folder))
        for label, entry in agents.items()
    }
    for label in named_baselines(x for x, agent in sweep_agents.items() if x != agent.spec):
        raise InputError(f"the label {label} is a baseline's name; choose another")
    jobs: dict[Cell, Job] = {}
    trainings: dict[Cell, tuple[Cell, Job]] = {}
    once: dict[tuple[str, int, str], tuple[Cell, Job]] = {}
    trains = any(agent.trains for agent in sweep_agents.values())
    load_stated = cache(load_scenario)  # many places state the same one
    for label, given in plan.scenarios.items():
        with error_context(label):
            scenario = _scenario(given, folder).for_evaluation(has_learner=True)
            scenario = scenario.in_part("test" if trains else "all")
        digest = _digest(scenario)
        place = suite.places.get(label, suite.usual_place)
        family = place.track or scenario.task.family
        episodes = plan.episodes if "episodes" in changes else place.episodes or plan.episodes
        placed = {k: _in_place(each, place, load_stated) for k, each in sweep_agents.items()}
        for (agent, sweep_agent), seed in product(placed.items(), seeds):
            own_seed = (place.first_seed + seed) % (MAX_SEED + 1)
            job = Job(scenario, sweep_agent, own_seed, episodes, place.baselines, bool(place.track))
            training = None
            if sweep_agent.train_on:
                if (key := (agent, seed, sweep_agent.train_on.name)) not in once:
                    once[key] = _training(sweep_agent, seed)
                training = once[key]
            rests_on = digest + (training[0].stem if training else "")
            cell = Cell(label, family, agent, seed, _stem(label, seed, rests_on, job))
            jobs[cell] = job
            trainings |= {cell: training} if training else {}
    return Plan(name, jobs, trainings)


def _in_place(agent: SweepAgent, place: Place, load: Callable[[str], Scenario]) -> SweepAgent:
    if place.train_on and agent.trains and not (agent.train_on or agent.trains_on_each):
        return agent._replace(train_on=load(place.train_on))
    return agent


def _training(agent: SweepAgent, seed: int) -> tuple[Cell, Job]:
    """It is a cell like any other, but of one episode, and in no table."""
    assert agent.train_on is not None
    job = Job(scenario := agent.train_on, agent._replace(train_on=None), seed, 1)
    stem = _stem(scenario.name, seed, _digest(scenario), job)
    return Cell(scenario.name, "", agent.label, seed, stem), job


def _stem(label: str, seed: int, digest: str, job: Job) -> str:
    agent = job.sweep_agent.spec
    facts = [digest, agent, job.fingerprint(), job.episode_seed, job.episodes]
    if (shown := job.sweep_agent.label) != agent:
        facts.append(shown)
    if job.is_in_track:
        facts.append(job.baselines if agent == BASELINES else "exact")
    words = "-".join(re.sub(r"\W+", "-", word, flags=re.A)[:30] for word in (label, shown))
    return f"{words}-{seed}-{hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]}".lstrip(
        "-"
    )


def _digest(scenario: Scenario) -> str:
    return scenario.digest() + _digest_of_objects(scenario)


def _digest_of_objects(scenario: Scenario) -> str:
    """A scenario's own digest has only the class's name of a user's demand or preferences."""
    models = [part.model for _, part in scenario.task if isinstance(part, ObjectKind)]
    return "".join(map(object_digest, models))


def _scenario(given: Any, folder: Path) -> Scenario:
    """A table is a whole scenario, or one that is named by `scenario` and then changed."""
    if not isinstance(given, str | dict):
        return load_scenario(given)
    table = rebased({"scenario": given} if isinstance(given, str) else given, folder)
    if "scenario" not in table:
        return load_scenario(table)
    name = str(table.pop("scenario"))
    return load_scenario(folder / name if _is_there(folder, name) else name, table)


def _is_there(folder: Path, name: str) -> bool:
    """A folder of instances does not hide a built-in scenario."""
    return (folder / name).is_file() or (
        (folder / name).is_dir() and name not in built_in_scenarios()
    )
