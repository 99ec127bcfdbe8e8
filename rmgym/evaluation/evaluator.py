"""`rmgym.evaluate`: from a scenario and some agents to a report."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, overload

from rmgym.agents import AgentSet
from rmgym.core import EVALUATION_SEED, InputError, ObjectKind, error_context, limits, plain
from rmgym.envs.stack import stack_of
from rmgym.evaluation.expectations import expectations
from rmgym.evaluation.loops import play_all
from rmgym.evaluation.reporting import build_report, unseen_part
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.reports import Report, Variation, words_for
from rmgym.scenarios import Source, load_scenario
from rmgym.system import keeping_process_state, one_torch_thread
from rmgym.system import progress as show_progress

_MAX_VALUES = 100


@overload
def evaluate(
    scenario: Source,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = EVALUATION_SEED,
    workers: int = 1,
    *,
    vary: Mapping[str, Any],
    **options: Any,
) -> Variation: ...


@overload
def evaluate(
    scenario: Source,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = EVALUATION_SEED,
    workers: int = 1,
    **options: Any,
) -> Report: ...


@keeping_process_state()
def evaluate(
    scenario: Source,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = EVALUATION_SEED,
    workers: int = 1,
    *,
    exact: bool | None = None,
    progress: bool = False,
    raw: bool = False,
    vary: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Report | Variation:
    """Play every agent on the same episodes, and report its regret against hindsight.

    Args:
        scenario: An environment, or anything that `rmgym.make` takes. Models and functions play
            through its wrappers, if it has any, and baselines play it bare.
        agents: One agent, a list, or a dict from labels to agents. By default, the baselines that
            apply. In a dict, a list stands for one method's seeds, and gets one row.
            An agent is a baseline's name with options, a `Run` or its folder, a function, a
            torch module, a model with SB3's `predict`, the path of an SB3 `model.zip` (whose
            pickles are run), an `rmgym.Agent`, or "module:name".
        episodes: How many to play. By default 1,000, or all of them where they are cut from data.
        seed: Fixes the episodes, and the draws of randomised baselines. The default is
            7,000,000,000, so that an agent has not trained on its episodes.
        workers: The processes to play on. Results do not change with it.
        exact: Whether to also compute each agent's expected value exactly, with no sampling. None,
            the default, does so where it is quick. True allows more time, and also tries agents
            that are not known to be free of memory, such as plain functions. False never does.
        progress: Whether to show progress.
        raw: Whether to give plain means. By default, where demand has a known distribution, an
            estimate of each episode's luck is subtracted. That removes noise, and adds no bias.
        vary: One argument of the scenario with its values, as in {"scale": [0.5, 1, 1.5]}. The
            result is then a `Variation`, which has a report for each.
        **arguments: Arguments of the scenario to change, as for `rmgym.make`.

    Raises:
        InputError: If an argument is wrong, or an agent cannot be judged rightly.
    """
    settings = EvaluationSettings(episodes, seed, workers, exact, progress, raw)
    if vary is not None:
        return evaluate_at_each(scenario, arguments, vary, agents, settings)
    changed = load_scenario(scenario, arguments) if arguments else scenario
    return evaluate_once(changed, agents, settings)


def evaluate_once(source: Source, agents: Any, settings: EvaluationSettings) -> Report:
    """Evaluate agents on one scenario. `agents` is an AgentSet, or as for `evaluate`."""
    # 1. Load the scenario.
    scenario = load_scenario(source, takes_wrappers=True)

    # 2. Make the agents, and keep to the episodes that none of them has trained on.
    if not isinstance(agents, AgentSet):
        agents = AgentSet(scenario.task.problem, agents, stack_of(source) or scenario.stack())
    scenario = unseen_part(scenario, agents)

    with show_progress("evaluating", settings.progress) as update, one_torch_thread():
        # 3. Play every agent on the same episodes.
        outcomes = play_all(scenario, agents, settings, update)

        # 4. Estimate each episode's luck, and compute exact values and upper bounds.
        expected = expectations(scenario.task, agents, outcomes, settings)

    # 5. Report.
    return build_report(scenario, agents, outcomes, expected, settings)


def evaluate_at_each(
    source: Source,
    changes: Mapping[str, Any],
    vary: object,
    agents: Any,
    settings: EvaluationSettings,
) -> Variation:
    """Evaluate agents at each value of one argument. All are checked before any is played."""
    key, given, values = _key_and_values(vary)
    if key in changes:
        raise InputError(f"{key} is both set and varied")
    agents = list(agents) if isinstance(agents, Iterator) else agents
    scenarios = []
    reports = []
    for value, own in zip(values, given, strict=True):
        with error_context(f"{key}={words_for(value)}"):
            scenarios.append(load_scenario(source, {**changes, key: own}))
    for value in values:
        with error_context(f"{key}={words_for(value)}"):
            scenario = scenarios.pop(0)
            agent_set = AgentSet(scenario.task.problem, agents)
            agent_set.warnings += [
                f"{label} was set up for one problem, and is not told of the change; pass its"
                " class, and it is set up for each value"
                for label, agent in agent_set.agents.items()
                if getattr(agent, "problem", None) not in (None, scenario.task.problem)
            ]
            reports.append(evaluate_once(scenario, agent_set, settings))
    return Variation(key, values, reports)


def _key_and_values(vary: object) -> tuple[str, list[Any], list[Any]]:
    """Check `vary`. Return its one argument, the values to try, and those as a report has them."""
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError('vary takes one argument with its values, as in {"scale": [0.5, 1]}')
    ((key, given),) = vary.items()
    values = plain(given)
    if not (isinstance(key, str) and isinstance(values, list) and values):
        raise InputError(f"vary needs an argument's name and a list of values, not {given!r}")
    limits.require_at_most(len(values), _MAX_VALUES, "values to vary")
    shown: list[Any] = []
    for value in values:
        try:
            shown.append(json.loads(json.dumps(value, allow_nan=False)))
        except TypeError:  # a user's object, such as a model of demand
            shown.append(f"{ObjectKind.mention(value)['class']} {len(shown) + 1}")
        except ValueError:
            raise InputError(f"vary takes finite numbers, not {value!r}") from None
        if shown[-1] in shown[:-1]:
            raise InputError(f"vary has {key}={words_for(value)} twice")
    return key, values, shown
