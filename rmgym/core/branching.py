"""The protocol of a Game whose future can be drawn again, given its past."""

from typing import Protocol, Self, runtime_checkable

import numpy as np

from rmgym.core.errors import NotApplicableError


@runtime_checkable
class Branching(Protocol):
    def start_branch(self, origin: Self, key: np.uint64) -> None:
        """Start an episode that is like `origin`'s up to its present, and is then drawn from `key`.

        Both games have one slot. The caller repeats the actions that were taken so far. Where the
        rest cannot be drawn, raise `cannot_branch`.
        """


def cannot_branch(reason: str) -> NotApplicableError:
    return NotApplicableError(f"the rest of this episode cannot be drawn afresh: {reason}")
