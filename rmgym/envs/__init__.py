"""Gymnasium's Env and VectorEnv over any Game.

Each task has two classes here, such as SingleLegEnv and SingleLegVectorEnv. Saved specs name them.
"""

from typing import Any

import gymnasium as gym

from rmgym.core.game import Task
from rmgym.envs.single import GameEnv
from rmgym.envs.vector import GameVectorEnv
from rmgym.tasks.allocation import OnlineAllocation, TradingCycles
from rmgym.tasks.assortment import Assortment
from rmgym.tasks.booking import BidPrice, Network, SingleLeg
from rmgym.tasks.log import BookingLog
from rmgym.tasks.newsvendor import NewsvendorExperts
from rmgym.tasks.overbooking import Overbooking
from rmgym.tasks.pricing import Pricing
from rmgym.tasks.protection import ProtectionLevels

#: The task behind each environment id.
TASKS: dict[str, type[Task]] = {}


def entry_point(task: type[Task], form: str = "Env") -> str:
    return f"{__name__}:{task.__name__}{form}"


def env_class(task: type[Task]) -> type[GameEnv]:
    found: type[GameEnv] = globals()[f"{TASKS[task.env_id].__name__}Env"]
    return found


def register_task(env_id: str, task: type[Task], arguments: dict[str, Any]) -> None:
    """Tell Gymnasium that `env_id` is this task with these arguments, single and vector."""
    gym.register(
        env_id,
        entry_point=entry_point(task),
        vector_entry_point=entry_point(task, "VectorEnv"),
        kwargs=arguments,
    )


def add_task(task: type[Task]) -> None:
    """Make the task's two classes in this module, and register its id."""
    TASKS[task.env_id] = task
    # skrl knows an environment only by its direct base classes.
    forms = {"Env": (GameEnv, gym.Env), "VectorEnv": (GameVectorEnv, gym.vector.VectorEnv)}
    for form, bases in forms.items():
        name = task.__name__ + form
        globals()[name] = type(name, bases, {"task_type": task, "__module__": __name__})
    register_task(task.env_id, task, {})


for _task in (
    SingleLeg,
    BidPrice,
    Network,
    ProtectionLevels,
    NewsvendorExperts,
    OnlineAllocation,
    TradingCycles,
    BookingLog,
    Overbooking,
    Assortment,
    Pricing,
):
    add_task(_task)
