"""The default learner's settings for each kind of scenario, where they differ from plain PPO's."""

from typing import Any

from rmgym.core import Task, choice_count
from rmgym.tasks.allocation import TradingCycles
from rmgym.tasks.assortment import Assortment
from rmgym.tasks.booking import BookingProblem, Network, SingleLeg
from rmgym.tasks.common import Mixture, Totals, Uncertain
from rmgym.tasks.pricing import Pricing

_MAX_PAIRS = 200

_LEAN: dict[str, Any] = {"lean": True, "activation": "relu", "envs": 512}
# One pass over more data learns faster than several over less.
_ONE_PASS = _LEAN | {"steps": 3_000_000, "epochs": 1, "minibatches": 16, "rollout_steps": 32}
_ONE_PASS |= {"learning_rate": 0.005, "entropy": 0.1}
# The bids already price what a sale costs at once, so all that is left to learn comes much later.
_ROWS = _ONE_PASS | {"network": "rows", "layers": [32, 32], "steps": 6_000_000, "envs": 1024}
_ROWS |= {"gae_lambda": 0.99, "rollout_steps": 128, "minibatches": 64, "learning_rate": 0.008}


def tuned_settings(task: Task) -> dict[str, Any]:
    if task.problem.observation == "request" and choice_count(task.problem.action_space):
        return _ROWS
    if isinstance(task, SingleLeg | Network):
        return _for_booking(task.problem)
    if isinstance(task, Pricing):
        # On a range, what each customer would have paid is noise, which only the regret reward has.
        # That reward still wins on a mixture, since it takes out the luck of the component. There a
        # learner needs entropy, or it may settle early on one fixed price.
        return {"reward": "value"} if len(task.problem.forecast.curves) == 1 else {"entropy": 0.02}
    if isinstance(task, Assortment) and task.is_regret_reward_slow:
        return {"reward": "value"}
    if isinstance(task, TradingCycles) and task.problem.agents * task.problem.objects <= _MAX_PAIRS:
        updates = {"envs": 128, "epochs": 1, "minibatches": 8, "learning_rate": 0.005}
        return updates | {"lean": True, "network": "pairs", "steps": 1_500_000, "entropy": 0.01}
    return {}


def _for_booking(problem: BookingProblem) -> dict[str, Any]:
    forecast = problem.forecast
    if forecast is None or problem.guarantee is not None:
        return {}
    if not problem.is_single_leg:
        return _ONE_PASS | {"network": "bid-prices", "gae_lambda": 0.9}
    if isinstance(forecast.components[0] if isinstance(forecast, Mixture) else forecast, Totals):
        # A sale to an early class may cost nothing until the last class comes.
        far = _ONE_PASS | {"steps": 6_000_000, "gae_lambda": 0.99, "entropy": 0.3}
        far |= {"learning_rate": 0.01}
        # Wide actions are cut off to all or nothing, which is what most decisions should be.
        amounts = {"spread": 2.0, "entropy": 0.025, "learning_rate": 0.007, "steps": 8_000_000}
        amounts |= {"rollout_steps": 64, "minibatches": 32}
        return far | amounts if problem.divisible else far
    if isinstance(forecast, Uncertain) or problem.divisible:
        return {}
    return _LEAN | {"steps": 1_000_000, "epochs": 2, "layers": [32, 32]}
