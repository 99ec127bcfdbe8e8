"""The built-in training algorithms, as entry points. Each wraps one of Stable-Baselines3's (SB3).

The work is done by `rmgym.training.learner`, which is imported late so that the algorithms can be
listed without torch.
"""

from collections.abc import Callable
from statistics import fmean
from typing import Any, ClassVar

from rmgym.core import InputError, NotApplicableError, Problem, StrDict
from rmgym.envs.stack import Stack
from rmgym.runs.algorithm import Algorithm, require_extra
from rmgym.runs.recipe import LEARNER, LONG_LEARNER, Customisation, recipe_for
from rmgym.scenarios import Scenario


class StableBaselines(Algorithm):
    """An SB3 algorithm, with the recipe that `name` stands for and `settings` change."""

    name: ClassVar[str]
    _checkpoint: StrDict | None = None

    def __init__(self, scenario: Scenario, custom: Customisation, /, **settings: Any) -> None:
        task = scenario.task
        shown = scenario.shown
        if custom.kwargs is not None:
            from rmgym.training.models import split_kwargs

            custom, from_kwargs = split_kwargs(custom, recipe_for(task, self.name, shown))
            # The lean loops would ignore many of the class's arguments.
            settings = {"lean": False} | settings | from_kwargs
        elif shown.observation == "graph":
            raise NotApplicableError(
                f'{self.name} has no network for the "graph" observation; use "request", or a'
                " network of your own"
            )
        if scenario.wrapped:  # the lean loops step a Game, and would go around the wrappers
            reward = {"reward": task.reward} if Stack(scenario.wrapped).reads_rewards else {}
            settings = reward | settings | {"lean": False}
        self.custom = custom
        self.recipe = recipe_for(task, self.name, shown, **settings)
        if scenario.altering and self.recipe.imitate:
            raise InputError("imitate is for an environment with no wrappers")
        super().__init__(scenario, self.recipe.steps)

    @property
    def recent_regret(self) -> float | None:  # type: ignore[override]
        regrets = self.learner.envs.regrets
        return fmean(regrets) if regrets else None

    def train(self, seed: int, callback: Callable[[int], bool]) -> int:
        from rmgym.training.learner import Learner, torch_for_small_networks

        with torch_for_small_networks():
            self.learner: Learner = Learner(self.scenario, self.recipe, seed, self.custom)
            self.validation_episodes = self.learner.validation_episodes
            model = self.learner.model
            if self._checkpoint:
                self.learner.restore(self._checkpoint)
            elif self.recipe.imitate:
                self.learner.imitate(self.recipe.imitate)
            self.learner.learn(lambda: callback(model.num_timesteps))
        return model.num_timesteps

    def save(self) -> bytes:
        return self.learner.archive()

    @classmethod
    def load(cls, model: bytes, problem: Problem, record: StrDict) -> Any:
        require_extra()
        from rmgym.runs.policies import load_policy

        return load_policy(model, problem, record)

    def checkpoint(self) -> StrDict:
        return self.learner.state()

    def resume(self, checkpoint: StrDict) -> None:
        self._checkpoint = checkpoint


def _named(name: str, description: str) -> type[StableBaselines]:
    """Return the class for one entry point. `rmgym list` shows its description."""
    return type(name, (StableBaselines,), {"name": name, "__doc__": description})


learner = _named(LEARNER, "PPO, or masked PPO, as tuned for the scenario.")
long_learner = _named(LONG_LEARNER, "The same, with ten times the steps.")
ppo = _named("ppo", "PPO, with plain settings.")
masked_ppo = _named("masked-ppo", "PPO that heeds the action masks.")
a2c = _named("a2c", "Advantage actor-critic.")
dqn = _named("dqn", "Deep Q-learning, for discrete actions.")
sac = _named("sac", "Soft actor-critic, for continuous actions.")
