"""A torch module as an agent."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import torch
from gymnasium import spaces
from torch import distributions

from rmgym.agents.adapters import BLOCK, FunctionAgent, Inputs
from rmgym.core import InputError, Problem, action_shape, as_array, choice_count, each_part, rows_of


class ModuleAgent(FunctionAgent):
    """Gives a module a batch of tensors, and reads its output as actions or as their scores.

    A module that turns one NumPy observation into one action is called as a function.
    """

    def __init__(self, problem: Problem, module: Any, action_space: spaces.Space[Any]) -> None:
        super().__init__(problem, module, action_space)
        self._module = module
        self._choices = choice_count(action_space) or None
        self._takes_flags = bool(action_shape(action_space))
        self._is_function: bool | None = None
        self.is_learner = True
        if self._choices is not None and self._choices > 2:
            self.caveat = "is a torch module. If it scores the actions, the best allowed is taken"

    def predict(self, inputs: Inputs, state: Any) -> tuple[Any, Any]:
        with _evaluating(self._module):
            if self._is_function is None:
                self._is_function = self._acts_on_one_array(rows_of(inputs.observations, 0))
                if not self._is_function:
                    self.batch_limit = BLOCK
                    self._require_separate_rows(inputs.observations)
            if self._is_function:
                return super().predict(inputs, state)
            return self._actions(self._output(inputs.observations), inputs), None

    def _call(self, observations: Any) -> Any:
        with _evaluating(self._module):
            return super()._call(observations)

    def _output(self, observations: Any) -> torch.Tensor:
        try:
            output = self._module(each_part(self._tensor, observations))
        except Exception as error:
            raise _refusal(f"fails on a batch of observations ({error!r})") from error
        if isinstance(output, distributions.Distribution):
            is_scored = self._choices and hasattr(output, "logits")
            output = output.logits if is_scored else _mean_action(output)  # type: ignore[attr-defined]
            output = output > 0.5 if self._takes_flags else output
        if not isinstance(output, torch.Tensor):
            raise _refusal(f"returns a {type(output).__name__}, and not one tensor")
        return output.cpu()

    def _require_separate_rows(self, observations: Any) -> None:
        """Refuse a module that mixes the rows of a batch, as a softmax over axis 0 would."""

        def after_others(part: Any) -> Any:
            row = self._tensor(part)[:1]
            return torch.cat([torch.zeros_like(row), torch.ones_like(row), row])

        alone = self._output(rows_of(observations, slice(1))).double().flatten()
        together = self._output(each_part(after_others, observations)).double().flatten()
        is_alike = len(together) == 3 * len(alone) and torch.allclose(
            together[-len(alone) :], alone, rtol=1e-3, atol=1e-5, equal_nan=True
        )
        if not is_alike:
            raise _refusal("does not treat the rows of a batch apart")

    def _acts_on_one_array(self, observation: Any) -> bool:
        try:
            return as_array(self._module(observation)).astype(float).size == self._action_size
        except Exception:
            return False

    def _tensor(self, part: Any) -> torch.Tensor:
        """Return an array as a tensor on the device, and in the precision, of the weights."""
        tensor = torch.as_tensor(part)
        weights = next(self._module.parameters(), None)
        if weights is None:
            return tensor
        return tensor.to(weights.device, weights.dtype if tensor.is_floating_point() else None)

    def _actions(self, output: torch.Tensor, inputs: Inputs) -> Any:
        """Read the output as flags, scores, amounts or whole actions, by its shape and type."""
        size = len(inputs.playing)
        if self._takes_flags:
            if (
                output.shape != (size, self._action_size)
                or not ((output == 0) | (output == 1)).all()
            ):
                # Scores could be logits or probabilities, whose thresholds differ.
                raise _refusal(f"does not return rows of {self._action_size} zeros or ones", " > 0")
            return output.bool().numpy()
        if output.shape == (size, self._choices):
            scores = output.double()
            masks = inputs.masks()
            if scores.isnan().any():
                raise InputError("a score is NaN")
            if masks is not None:
                scores = scores.clamp(min=-1e300).masked_fill(~torch.tensor(masks), -torch.inf)
            return scores.argmax(dim=1).numpy()
        if output.numel() == size and self._choices is None:
            return output.double().numpy().reshape(size, 1)
        if output.numel() == size and not output.is_floating_point():
            return output.long().numpy().ravel()
        wanted = "one number" if self._choices is None else f"an action or {self._choices} scores"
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
