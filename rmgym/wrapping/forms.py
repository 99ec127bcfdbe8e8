"""One way to drive the three forms of environment: single, Gymnasium's vector and SB3's."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rmgym.core import Bools, as_array, each_part
from rmgym.wrapping.stack import Stack, call_each, is_sb3_form


def batch_of_one(observation: Any) -> Any:
    return each_part(lambda x: x[None] if hasattr(x, "ndim") else np.array([x]), observation)


def are_equal(shown: Any, bare: Any, rows: Any) -> bool:
    """Are these rows of a batch just what the bare game gives, which is an array or a dict?"""
    if isinstance(bare, dict):
        has_same_keys = isinstance(shown, Mapping) and shown.keys() == bare.keys()
        return has_same_keys and all(are_equal(shown[key], bare[key], rows) for key in bare)
    is_alike = isinstance(shown, np.ndarray) and shown.shape == bare.shape
    return is_alike and bool((shown == bare)[rows].all())


def fingerprint(observations: Any, rows: Any) -> int:
    """Return a number that changes with these rows."""
    return hash(str(each_part(lambda part: as_array(part)[rows].tobytes(), observations)))


def stacked(actions: Sequence[Any], shape: tuple[int, ...] | None) -> Any:
    """Return one action for each environment as a batch; tensors stay tensors."""
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(actions[0], torch.Tensor):
        return torch.stack([action.detach() for action in actions])
    batch = np.array(actions)
    fits = shape is not None and batch.size == len(actions) * np.prod(shape)
    return batch.reshape(-1, *shape or ()) if fits else batch


def reset(stack: Stack, seed: int, first_episode: int) -> Any:
    """Return a batch of observations."""
    if stack.is_single:
        return batch_of_one(stack.env.reset(seed=seed, options={"episode": first_episode})[0])
    return stack.env.reset() if is_sb3_form(stack.env) else stack.env.reset(seed=seed)[0]


def step(stack: Stack, actions: Any) -> tuple[Any, Bools]:
    """Return a batch of observations, and where the wrappers say that an episode has ended."""
    if stack.is_single:
        observation, _, terminated, truncated, _ = stack.env.step(actions[0])
        return batch_of_one(observation), np.array([bool(terminated or truncated)])
    actions = as_batch(stack, actions)
    if is_sb3_form(stack.env):
        observations, _, ended, _ = stack.env.step(actions)
        return observations, np.asarray(ended, np.bool_)
    observations, _, terminated, truncated, _ = stack.env.step(actions)
    return observations, np.logical_or(as_array(terminated), as_array(truncated))


def as_batch(stack: Stack, actions: Any) -> Any:
    return stacked(actions, stack.action_space.shape) if isinstance(actions, list) else actions


def action_masks(stack: Stack) -> Bools | None:
    """Return the masks of the outermost layer that has any, as a masked learner would get them."""
    if stack.is_single:
        masks = [stack.env.get_wrapper_attr("action_masks")()]
    elif is_sb3_form(stack.env):
        masks = call_each(stack.env, "action_masks")
    else:
        layers = [*stack.wrappers, *stack.cores]
        owners = [x for x in layers if hasattr(x, "num_envs") and hasattr(x, "action_masks")]
        masks = owners[0].action_masks() if owners else call_each(stack.holders[0], "action_masks")
    return None if masks is None or masks[0] is None else np.array(masks, np.bool_)
