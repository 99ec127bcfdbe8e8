"""A sweep's plan, and the cells that it comes to."""

import hashlib
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from rmgym.core import limits
from rmgym.core.errors import InputError, error_context, unknown
from rmgym.core.files import parse_toml, read_text
from rmgym.core.kinds import ObjectKind
from rmgym.core.params import Params, Row, Whole
from rmgym.scenarios import Scenario, load_scenario
from rmgym.scenarios.files import rebased
from rmgym.sweeps.cells import BASELINES, Cell, Job, object_digest, sweep_agent_for
from rmgym.training.trainer import MAX_SEED

SUITES = {path.stem: path for path in Path(__file__).parent.glob("suite-*.toml")}

# A suite's scores are measured against its best baseline, so later baselines stay out of it.
_SUITE_BASELINES = {
    "suite-v1": "apx arm ball-queyranne ball-queyranne-dynamic bayes dlp dp emsr-a emsr-b fcfs"
    " follow-leader fr frt hedge inheritance-trees ir irt lagrangian max-welfare opt partitioned"
    " perturbed-leader plan-ahead quantile random random-endowment random-priority regret-parity"
    " rlp robinson rsdig serial-dictatorship spa trn wgttc"
}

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
    agents: Row[str] = [BASELINES]
    seeds: Row[Annotated[Whole, Field(le=MAX_SEED)]] = [0]
    episodes: Annotated[Whole, Field(ge=1, le=limits.EPISODES)] | None = None


class Plan(NamedTuple):
    name: str
    jobs: dict[Cell, Job]


def load_plan(
    source: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any]
) -> Plan:
    """Check every scenario and agent now, so that a slip costs no hours."""
    if isinstance(source, Mapping):
        return _plan("sweep", dict(source) | dict(changes), Path())
    path = SUITES.get(str(source), Path(source))
    if not path.is_file():
        raise unknown("sweep file or suite", str(source), SUITES)
    # A suite on other episodes is no longer that suite.
    is_changed_suite = path in SUITES.values() and bool(changes.keys() - {"agents"})
    name = f"{path.stem}-changed" if is_changed_suite else path.stem
    baselines = _SUITE_BASELINES[path.stem].split() if path in SUITES.values() else None
    with error_context(source):
        return _plan(name, parse_toml(read_text(path)) | dict(changes), path.parent, baselines)


def _plan(
    name: str, content: dict[str, Any], folder: Path, baselines: list[str] | None = None
) -> Plan:
    plan = _Plan.parse(content)
    agents = dict.fromkeys(plan.agents)
    if BASELINES not in agents:
        agents["random"] = None  # scores are measured from it
    seeds = dict.fromkeys(plan.seeds)
    limits.require_at_most(len(plan.scenarios) * len(agents) * len(seeds), _MAX_CELLS, "cells")
    sweep_agents, jobs = {agent: sweep_agent_for(agent, folder) for agent in agents}, {}
    for label, given in plan.scenarios.items():
        with error_context(label):
            scenario = _scenario(given, folder).for_evaluation(has_learner=True)
        digest = scenario.digest() + _digest_of_objects(scenario)
        for agent, sweep_agent in sweep_agents.items():
            for seed in seeds:
                job = Job(scenario, sweep_agent, seed, plan.episodes, baselines)
                facts = json.dumps([digest, agent, job.fingerprint(), seed, plan.episodes])
                words = "-".join(
                    re.sub(r"\W+", "-", word, flags=re.A)[:30] for word in (label, agent)
                )
                stem = f"{words}-{seed}-{hashlib.sha256(facts.encode()).hexdigest()[:12]}"
                jobs[Cell(label, scenario.task.family, agent, seed, stem.lstrip("-"))] = job
    return Plan(name, jobs)


def _digest_of_objects(scenario: Scenario) -> str:
    """A scenario's own digest has only the class's name of a user's demand or preferences."""
    models = [part.model for _, part in scenario.task if isinstance(part, ObjectKind)]
    return "".join(map(object_digest, models))


def _scenario(given: str | dict[str, Any], folder: Path) -> Scenario:
    """A table is a whole scenario, or one that is named by `scenario` and then changed."""
    table = rebased({"scenario": given} if isinstance(given, str) else given, folder)
    if "scenario" not in table:
        return load_scenario(table)
    name = str(table.pop("scenario"))
    return load_scenario(folder / name if (folder / name).is_file() else name, table)
