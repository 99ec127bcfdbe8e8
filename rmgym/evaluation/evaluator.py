"""`rmgym.evaluate`."""

from collections.abc import Mapping
from typing import Any, overload

from rmgym.agents.agent_set import AgentSet
from rmgym.core import EVALUATION_SEED
from rmgym.evaluation.settings import EvaluationSettings
from rmgym.evaluation.varying import evaluate_at_each
from rmgym.reports.report import Report
from rmgym.reports.variation import Variation
from rmgym.scenarios import Source, load_scenario
from rmgym.system import keeping_process_state
from rmgym.wrapping import stack_of


@overload
def evaluate(
    scenario: Source,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = EVALUATION_SEED,
    workers: int = 1,
    *,
    exact: bool | None = None,
    progress: bool = False,
    vary: None = None,
) -> Report: ...


@overload
def evaluate(
    scenario: Source,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = EVALUATION_SEED,
    workers: int = 1,
    *,
    exact: bool | None = None,
    progress: bool = False,
    vary: Mapping[str, Any],
) -> Variation: ...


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
    vary: Mapping[str, Any] | None = None,
) -> Report | Variation:
    """Play every agent on the same episodes, and report its regret against hindsight.

    Args:
        scenario: An environment, or anything that `rmgym.make` takes. Models and functions play
            through its wrappers, if it has any, and baselines play it bare.
        agents: One agent, a list, or a dict from labels to agents. By default, the baselines that
            apply. An agent is a baseline's name with options, a `Run` or its folder, a function, a
            torch module, a model with SB3's `predict`, the path of an SB3 `model.zip` (whose
            pickles are run), an `rmgym.Agent`, or "module:name".
        episodes: How many to play. By default 1,000, or all of them where they are cut from data.
        seed: Fixes the episodes, and the draws of randomised baselines. The default is
            7,000,000,000, so that an agent has not trained on its episodes.
        workers: The processes to play on. Results do not change with it.
        exact: By default, expectations are also computed exactly where that is quick. True works
            longer at it, and takes in plain functions too. False leaves it out.
        progress: Whether to show progress.
        vary: One argument of the scenario with its values, as in {"scale": [0.5, 1, 1.5]}. The
            result is then a `Variation`, which has a report for each.

    Raises:
        InputError: If an argument is wrong, or an agent cannot be judged rightly.
    """
    settings = EvaluationSettings(episodes, seed, workers)
    if vary is not None:
        return evaluate_at_each(scenario, {}, vary, agents, settings, progress, exact)
    stack = stack_of(scenario)
    loaded = load_scenario(scenario, takes_wrappers=True)
    return settings.run(loaded, AgentSet(loaded.task.problem, agents, stack), progress, exact)
