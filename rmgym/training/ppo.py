"""Proximal policy optimisation (PPO; Schulman et al., 2017), with lean training loops.

On networks this small, the loops of Stable-Baselines3 (SB3) spend most of their time on infos, logs
and copies. These subclasses replace them. What they save opens as SB3's plain PPO or MaskablePPO.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from rmgym.core import Array, Bools, Floats, StrDict, checked_actions


class Rollout(NamedTuple):
    """The data of one update, with a row for each step of each env."""

    observations: torch.Tensor
    actions: torch.Tensor
    log_probabilities: torch.Tensor
    advantages: torch.Tensor
    returns: torch.Tensor
    #: The action masks, with no columns if actions are not discrete.
    masks: torch.Tensor


class _LeanLoops(OnPolicyAlgorithm):
    """Replaces SB3's `collect_rollouts` and `train`. It needs the envs of a `Learner`."""

    rollout: Rollout
    n_epochs: int
    batch_size: Any
    clip_range: Any

    def collect_rollouts(  # type: ignore[override]
        self, env: VecNormalize, callback: BaseCallback, _: object, n_rollout_steps: int, *rest: Any
    ) -> bool:
        """Fill `rollout`, stepping the Game directly. Return false if a callback stops training."""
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
                rewards, dones = envs.advance(
                    checked_actions(actions.numpy(), game.action_space, game.size)
                )
                steps.append(
                    (observations, actions, distribution.log_prob(actions), masks, rewards, dones)
                )
                self.num_timesteps += game.size
                if envs.has_infos:
                    self._update_info_buffer(envs.infos, dones)
                    step = {"actions": actions.numpy(), "rewards": rewards, "dones": dones}
                    callback.update_locals(step | {"infos": envs.infos})
                if not callback.on_step():
                    return False
            all_observations, all_actions, log_probs, all_masks, all_rewards, all_dones = zip(
                *steps, strict=True
            )
            inputs = torch.cat([*all_observations, torch.from_numpy(game.observe())])
            # Shape [step + 1, env]. The extra row is the value after the last step.
            values = self.policy.predict_values(inputs).numpy().reshape(-1, game.size)
        dones = np.array(all_dones)
        rewards = _normalized_rewards(env, np.array(all_rewards), dones)
        gae = advantages(rewards, values, dones, self.gamma, self.gae_lambda)
        arrays = gae.ravel(), (gae + values[:-1]).ravel(), np.concatenate(all_masks)
        self.rollout = Rollout(
            inputs[: -game.size],
            torch.cat(all_actions),
            torch.cat(log_probs),
            *map(torch.from_numpy, arrays),
        )
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        """Take one update's gradient steps on `rollout`."""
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
        """Return PPO's loss: vf_coef * value error - clipped objective - entropy bonus."""
        policy: Any = self.policy
        distribution = policy.get_distribution(batch.observations, **self._masking(batch.masks))
        ratios = (distribution.log_prob(batch.actions) - batch.log_probabilities).exp()
        advantage = batch.advantages
        clip = self.clip_range(self._current_progress_remaining)
        if len(advantage) > 1:
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        gain = torch.min(advantage * ratios, advantage * ratios.clamp(1 - clip, 1 + clip)).mean()
        # The entropy bonus fades to 0, since a policy is judged on its likeliest actions.
        if bonus := self.ent_coef * self._current_progress_remaining**2:
            gain = gain + bonus * distribution.entropy().mean()
        values = policy.predict_values(batch.observations).flatten()
        return self.vf_coef * torch.nn.functional.mse_loss(values, batch.returns) - gain

    def _masking(self, masks: Bools | torch.Tensor) -> StrDict:
        """Return the keywords that pass action masks to the policy, if it takes any."""
        return {"action_masks": masks} if isinstance(self, MaskablePPO) else {}

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "rollout"]


class LeanPPO(_LeanLoops, PPO):
    """PPO with the lean loops."""


class LeanMaskablePPO(_LeanLoops, MaskablePPO):  # type: ignore[misc]
    """PPO with action masks, and the lean loops."""


def advantages(
    rewards: Floats, values: Array, dones: Bools, gamma: float, gae_lambda: float
) -> Array:
    """Return generalised advantage estimates (GAE), as steps × envs. `values` has one step more.

        delta[t] = rewards[t] + gamma * values[t + 1] - values[t]
        A[t] = delta[t] + gamma * gae_lambda * A[t + 1]

    At an episode's last step, the terms in t + 1 are dropped.
    """
    discounts = gamma * ~dones
    estimates = rewards + discounts * values[1:] - values[:-1]
    for step in reversed(range(len(estimates) - 1)):
        estimates[step] += gae_lambda * discounts[step] * estimates[step + 1]
    return np.asarray(estimates, np.float32)


def _normalized_rewards(normalizer: VecNormalize, rewards: Floats, dones: Bools) -> Floats:
    """Scale the rewards of a whole rollout, as VecNormalize does at each step."""
    returns = np.empty(rewards.shape)
    for step, reward in enumerate(rewards):
        returns[step] = normalizer.returns * normalizer.gamma + reward
        normalizer.returns = returns[step] * ~dones[step]
    normalizer.ret_rms.update(returns.ravel())
    return normalizer.normalize_reward(rewards)
