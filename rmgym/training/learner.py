"""An algorithm with the environments that it learns in."""

import io
import json
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from statistics import fmean
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecNormalize
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from rmgym.core import (
    FIRST_TRAINING_SEED,
    Agent,
    Array,
    Bools,
    Floats,
    HasInstances,
    Ints,
    Observations,
    Origin,
    Problem,
    Task,
    checked_actions,
    concatenated,
    play_out,
    random_actions,
    rows_of,
)
from rmgym.envs.shell import outcome
from rmgym.runs.history import CHECKS, validation_game
from rmgym.runs.named_code import Code, described, remember
from rmgym.runs.network import Standardise
from rmgym.runs.recipe import NO_CHOICES, OwnChoices, Recipe
from rmgym.runs.weights import BLUEPRINT
from rmgym.scenarios import Scenario
from rmgym.training.algorithms import new_model
from rmgym.training.vec_env import SB3VecEnv

# Each training seed owns this many environment seeds, so two runs share no episode.
_SEEDS_A_RUN = 2**20
_SAMPLED_OBSERVATIONS = 100_000
_FEWEST_VALIDATED = 16
_MOST_VALIDATED = 4000
# For imitation.
_MAX_EXAMPLES, _MAX_CELLS, _EPOCHS, _BATCH = 300_000, 50_000_000, 8, 512


class Learner:
    def __init__(
        self, scenario: Scenario, recipe: Recipe, seed: int, own: OwnChoices = NO_CHOICES
    ) -> None:
        self._recipe = recipe
        self._task = scenario.task
        self._callback = own.callback
        self._first_seed = FIRST_TRAINING_SEED + seed * _SEEDS_A_RUN
        self._envs = _Staggered(scenario.with_reward(recipe.reward), recipe.envs)
        horizon = recipe.gamma * (recipe.gae_lambda if recipe.is_on_policy else 1)
        # Clipping would hide most of the cost of losing a rare, high fare.
        self._scaled = VecNormalize(self._envs, norm_obs=False, clip_reward=np.inf, gamma=horizon)
        self.model = new_model(recipe, self._scaled, self._task.problem, seed, own)
        self._code = Code()
        self._blueprint = None
        if own.kwargs is not None:
            parts = "policy_class", "policy_kwargs", "use_sde"
            self._blueprint = described(
                {key: getattr(self.model, key) for key in parts}, self._code
            )
        if not (self.model.verbose or self.model.tensorboard_log):
            self.model.set_logger(Logger(None, []))
        self._envs.has_infos = own.kind is not None or own.callback is not None
        if own.callback is not None and recipe.is_on_policy:
            # Only rewards are scaled. EvalCallback would otherwise ask the same of its environment.
            self.model._vec_normalize_env = None
        self._envs.seed(self._first_seed)
        self._envs.action_space.seed(seed)
        observations, self._episode_length = _random_play(self._envs)
        self._envs.stagger = round(self._episode_length)
        for module in self.model.policy.modules():
            if isinstance(module, Standardise):
                module.fit(observations, _redundant_inputs(self._task.problem))
        validated = recipe.steps // 4 if recipe.lean else recipe.steps
        # All checks together take about that many steps, which cost far less than training's.
        episodes = np.clip(
            validated / CHECKS / self._episode_length, _FEWEST_VALIDATED, _MOST_VALIDATED
        )
        self._validation = validation_game(self._task, int(episodes))
        self._origin = Origin.of(self._task, scenario.name, recipe.to_dict())

    @property
    def steps(self) -> int:
        return self.model.num_timesteps

    @property
    def recent_regret(self) -> float | None:
        return fmean(self._envs.regrets) if self._envs.regrets else None

    def imitate(self, teacher: Agent) -> None:
        seed = self._first_seed + _SEEDS_A_RUN - 1
        _imitate(
            self.model.policy, teacher, self._task, self._recipe.steps, self._episode_length, seed
        )

    def learn(self, after_update: Callable[[], bool]) -> None:
        """Train to the recipe's end, or until `after_update` returns false."""
        given = self._callback if isinstance(self._callback, list) else [self._callback]
        callbacks = [
            each if isinstance(each, BaseCallback) else ConvertCallback(each)
            for each in [_Watcher(after_update), *filter(None, given)]
        ]
        with suppress(_StopError):
            self.model.learn(self._recipe.steps - self.steps, callbacks, reset_num_timesteps=False)

    def validate(self) -> Floats:
        game = self._validation.fork()
        policy = self.model.policy
        state = None
        while not game.done.all():
            masks: Any = {"action_masks": game.mask} if self._recipe.algo == "masked-ppo" else {}
            actions, state = policy.predict(game.observe(), state, deterministic=True, **masks)
            game.step(checked_actions(actions, game.action_space, game.size, game.done))
        return game.hindsight - game.value

    def archive(self) -> bytes:
        """Return the model as SB3 saves it."""
        buffer = io.BytesIO()
        self._origin.stamp(self.model)
        self.model.save(buffer)
        if self._blueprint is not None:
            with zipfile.ZipFile(buffer, "a") as archive:
                archive.writestr(BLUEPRINT, json.dumps(self._blueprint))
            remember(buffer.getvalue(), self._code)
        return buffer.getvalue()

    def state(self) -> dict[str, Any]:
        """Return all that `restore` needs, as tensors and plain values."""
        returns = self._scaled.ret_rms
        return {
            "steps": self.steps,
            "parameters": self.model.get_parameters(),
            "log_entropy": getattr(self.model, "log_ent_coef", None),
            "returns": [float(returns.mean), float(returns.var), float(returns.count)],
            "episode": int(self._envs.game.episodes.max()) + 1,
        }

    def restore(self, state: dict[str, Any]) -> None:
        model: Any = self.model
        model.set_parameters(state["parameters"])
        model.num_timesteps = state["steps"]
        if state["log_entropy"] is not None:
            model.log_ent_coef.data = state["log_entropy"].data
        if not self._recipe.is_on_policy:  # its replay buffer fills again first
            model.learning_starts += state["steps"]
        returns = self._scaled.ret_rms
        returns.mean, returns.var, returns.count = state["returns"]
        self._envs.set_options({"episode": state["episode"]})


