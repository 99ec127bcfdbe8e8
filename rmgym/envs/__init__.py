"""Gymnasium's Env and VectorEnv over any Game. Saved specs name these classes, so they stay put."""

from typing import Any

import gymnasium as gym

from rmgym.core.game import Task
from rmgym.envs.single import GameEnv
from rmgym.envs.vector import GameVectorEnv
from rmgym.tasks.allocation import OnlineAllocation, TradingCycles
from rmgym.tasks.booking import BidPrice, Network, SingleLeg
from rmgym.tasks.log import BookingLog
from rmgym.tasks.newsvendor import NewsvendorExperts
from rmgym.tasks.protection import ProtectionLevels


class SingleLegEnv(GameEnv):
    task_type = SingleLeg


class SingleLegVectorEnv(GameVectorEnv):
    task_type = SingleLeg


class NetworkEnv(GameEnv):
    task_type = Network


class NetworkVectorEnv(GameVectorEnv):
    task_type = Network


class BidPriceEnv(GameEnv):
    task_type = BidPrice


class BidPriceVectorEnv(GameVectorEnv):
    task_type = BidPrice


class ProtectionLevelsEnv(GameEnv):
    task_type = ProtectionLevels


class ProtectionLevelsVectorEnv(GameVectorEnv):
    task_type = ProtectionLevels


class NewsvendorExpertsEnv(GameEnv):
    task_type = NewsvendorExperts


class NewsvendorExpertsVectorEnv(GameVectorEnv):
    task_type = NewsvendorExperts


class OnlineAllocationEnv(GameEnv):
    task_type = OnlineAllocation


class OnlineAllocationVectorEnv(GameVectorEnv):
    task_type = OnlineAllocation


class TradingCyclesEnv(GameEnv):
    task_type = TradingCycles


class TradingCyclesVectorEnv(GameVectorEnv):
    task_type = TradingCycles


class BookingLogEnv(GameEnv):
    task_type = BookingLog


class BookingLogVectorEnv(GameVectorEnv):
    task_type = BookingLog


#: The task behind each environment id.
TASKS: dict[str, type[Task]] = {
    task.env_id: task
    for task in (
        SingleLeg,
        BidPrice,
        Network,
        ProtectionLevels,
        NewsvendorExperts,
        OnlineAllocation,
        TradingCycles,
        BookingLog,
    )
}


def entry_point(task: type[Task], form: str = "Env") -> str:
    return f"{__name__}:{task.__name__}{form}"


def register_task(env_id: str, task: type[Task], arguments: dict[str, Any]) -> None:
    """Tell Gymnasium that `env_id` is this task with these arguments, single and vector."""
    gym.register(
        env_id,
        entry_point=entry_point(task),
        vector_entry_point=entry_point(task, "VectorEnv"),
        kwargs=arguments,
    )


for _env_id, _task in TASKS.items():
    register_task(_env_id, _task, {})
