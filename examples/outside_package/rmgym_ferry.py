"""An agent, a scenario, a generator and an algorithm that rmgym finds by name, once installed."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

import rmgym

FERRY = {
    "env": "SingleLeg",
    "capacity": 40,
    "fares": [30, 12],
    "demand": {"kind": "poisson", "horizon": 60, "rates": [0.4, 0.8]},
}


def ferries(seed: int, capacity: int = 40, busy: float = 1.0) -> dict[str, Any]:
    """Ferries whose two fares are asked for at random rates."""
    rates = busy * np.random.default_rng(seed).uniform([0.2, 0.5], [0.6, 1.1])
    demand = {"kind": "poisson", "horizon": 60, "rates": rates}
    return FERRY | {"capacity": capacity, "demand": demand}


class HalfFull(rmgym.Agent):
    """Sell at any fare until a share of the seats is gone, and then only at the top one."""

    knows = "nothing"

    def __init__(self, problem: Any, share: float = 0.5) -> None:
        if not getattr(problem, "is_single_leg", False):
            raise rmgym.NotApplicableError("needs a single leg")
        super().__init__(problem)
        self.protected = (1 - share) * problem.capacities[0]

    def act(self, view: Any) -> Any:
        is_welcome = (view.fare == self.problem.fares.max()) | (
            view.remaining[:, 0] > self.protected
        )
        return self.problem.sell(view, is_welcome * view.units)


class HillClimb(rmgym.Algorithm):
    """Accept if a weighted sum of the observation is above 0, and keep changes that earn more."""

    def __init__(self, scenario: Any, steps: int = 1_000_000, spread: float = 0.5) -> None:
        super().__init__(scenario, steps)
        self.envs, self.spread = rmgym.make_vec(scenario, 64), spread
        if getattr(self.envs.single_action_space, "n", None) != 2:
            raise rmgym.NotApplicableError("needs requests to accept or reject")
        self.weights = np.zeros(self.envs.single_observation_space.shape or ())

    def train(self, seed: int, callback: Callable[[int], bool]) -> int:
        rng, best, self.steps_done = np.random.default_rng(seed), -np.inf, 0
        while self.steps_done < self.steps and callback(self.steps_done):
            tried = self.weights + rng.normal(0, self.spread, len(self.weights))
            if (revenue := self.play(tried, seed)) > best:
                self.weights, best = tried, revenue
        return self.steps_done

    def play(self, weights: Any, seed: int) -> float:
        observations, _ = self.envs.reset(seed=seed)
        revenue, playing = 0.0, np.ones(self.envs.num_envs, bool)
        while playing.any():
            observations, rewards, ended, _, _ = self.envs.step(observations @ weights > 0)
            revenue, playing = revenue + rewards[playing].sum(), playing & ~ended
            self.steps_done += self.envs.num_envs
        return revenue

    def save(self) -> bytes:
        return json.dumps(self.weights.tolist()).encode()

    @classmethod
    def load(cls, model: bytes, problem: Any, record: dict[str, Any]) -> Any:
        weights = np.array(json.loads(model))
        return lambda observation: observation @ weights > 0