@contextmanager
def torch_for_small_networks() -> Iterator[None]:
    """To check each distribution's arguments takes much of the time of a small network."""
    checks = torch.distributions.Distribution._validate_args
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.distributions.Distribution.set_default_validate_args(checks)


class _Staggered(SB3VecEnv):
    """Starts each environment at another point of an episode, which it reaches by random play.

    Long episodes that began together would show each update only one stretch of time.
    """

    stagger = 0
    #: Whether a user's code may read `infos`. Learning itself has no use for them.
    has_infos = False

    def __init__(self, scenario: Scenario, num_envs: int) -> None:
        super().__init__(scenario, num_envs)
        #: Those of the episodes that ended last.
        self.regrets: deque[float] = deque(maxlen=500)
        self.infos = self._no_infos = list[dict[str, Any]]([{}] * num_envs)

    def advance(self, actions: Array) -> tuple[Floats, Bools]:
        """Step with no observations or infos. Return the rewards, and where episodes ended."""
        game = self.game
        rewards = game.step(actions)
        ends = game.done.copy()
        self.infos = [{} for _ in ends] if self.has_infos else self._no_infos
        if len(ended := np.flatnonzero(ends)):
            if self.has_infos:
                self._describe(ended)
            self.regrets.extend((game.hindsight[ended] - game.value[ended]).tolist())
            game.start_next(ended)
        return rewards, ends

    def _describe(self, ended: Ints) -> None:
        """`episode` is what SB3's Monitor would add, with the episode's value for its return."""
        lengths = self.game.view().step
        for env_index in ended.tolist():
            self.infos[env_index] = info = outcome(self.game, env_index)
            info["episode"] = {"r": info["value"], "l": int(lengths[env_index])}

    def step_wait(self) -> VecEnvStepReturn:
        """No episode is cut short, so learning has no use for last observations."""
        assert self._actions is not None
        rewards, ends = self.advance(self._actions)
        return self.game.observe(), rewards.astype(np.float32), ends, self.infos

    def reset(self) -> Observations:
        super().reset()
        # Environments that meet the same instances stay in step, and so share a Game.
        lanes = (
            min(self.task.lanes, self.num_envs)
            if isinstance(self.task, HasInstances)
            else self.num_envs
        )
        restarts = np.arange(self.num_envs) % lanes * self.stagger // lanes
        for step, actions in zip(range(self.stagger), _random_actions(self), strict=False):
            self.game.step(actions)
            self.game.start_next(np.flatnonzero(self.game.done | (restarts == step)))
        return self.game.observe()


