"""The built-in algorithms, which are Stable-Baselines3's. Torch is loaded only when they run."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from rmgym.agents.agent_set import build_agent
from rmgym.core.agent import Problem, required_space
from rmgym.core.arrays import Floats
from rmgym.inputs.errors import error_context
from rmgym.runs.algorithm import Algorithm
from rmgym.runs.extra import require_extra
from rmgym.runs.recipe import LEARNER, LONG_LEARNER, Recipe, recipe_for
from rmgym.scenarios import Scenario

if TYPE_CHECKING:
    from rmgym.training.learner import Learner


class StableBaselines(Algorithm):
    name: ClassVar[str]

    def __init__(self, scenario: Scenario, **settings: Any) -> None:
        self.recipe: Recipe = recipe_for(scenario.task, self.name, **settings)
        self._learner: Learner
        self._checkpoint: dict[str, Any] | None = None
        super().__init__(scenario, self.recipe.steps)

    def train(self, seed: int, go_on: Callable[[int], bool]) -> int:
        from rmgym.training.learner import Learner, torch_for_small_networks

        def after_update() -> bool:
            self.recent_regret = self._learner.recent_regret
            return go_on(self._learner.steps)

        with torch_for_small_networks():
            self._learner = Learner(self.scenario, self.recipe, seed)
            if self._checkpoint is not None:
                self._learner.restore(self._checkpoint)
            elif teacher := self.recipe.imitate:
                with error_context("imitate"):
                    self._learner.imitate(
                        build_agent(teacher, self.scenario.task.problem, is_fixed=True)
                    )
            self._learner.learn(after_update)
        self.recent_regret = self._learner.recent_regret
        return self._learner.steps

    def save(self) -> bytes:
        return self._learner.archive()

    @classmethod
    def load(cls, model: bytes, problem: Problem, record: dict[str, Any]) -> Any:
        require_extra()
        from rmgym.runs.weights import load_policy

        sees_all = (
            not problem.optional_blocks or record["observation"] == problem.observation_blocks
        )
        inputs = problem.observation_space if sees_all else required_space(problem)
        return load_policy(model, Recipe.parse(record["recipe"]), inputs, problem)

    def checkpoint(self) -> dict[str, Any]:
        return self._learner.state()

    def resume(self, checkpoint: dict[str, Any]) -> None:
        self._checkpoint = checkpoint

    def _settings(self, name: str, options: dict[str, Any]) -> dict[str, Any]:
        return self.recipe.to_dict()

    def _seed(self, seed: int) -> int:
        return seed  # the learner takes its episodes from seeds that evaluation refuses

    def _validation_regrets(self) -> Floats:
        return self._learner.validate()


def _named(name: str, description: str) -> type[StableBaselines]:
    return type(name, (StableBaselines,), {"name": name, "__doc__": description})


learner = _named(LEARNER, "PPO, or masked PPO, as tuned for the scenario.")
long_learner = _named(LONG_LEARNER, "The same, with ten times the steps.")
ppo = _named("ppo", "PPO, with plain settings.")
masked_ppo = _named("masked-ppo", "PPO that heeds the action masks.")
a2c = _named("a2c", "Advantage actor-critic.")
dqn = _named("dqn", "Deep Q-learning, for discrete actions.")
sac = _named("sac", "Soft actor-critic, for continuous actions.")
