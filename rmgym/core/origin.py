"""What a policy was trained on, and whether a problem is like that."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from gymnasium import spaces

from rmgym.core.agent import OTHER_SPACES, Problem
from rmgym.core.capabilities import CutFromData
from rmgym.core.game import Task
from rmgym.inputs.errors import NotApplicableError

STAMP = "rmgym_origin"


class Origin(NamedTuple):
    #: The scenario's.
    name: str
    blocks: dict[str, int]
    actions: str
    #: Where in its data its training ended.
    trained_until: float | None = None
    #: The baseline that it started as a copy of.
    imitated: str | None = None

    @classmethod
    def of(cls, task: Task, name: str, imitated: str | None = None) -> Self:
        problem, span = task.problem, task.data_span if isinstance(task, CutFromData) else None
        actions = actions_text(problem.action_space)
        return cls(name, problem.observation_blocks, actions, span[1] if span else None, imitated)

    def stamp(self, model: Any) -> None:
        """Mark an SB3 model as `rmgym.train`'s. Its file keeps the mark, until it learns again."""
        setattr(model, STAMP, {"start_time": model.start_time, "origin": self._asdict()})

    @classmethod
    def stamped_on(cls, attributes: Mapping[str, Any]) -> Self | None:
        stamp = attributes.get(STAMP)
        is_valid = stamp is not None and stamp["start_time"] == attributes.get("start_time")
        return cls(**stamp["origin"]) if stamp and is_valid else None

    def require_same_spaces(self, problem: Problem) -> None:
        blocks, actions = problem.observation_blocks, actions_text(problem.action_space)
        required = {key: size for key, size in blocks.items() if key not in problem.optional_blocks}
        if self.blocks not in (blocks, required) or self.actions != actions:
            raise NotApplicableError(
                f"{OTHER_SPACES}: on {self.name} it had"
                f" {_spaces_text(self.blocks, self.actions)}; this scenario has"
                f" {_spaces_text(blocks, actions)}"
            )


def actions_text(actions: spaces.Space[Any]) -> str:
    if isinstance(actions, spaces.MultiBinary):
        return f"{actions.n} binary"
    return f"{actions.n} discrete" if isinstance(actions, spaces.Discrete) else "continuous"


def _spaces_text(blocks: dict[str, int], actions: str) -> str:
    columns = ", ".join(name if size == 1 else f"{size} × {name}" for name, size in blocks.items())
    return f"observations of ({columns}) and {actions} actions"