def _redundant_inputs(problem: Problem) -> Bools:
    blocks = problem.observation_blocks
    return np.repeat([name in problem.redundant_blocks for name in blocks], list(blocks.values()))


def _random_actions(envs: SB3VecEnv) -> Iterator[Array]:
    while True:
        yield random_actions(envs.action_space, envs.action_space.np_random, envs.num_envs)


def _random_play(envs: SB3VecEnv) -> tuple[Observations, float]:
    """Return observations from all through episodes of random play, and their mean length."""
    envs.reset()
    game = envs.game
    actions = _random_actions(envs)
    kept: list[Observations] = []
    stride = 1
    step = 0
    played = 0
    while not game.done.all():
        if step % stride == 0:
            kept.append(rows_of(game.observe(), ~game.done))
        if len(kept) * game.size > _SAMPLED_OBSERVATIONS:
            kept = kept[::2]
            stride = stride * 2
        step = step + 1
        played = played + int((~game.done).sum())
        game.step(next(actions))
    return concatenated(kept), played / game.size


class _StopError(Exception):
    """Ends training between rollouts. SB3's own way would take one more step."""


class _Watcher(BaseCallback):
    def __init__(self, after_update: Callable[[], bool]) -> None:
        super().__init__()
        self._after_update = after_update

    def _on_rollout_start(self) -> None:
        if not self._after_update():
            raise _StopError

    def _on_step(self) -> bool:
        return True


def _imitate(policy: Any, teacher: Agent, task: Task, steps: int, length: float, seed: int) -> None:
    """Make the teacher's actions likely, in the states that its own play comes to."""
    wanted = min(steps, _MAX_EXAMPLES, _MAX_CELLS // spaces.flatdim(task.problem.observation_space))
    game = task.game(max(min(int(wanted / length), 2**29 // task.bytes_per_episode), 1), "value")
    game.start_all(seed)
    lessons: list[tuple[Array, Array]] = []

    def watch(actions: Array) -> None:
        # Where there is no choice there is nothing to learn.
        rows = ~game.done if game.mask is None else ~game.done & (game.mask.sum(axis=1) > 1)
        lessons.append((game.observe()[rows], actions[rows]))
        game.step(actions)

    play_out(game, teacher, play=watch)
    observations, actions = (
        torch.as_tensor(np.concatenate(each)) for each in zip(*lessons, strict=True)
    )
    optimiser = torch.optim.Adam(policy.parameters(), 3e-3)
    for _ in range(_EPOCHS if len(actions) else 0):
        for batch in torch.split(torch.randperm(len(actions)), _BATCH):
            distribution = policy.get_distribution(observations[batch])
            if isinstance(game.action_space, spaces.Box):
                loss = ((distribution.mode()[:, 0] - actions[batch]) ** 2).mean()
            else:
                loss = -distribution.log_prob(actions[batch].float()).mean()
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
