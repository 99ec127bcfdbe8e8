"""Stable-Baselines3's PPO, with loops that do only what rmgym's training needs.

On networks this small, SB3's own loops spend most of their time on infos, logs and copies. What
these classes save opens as plain PPO or MaskablePPO.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from rmgym.core import Array, Bools, Floats, checked_actions


class Rollout(NamedTuple):
    """A row for each step of each environment."""

    observations: torch.Tensor
    actions: torch.Tensor
    log_probabilities: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor
    #: Has no columns if actions are not discrete.
    masks: torch.Tensor


class _LeanLoops(OnPolicyAlgorithm):
    rollout: Rollout
    n_epochs: int
    batch_size: Any
    clip_range: Any

    def collect_rollouts(  # type: ignore[override]
        self, env: VecNormalize, callback: BaseCallback, _: object, n_rollout_steps: int, *rest: Any
    ) -> bool:
        envs: Any = env.venv
        game = envs.game
        steps = []
        callback.on_rollout_start()
        self.policy.set_training_mode(True)  # a validation may have changed it
        with torch.no_grad():
            for _ in range(n_rollout_steps):
                observations = torch.from_numpy(game.observe())
                masks = np.ones((game.size, 0), bool) if game.mask is None else game.mask.copy()
                distribution = self.policy.get_distribution(observations, **self._masking(masks))
                actions = distribution.sample()
                rewards, ends = envs.advance(
                    checked_actions(actions.numpy(), game.action_space, game.size)
                )
                steps.append(
                    (observations, actions, distribution.log_prob(actions), masks, rewards, ends)
                )
                self.num_timesteps += game.size
                if envs.has_infos:
                    self._update_info_buffer(envs.infos, ends)
                    facts = {"actions": actions.numpy(), "rewards": rewards, "dones": ends}
                    callback.update_locals(facts | {"infos": envs.infos})
                if not callback.on_step():
                    return False
            seen, taken, logs, allowed, paid, ended = zip(*steps, strict=True)
            inputs = torch.cat([*seen, torch.from_numpy(game.observe())])
            values = self.policy.predict_values(inputs).numpy().reshape(-1, game.size)
        scaled = _scaled(env, np.array(paid), np.array(ended))
        estimates = advantages(scaled, values, np.array(ended), self.gamma, self.gae_lambda)
        arrays = estimates.ravel(), (estimates + values[:-1]).ravel(), np.concatenate(allowed)
        self.rollout = Rollout(
            inputs[: -game.size], torch.cat(taken), torch.cat(logs), *map(torch.from_numpy, arrays)
        )
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        optimiser = self.policy.optimizer
        parameters = list(self.policy.parameters())
        self._update_learning_rate(optimiser)
        for _ in range(self.n_epochs):
            for rows in torch.split(torch.randperm(len(self.rollout.actions)), self.batch_size):
                optimiser.zero_grad()
                self.loss(
                    Rollout(*(each.index_select(0, rows) for each in self.rollout))
                ).backward()
                torch.nn.utils.clip_grad_norm_(parameters, self.max_grad_norm, foreach=True)
                optimiser.step()

    def loss(self, batch: Rollout) -> Any:
        policy: Any = self.policy
        distribution = policy.get_distribution(batch.observations, **self._masking(batch.masks))
        ratios = (distribution.log_prob(batch.actions) - batch.log_probabilities).exp()
        advantage = batch.advantages
        clip = self.clip_range(self._current_progress_remaining)
        if len(advantage) > 1:
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        gain = torch.min(advantage * ratios, advantage * ratios.clamp(1 - clip, 1 + clip)).mean()
        # The bonus fades, since a policy is judged on its likeliest actions.
        if bonus := self.ent_coef * self._current_progress_remaining**2:
            gain = gain + bonus * distribution.entropy().mean()
        values = policy.predict_values(batch.observations).flatten()
        return self.vf_coef * torch.nn.functional.mse_loss(values, batch.returns) - gain

    def _masking(self, masks: Bools | torch.Tensor) -> dict[str, Any]:
        return {"action_masks": masks} if isinstance(self, MaskablePPO) else {}

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "rollout"]


class LeanPPO(_LeanLoops, PPO):
    pass


class LeanMaskablePPO(_LeanLoops, MaskablePPO):  # type: ignore[misc]
    pass


def advantages(rewards: Floats, values: Array, ends: Bools, gamma: float, decay: float) -> Array:
    """Return generalised advantage estimates, a row a step. `values` has one row more."""
    onward = gamma * ~ends
    estimates = rewards + onward * values[1:] - values[:-1]
    for step in reversed(range(len(estimates) - 1)):
        estimates[step] += decay * onward[step] * estimates[step + 1]
    return np.asarray(estimates, np.float32)


def _scaled(normaliser: VecNormalize, rewards: Floats, ends: Bools) -> Floats:
    """Do for a whole rollout what VecNormalize does at each step."""
    returns = np.empty(rewards.shape)
    for step, reward in enumerate(rewards):
        returns[step] = normaliser.returns * normaliser.gamma + reward
        normaliser.returns = returns[step] * ~ends[step]
    normaliser.ret_rms.update(returns.ravel())
    return normaliser.normalize_reward(rewards)
