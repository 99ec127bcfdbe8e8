"""A record of what a policy was trained on, used to refuse scenarios that do not fit it.

Two observations of equal length can mean different things. So the record holds the name and width
of each block (group of columns) of the observation, and not just its shape.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

from gymnasium import spaces

from rmgym.core.agent import OTHER_SPACES, Problem
from rmgym.core.capabilities import CutFromData, HasInstances
from rmgym.core.game import Task
from rmgym.inputs.errors import NotApplicableError

#: The attribute of a Stable-Baselines3 (SB3) model in which its Origin is stored.
STAMP = "rmgym_origin"

# These change how a scenario is shown or split, or where its data lies, and not what it is.
_INCIDENTAL = (
    "reward",
    "render_mode",
    "observation",
    "part",
    "file",
    "advice_file",
    "names",
    "notes",
)


def identity(task: Task) -> str:
    """Return a digest that two tasks share if they are the same scenario."""

    def essence(table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {key: essence(each) for key, each in table.items() if key not in _INCIDENTAL}

    data = task.data_digest if isinstance(task, CutFromData) else ""
    text = json.dumps([task.env_id, data, essence(task.model_dump(exclude_none=True))], default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class Origin(NamedTuple):
    """A record of a policy's training, by which a scenario that it cannot play is refused."""

    #: The name of the scenario that the agent was trained on.
    name: str
    #: The width of each block of its observations, and its actions in words.
    blocks: dict[str, int]
    actions: str
    #: Where in its data its training ended.
    trained_until: float | None = None
    #: The baseline that it started as a copy of.
    imitated: str | None = None
    #: The scenario's `identity`, and for a set of instances the digests of those that it met.
    identity: str | None = None
    instances: Sequence[str] = ()
    #: Whether the policy applies the same weights to each row of the "request" observation, and so
    #: takes any number of rows.
    takes_any_rows: bool = False

    @classmethod
    def of(cls, task: Task, name: str, settings: Mapping[str, Any] | None = None) -> Self:
        """Return the origin of a policy that trains on this task, with its algorithm's settings."""
        span = task.data_span if isinstance(task, CutFromData) else None
        return cls(
            name,
            task.problem.observation_blocks,
            actions_text(task.problem.action_space),
            trained_until=span[1] if span else None,
            identity=identity(task),
            instances=task.digests if isinstance(task, HasInstances) else (),
        ).trained_with(settings or {})

    def trained_with(self, settings: Mapping[str, Any]) -> Self:
        """Return this origin with what its algorithm's settings add."""
        is_shared = settings.get("network") == "rows"
        return self._replace(imitated=settings.get("imitate"), takes_any_rows=is_shared)

    @property
    def observation(self) -> str:
        """The kind of observation that it was trained on: "flat", "request" or "graph"."""
        # The name of the first block tells the kinds apart.
        kinds = {"request_row": "request", "graph_resource": "graph"}
        return kinds.get(next(iter(self.blocks), ""), "flat")

    def stamp(self, model: Any) -> None:
        """Mark an SB3 model as `rmgym.train`'s. Its file keeps the mark, until it learns again."""
        setattr(model, STAMP, {"start_time": model.start_time, "origin": self._asdict()})

    @classmethod
    def stamped_on(cls, attributes: Mapping[str, Any]) -> Self | None:
        """Return the origin that `stamp` gave a model, unless the model has learned since."""
        stamp = attributes.get(STAMP)
        # SB3 resets `start_time` at each call of `learn`.
        if stamp and stamp["start_time"] == attributes.get("start_time"):
            return cls(**stamp["origin"])
        return None

    def shown(self, problem: Problem) -> Problem:
        """Return the problem with the observation that it was trained on, or refuse the problem."""
        observed = problem.observing(self.observation)
        observed = observed.all_or_nothing() if self.takes_any_rows else observed
        self.require_same_spaces(observed)
        return observed

    def require_same_spaces(self, problem: Problem) -> None:
        """Refuse a problem with other blocks of observations, or other actions."""
        blocks = problem.observation_blocks
        actions = actions_text(problem.action_space)
        required = {key: size for key, size in blocks.items() if key not in problem.optional_blocks}
        fits = self.takes_any_rows and problem.observation == "request"
        if not (fits or self.blocks in (blocks, required)) or self.actions != actions:
            raise NotApplicableError(
                f"{OTHER_SPACES}: on {self.name} it had"
                f" {_spaces_text(self.blocks, self.actions)}; this scenario has"
                f" {_spaces_text(blocks, actions)}"
            )


def actions_text(actions: spaces.Space[Any]) -> str:
    """Describe an action space in the words that an Origin stores."""
    if isinstance(actions, spaces.MultiBinary):
        return f"{actions.n} binary"
    return f"{actions.n} discrete" if isinstance(actions, spaces.Discrete) else "continuous"


def _spaces_text(blocks: dict[str, int], actions: str) -> str:
    columns = ", ".join(name if size == 1 else f"{size} × {name}" for name, size in blocks.items())
    return f"observations of ({columns}) and {actions} actions"
