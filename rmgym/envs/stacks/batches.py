"""Observations of any space, as a batch: arrays or tensors, or dicts and tuples of them."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rmgym.core.plain import as_array


def each_part(change: Callable[[Any], Any], observations: Any) -> Any:
    if isinstance(observations, Mapping):
        return {key: each_part(change, part) for key, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(each_part(change, part) for part in observations)
    return change(observations)


def batch_of_one(observation: Any) -> Any:
    return each_part(lambda x: x[None] if hasattr(x, "ndim") else np.array([x]), observation)


def rows_of(observations: Any, rows: Any) -> Any:
    return each_part(lambda part: part[rows], observations)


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
