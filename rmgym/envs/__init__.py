"""Gymnasium's Env and VectorEnv over any Game. A family is loaded when it is first used.

A Task holds an environment's validated arguments, and makes the Game that simulates a batch of
episodes. A family is a package of related tasks in `rmgym.tasks`.

Each task has two classes here, such as SingleLegEnv and SingleLegVectorEnv. They are created on
first use, and saved Gymnasium specs refer to them by name.
"""

from collections import UserDict
from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium as gym

from rmgym.system import collector_paused

if TYPE_CHECKING:
    from rmgym.core.game import Task
    from rmgym.envs.forms import GameEnv

# Each task's name, and its folder in rmgym.tasks.
_FAMILIES = {
    "SingleLeg": "booking",
    "BidPrice": "booking",
    "Network": "booking",
    "ProtectionLevels": "protection",
    "NewsvendorExperts": "newsvendor",
    "OnlineAllocation": "allocation",
    "TradingCycles": "allocation",
    "BookingLog": "log",
    "Overbooking": "overbooking",
    "Assortment": "assortment",
    "Pricing": "pricing",
}
_FORMS = "VectorEnv", "Env"


class _Tasks(UserDict[str, Any]):
    """Task classes by environment id. One of rmgym's own is imported when it is looked up."""

    def __getitem__(self, env_id: str) -> "type[Task]":
        if isinstance(task := self.data[env_id], str):
            with collector_paused():
                task = getattr(import_module(f"rmgym.tasks.{_FAMILIES[task]}"), task)
        return task  # type: ignore[no-any-return]

    def ids_by_name(self) -> dict[str, str]:
        """Return each id by the name of its task's class, without importing any."""
        return {getattr(task, "__name__", task): env_id for env_id, task in self.data.items()}


#: The task behind each environment id.
TASKS = _Tasks({f"rmgym/{name}-v0": name for name in _FAMILIES})


def entry_point(name: str, form: str = "Env") -> str:
    """Return Gymnasium's entry point for the task of this name, in the single or vector form."""
    return f"{__name__}:{name}{form}"


def env_class(task: "type[Task]") -> "type[GameEnv]":
    """Return the single environment's class for a task's class."""
    name = f"{TASKS[task.env_id].__name__}Env"
    return globals().get(name) or __getattr__(name)  # type: ignore[no-any-return]


def register_task(env_id: str, name: str, arguments: dict[str, Any]) -> None:
    """Tell Gymnasium that `env_id` is the task of this name with these arguments, in both forms."""
    gym.register(
        env_id,
        entry_point=entry_point(name),
        vector_entry_point=entry_point(name, "VectorEnv"),
        kwargs=arguments,
    )


def add_task(task: "type[Task]") -> None:
    """Register the id of a task that is not rmgym's own."""
    TASKS[task.env_id] = task
    _make_classes(task)
    register_task(task.env_id, task.__name__, {})


def _make_classes(task: "type[Task]") -> None:
    """Define a task's Env and VectorEnv classes in this module."""
    from rmgym.envs.forms import GameEnv, GameVectorEnv

    # skrl knows an environment only by its direct base classes.
    bases = (GameVectorEnv, gym.vector.VectorEnv), (GameEnv, gym.Env)
    for form, own in zip(_FORMS, bases, strict=True):
        name = task.__name__ + form
        globals()[name] = type(name, own, {"task_type": task, "__module__": __name__})


def __getattr__(name: str) -> Any:
    for task, env_id in TASKS.ids_by_name().items():
        if name in (task + form for form in _FORMS):
            _make_classes(TASKS[env_id])
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


for _name, _env_id in TASKS.ids_by_name().items():
    register_task(_env_id, _name, {})
