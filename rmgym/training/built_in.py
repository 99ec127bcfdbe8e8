"""The built-in algorithms, which are Stable-Baselines3's. Torch is loaded only when they run."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar

from rmgym.agents import build_agent
from rmgym.core import Floats, NotApplicableError, Problem, error_context, required_space, unknown
from rmgym.runs.algorithm import Algorithm
from rmgym.runs.extra import require_extra
from rmgym.runs.named_code import described, name_of
from rmgym.runs.recipe import LEARNER, LONG_LEARNER, NO_CHOICES, OwnChoices, Recipe, recipe_for
from rmgym.scenarios import Scenario

if TYPE_CHECKING:
    from rmgym.training.learner import Learner


class StableBaselines(Algorithm):
    name: ClassVar[str]
    _is_stable_baselines = True

    def __init__(
        self, scenario: Scenario, own: OwnChoices = NO_CHOICES, /, **settings: Any
    ) -> None:
        if own.kwargs is not None:
            own, settings = _split_kwargs(own, settings, recipe_for(scenario.task, self.name).algo)
        elif scenario.task.problem.observation == "graph":
            raise NotApplicableError(
                f'{self.name} has no network for the "graph" observation; use "request", or a'
                " network of your own"
            )
        self._own = own
        self.recipe: Recipe = recipe_for(scenario.task, self.name, **settings)
        self._learner: Learner
        self._checkpoint: dict[str, Any] | None = None
        super().__init__(scenario, self.recipe.steps)

    def train(self, seed: int, callback: Callable[[int], bool]) -> int:
        from rmgym.training.learner import Learner, torch_for_small_networks

        def after_update() -> bool:
            self.recent_regret = self._learner.recent_regret
            return callback(self._learner.steps)

        with torch_for_small_networks():
            self._learner = Learner(self.scenario, self.recipe, seed, self._own)
            if self._checkpoint is not None:
                self._learner.restore(self._checkpoint)
            elif teacher := self.recipe.imitate:
                with error_context("imitate"):
                    self._learner.imitate(build_agent(teacher, self.scenario.task.problem))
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
        settings = {k: v for k, v in record["recipe"].items() if k not in ("class", "algo_kwargs")}
        return load_policy(model, Recipe.parse(settings), inputs, problem, record.get("code", ()))

    def checkpoint(self) -> dict[str, Any]:
        return self._learner.state()

    def resume(self, checkpoint: dict[str, Any]) -> None:
        self._checkpoint = checkpoint

    def _settings(self, name: str, options: dict[str, Any]) -> dict[str, Any]:
        kind, kwargs, _ = self._own
        own = {} if kwargs is None else {"algo_kwargs": described(kwargs)}
        return self.recipe.to_dict() | own | ({"class": name_of(kind)} if kind else {})

    def _seed(self, seed: int) -> int:
        return seed  # the learner takes its episodes from seeds that evaluation refuses

    def _validation_regrets(self) -> Floats:
        return self._learner.validate()


def _split_kwargs(
    own: OwnChoices, settings: dict[str, Any], algo: str
) -> tuple[OwnChoices, dict[str, Any]]:
    """Of `algo_kwargs`, the class gets what it takes, and the recipe the rest."""
    from rmgym.runs.policies import ALGORITHM_CLASSES
    from rmgym.training.algorithms import arguments_of

    takes = arguments_of(own.kind or ALGORITHM_CLASSES[algo])
    given = own.kwargs or {}
    for key in given.keys() - takes - (Recipe.model_fields.keys() - {"algo"}):
        raise unknown("key of algo_kwargs", key, [*takes, *Recipe.model_fields])
    rest = {key: each for key, each in given.items() if key not in takes}
    if isinstance(steps := given.get("n_steps"), int) and algo not in ("dqn", "sac"):
        # An update keeps about its size, so a long rollout takes fewer environments.
        envs, usual = (Recipe.model_fields[key].default for key in ("envs", "rollout_steps"))
        rest = {"rollout_steps": steps, "envs": min(-(-envs * usual // max(steps, 1)), envs)} | rest
    # The lean loops would ignore much that the class takes.
    settings = {"lean": False} | settings | rest
    return own._replace(kwargs={k: v for k, v in given.items() if k in takes}), settings


def _named(name: str, description: str) -> type[StableBaselines]:
    return type(name, (StableBaselines,), {"name": name, "__doc__": description})


learner = _named(LEARNER, "PPO, or masked PPO, as tuned for the scenario.")
long_learner = _named(LONG_LEARNER, "The same, with ten times the steps.")
ppo = _named("ppo", "PPO, with plain settings.")
masked_ppo = _named("masked-ppo", "PPO that heeds the action masks.")
a2c = _named("a2c", "Advantage actor-critic.")
dqn = _named("dqn", "Deep Q-learning, for discrete actions.")
sac = _named("sac", "Soft actor-critic, for continuous actions.")
