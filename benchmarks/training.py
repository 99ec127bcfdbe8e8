"""The share of training's time that goes to stepping: `python benchmarks/training.py`.

Stepping is all of the environments' work: the rules, the regret reward, restarts with their
hindsight, and observations. The exit status is 1 if a target is missed.
"""

import sys
import time
from typing import Any

from rmgym.runs.recipe import recipe_for
from rmgym.scenarios import load_scenario
from rmgym.system.process import one_torch_thread
from rmgym.training.learner import Learner, torch_for_small_networks

SCENARIOS = (
    "SingleLeg BidPrice ProtectionLevels Network hub-4 hub-8 BookingLog NewsvendorExperts"
    " OnlineAllocation TradingCycles Overbooking Assortment Pricing"
)
STEPS, MAX_SHARE = 100_000, 0.2


def measure(name: str) -> tuple[float, float]:
    """Return the steps a second, and the share of the time in stepping."""
    scenario = load_scenario(name).for_training()
    recipe = recipe_for(scenario.task, steps=STEPS)
    learner = Learner(scenario, recipe, 0)
    envs: Any = learner.model.env
    stepping = 0.0

    def time_calls(owner: Any, name: str) -> None:
        method = getattr(owner, name)

        def timed(*arguments: Any) -> Any:
            nonlocal stepping
            start = time.perf_counter()
            result = method(*arguments)
            stepping += time.perf_counter() - start
            return result

        setattr(owner, name, timed)

    time_calls(envs.venv, "advance")
    time_calls(envs.venv.game, "observe")
    start = time.perf_counter()
    learner.learn(lambda: True)
    whole = time.perf_counter() - start
    return recipe.steps / whole, stepping / whole


def main() -> int:
    missed = False
    with torch_for_small_networks(), one_torch_thread():
        for name in SCENARIOS.split():
            speed, share = measure(name)
            missed |= share >= MAX_SHARE
            print(
                f"{name:<20}{speed:>9,.0f} steps/s {share:6.1%}{' MISSED' * (share >= MAX_SHARE)}"
            )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
