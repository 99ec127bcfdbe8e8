"""One way to drive the three forms of environment: single, Gymnasium's vector and SB3's."""

from typing import Any

import numpy as np

from rmgym.core.arrays import Bools
from rmgym.core.plain import as_array
from rmgym.envs.stacks.batches import batch_of_one, stacked
from rmgym.envs.stacks.stack import Stack, call_each, is_sb3_form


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
