"""The default learner's settings for legs and networks, where they differ from plain PPO's."""

from typing import Any

from rmgym.tasks.booking.demand import Mixture, Totals, Uncertain
from rmgym.tasks.booking.problem import BookingProblem

_LEAN: dict[str, Any] = {"lean": True, "activation": "relu", "envs": 512}
# One pass over more data learns faster than several over less.
_ONE_PASS = _LEAN | {"steps": 3_000_000, "epochs": 1, "minibatches": 16, "rollout_steps": 32}
_ONE_PASS |= {"learning_rate": 0.005, "entropy": 0.1}


def learner_settings(problem: BookingProblem) -> dict[str, Any]:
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
