"""A torch module as an agent. It has its own file so that torch is imported only if needed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import torch
from torch import distributions

from rmgym.agents.adapters import Inputs, ObservationAgent, best_allowed
from rmgym.core import InputError, Problem, Space, action_shape, choice_count, each_part, rows_of


class ModuleAgent(ObservationAgent):
    """Gives a module a batch of tensors, and reads its output as actions or as their scores."""

    is_learner = True

    def __init__(self, problem: Problem, module: Any, action_space: Space) -> None:
        super().__init__(problem)
        self.policy = module
        #: How many discrete actions there are, and the shape of an action of flags; else 0 and ().
        self._choices = choice_count(action_space)
        self._flags = action_shape(action_space)
        self._is_checked = False
        if self._choices > 2:
            self.caveat = "is a torch module. If it scores the actions, the best allowed is taken"

    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        with _evaluating(self.policy):
            if not self._is_checked:
                self._require_separate_rows(inputs.observations)
                self._is_checked = True
            return self._actions(self.output(inputs.observations), inputs), None

    def output(self, observations: Any) -> torch.Tensor:
        """Return the module's output as one tensor. A distribution gives its logits or its mean."""
        try:
            output = self.policy(each_part(self._tensor, observations))
        except Exception as error:
            raise _refusal(f"fails on a batch of observations ({error!r})") from error
        if isinstance(output, distributions.Distribution):
            is_scored = self._choices and hasattr(output, "logits")
            output = output.logits if is_scored else _mean_action(output)  # type: ignore[attr-defined]
            output = output > 0.5 if self._flags else output
        if not isinstance(output, torch.Tensor):
            raise _refusal(f"returns a {type(output).__name__}, and not one tensor")
        return output.cpu()

    def _require_separate_rows(self, observations: Any) -> None:
        """Refuse a module that mixes the rows of a batch, as a softmax over axis 0 would."""

        def after_others(part: Any) -> Any:
            row = self._tensor(part)[:1]
            return torch.cat([torch.zeros_like(row), torch.ones_like(row), row])

        # One observation must give the same output alone as after a row of 0s and a row of 1s.
        alone = self.output(rows_of(observations, slice(1))).double().flatten()
        together = self.output(each_part(after_others, observations)).double().flatten()
        is_alike = len(together) == 3 * len(alone) and torch.allclose(
            together[-len(alone) :], alone, rtol=1e-3, atol=1e-5, equal_nan=True
        )
        if not is_alike:
            raise _refusal("does not treat the rows of a batch apart")

    def _tensor(self, part: Any) -> torch.Tensor:
        """Return an array as a tensor on the device, and in the precision, of the weights."""
        tensor = torch.as_tensor(part)
        weights = next(self.policy.parameters(), None)
        if weights is None:
            return tensor
        return tensor.to(weights.device, weights.dtype if tensor.is_floating_point() else None)

    def _actions(self, output: torch.Tensor, inputs: Inputs) -> Any:
        """Read the output as flags, scores, amounts or whole actions, by its shape and type."""
        num_envs = len(inputs.playing)
        if self._flags:
            if output.shape != (num_envs, *self._flags) or (output != output.bool()).any():
                # Scores could be logits or probabilities, whose thresholds differ.
                raise _refusal(f"does not return rows of {self._flags[0]} zeros or ones", " > 0")
            return output.bool().numpy()
        if output.shape == (num_envs, self._choices):
            return best_allowed(output.double().numpy(), inputs.masks())
        if output.numel() == num_envs and not self._choices:
            return output.double().numpy().reshape(num_envs, 1)
        if output.numel() == num_envs and not output.is_floating_point():
            return output.long().numpy().ravel()
        wanted = f"an action or {self._choices} scores" if self._choices else "one number"
        raise _refusal(f"returns rows of shape {tuple(output.shape[1:])}, and not {wanted}")


def _mean_action(distribution: distributions.Distribution) -> Any:
    """Return the mean. A squashed distribution has none, and gives the squashed mean, as in SAC."""
    with suppress(NotImplementedError):
        return distribution.mean
    if isinstance(distribution, distributions.Independent):
        return _mean_action(distribution.base_dist)
    if isinstance(distribution, distributions.TransformedDistribution):
        squash = distributions.ComposeTransform(distribution.transforms)
        return squash(_mean_action(distribution.base_dist))
    raise _refusal(f"returns a {type(distribution).__name__}, which has no mean", ".mode")


def _refusal(what: str, choice: str = ".argmax()") -> InputError:
    """Return the error for a module that cannot be read, with how to wrap it in a function."""
    return InputError(
        f"{what}; pass a function that calls the module and returns the action, such as"
        f" lambda observation: module(torch.as_tensor(observation)){choice}"
    )


@contextmanager
def _evaluating(module: torch.nn.Module) -> Iterator[None]:
    """Turn off dropout, batch statistics and gradients, and then put each part back as it was."""
    in_training = [part for part in module.modules() if part.training]
    with suppress(NotImplementedError):  # an exported module has its mode fixed
        module.eval()
    try:
        with torch.no_grad():
            yield
    finally:
        for part in in_training:
            part.training = True
