"""A run's policy, or a user's torch module, as an ONNX graph from raw observations to actions."""

import io
import warnings
from typing import Any

import onnx
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy

from rmgym.core import Array, Origin, choice_count
from rmgym.tasks.common import COLUMNS

_ActorCritic = ActorCriticPolicy | MaskableActorCriticPolicy

_OPSET = 17
# A relative error of a few of float32's last bits.
_ROUNDING = 1e-6


class _Decision(torch.nn.Module):
    """An agent's deterministic choice, as a module that torch can export."""

    def __init__(self, agent: Any) -> None:
        super().__init__()
        self.agent = agent
        self.policy = agent.policy

    def forward(self, observation: torch.Tensor, mask: torch.Tensor | None = None) -> Any:
        policy = self.policy
        if not hasattr(policy, "predict"):  # a user's module, which gives scores or actions
            output = self.agent.output(observation)
            is_scored = mask is not None and output.dim() == 2 and output.shape[1] > 1
            return _best_allowed(output, mask) if is_scored else output
        space = policy.action_space
        if not isinstance(policy, _ActorCritic):
            return policy._predict(observation, deterministic=True)
        scores = _scores(policy, observation)
        if isinstance(space, spaces.Discrete):
            return _best_allowed(scores, mask)
        if isinstance(space, spaces.MultiBinary):
            return (scores > 0).long()
        return scores.tanh() if policy.squash_output else scores.clamp(-1, 1)


def _best_allowed(scores: Any, mask: torch.Tensor | None) -> Any:
    return (scores if mask is None else scores.masked_fill(~mask, -torch.inf)).argmax(1)


def _scores(policy: Any, observation: torch.Tensor) -> Any:
    """Return an actor-critic policy's logits, or the mean of its continuous action."""
    features = policy.pi_features_extractor(observation)
    return policy.action_net(policy.mlp_extractor.forward_actor(features))


def is_tie(policy: Any, observation: Array, one: Array, other: Array) -> bool:
    """Return whether the policy's scores for two discrete actions differ only by rounding."""
    if not isinstance(policy, _ActorCritic) or isinstance(policy.action_space, spaces.Box):
        return False
    scores = _scores(policy, torch.tensor(observation[None]))[0].detach().numpy()
    if isinstance(policy.action_space, spaces.Discrete):
        gaps = scores[int(one)] - scores[int(other)]
    else:
        gaps = scores[one != other]
    return bool(abs(gaps).max() <= _ROUNDING * max(abs(scores).max(), 1))


def onnx_bytes(agent: Any, origin: Origin, metadata: dict[str, str]) -> bytes:
    """Return the content of an .onnx file, which says what the agent was trained on."""
    is_module = not hasattr(agent.policy, "predict")
    shown = agent.problem if is_module else agent.policy
    inputs = {"observation": torch.zeros(2, *shown.observation_space.shape)}
    choices = choice_count(shown.action_space)
    if choices and (is_module or isinstance(shown, MaskableActorCriticPolicy)):
        inputs["action_mask"] = torch.ones(2, choices, dtype=torch.bool)
    axes = {name: {0: "batch"} for name in [*inputs, "action"]}
    if origin.takes_any_rows:
        axes["observation"][1] = "rows"
    file: Any = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # the newer exporter needs another package
        torch.onnx.export(
            _Decision(agent).eval(),
            tuple(inputs.values()),
            file,
            input_names=[*inputs],
            output_names=["action"],
            dynamic_axes=axes,
            opset_version=_OPSET,
            dynamo=False,
        )
    model = onnx.load_from_string(file.getvalue())
    onnx.helper.set_model_props(model, metadata)
    blocks = ", ".join(f"{name} ({width})" for name, width in origin.blocks.items())
    if origin.observation == "request":
        blocks = f"a row for each resource that the request uses, of {', '.join(COLUMNS)}"
    model.doc_string = (
        f"A policy for rmgym's {origin.name}, with {origin.actions} actions. Its observation is"
        f" the environment's own, with no further scaling: {blocks}."
    )
    return bytes(model.SerializeToString())
