"""Evaluating the same agents at each value of one argument."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from rmgym.agents.agent_set import AgentSet
from rmgym.core import InputError, error_context, limits, plain
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.reports.report import Report
from rmgym.reports.variation import Variation
from rmgym.reports.variation_figures import words_for
from rmgym.scenarios import Scenario, Source, load_scenario
from rmgym.system import log_warning

_MAX_VALUES = 100


def evaluate_at_each(
    source: Source,
    changes: Mapping[str, Any],
    vary: object,
    agents: Any,
    settings: EvaluationSettings,
    progress: bool,
    exact: bool | None,
) -> Variation:
    """Baselines are set up again at each value. Every value is checked before any is played."""
    key, values = _key_and_values(vary)
    if key in changes:
        raise InputError(f"{key} is both set and varied")
    agents = list(agents) if isinstance(agents, Iterator) else agents
    scenarios = []
    reports = []
    for value in values:
        with error_context(f"{key}={words_for(value)}"):
            scenarios.append(load_scenario(source, {**changes, key: value}))
    for value in values:
        with error_context(f"{key}={words_for(value)}"):
            reports.append(_report(scenarios.pop(0), agents, settings, progress, exact))
    return Variation(key, values, reports)


def _report(
    scenario: Scenario,
    agents: Any,
    settings: EvaluationSettings,
    progress: bool,
    exact: bool | None,
) -> Report:
    agent_set = AgentSet(scenario.task.problem, agents)
    for label, agent in agent_set.agents.items():
        if getattr(agent, "problem", None) not in (None, scenario.task.problem):
            warning = (
                f"{label} was set up for one problem, and is not told of the change; pass its"
                " class, and it is set up for each value"
            )
            agent_set.warnings.append(warning)
            log_warning(warning)
    return settings.run(scenario, agent_set, progress, exact)


def _key_and_values(vary: object) -> tuple[str, list[Any]]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError('vary takes one argument with its values, as in {"scale": [0.5, 1]}')
    ((key, given),) = vary.items()
    values = plain(given)
    if not (isinstance(key, str) and isinstance(values, list) and values):
        raise InputError(f"vary needs an argument's name and a list of values, not {given!r}")
    limits.require_at_most(len(values), _MAX_VALUES, "values to vary")
    for number, value in enumerate(values):
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"vary takes finite numbers, words and tables, not {value!r}"
            ) from None
        if value in values[:number]:
            raise InputError(f"vary has {key}={words_for(value)} twice")
    return key, values
