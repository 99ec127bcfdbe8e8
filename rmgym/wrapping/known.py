"""What is known of the wrappers of Gymnasium, Stable-Baselines3 and Minari.

They go by name, since importing Stable-Baselines3 loads torch.
"""

from typing import Any

import gymnasium as gym
from gymnasium.wrappers.common import TimeLimit

# Importing RL Baselines3 Zoo puts a TimeLimit of its own in place of Gymnasium's.
_LIBRARIES = {"gymnasium", "minari", "rl_zoo3", "stable_baselines3"}

# They write or draw as they go, so an evaluation leaves them out.
_PASSED_BY = {
    "DataCollector",
    "HumanRendering",
    "PassiveEnvChecker",
    "RecordVideo",
    "RenderCollection",
    "VecVideoRecorder",
}
#: They only check or record.
OBSERVERS = _PASSED_BY | {
    "Monitor",
    "OrderEnforcing",
    "RecordEpisodeStatistics",
    "VecCheckNan",
    "VecMonitor",
}
_OF_REWARDS = {"ClipReward", "NormalizeReward", "TransformReward", "VectorizeTransformReward"}
_KEEP_THE_MEANING_OF_ACTIONS = {"ClipAction", "StickyAction", "TimeLimit", "VecNormalize"}


def is_from_library(wrapper: object) -> bool:
    return type(wrapper).__module__.partition(".")[0] in _LIBRARIES


def is_from_sb3(thing: Any) -> bool:
    return str(getattr(thing, "__module__", "")).startswith(("stable_baselines3", "sb3_contrib"))


def _library_name(wrapper: object) -> str | None:
    return type(wrapper).__name__ if is_from_library(wrapper) else None


def _has_method_of(thing: object, name: str, *bases: type[Any]) -> bool:
    return any(getattr(type(thing), name, None) is getattr(base, name) for base in bases)


def is_passed_by(wrapper: object) -> bool:
    return _library_name(wrapper) in _PASSED_BY


def is_neutral(wrapper: Any) -> bool:
    """Is it certain to change nothing but the rewards, which agents are not shown?"""
    if _library_name(wrapper) == "VecNormalize":
        return not wrapper.norm_obs
    bases = gym.RewardWrapper, gym.vector.VectorRewardWrapper
    is_of_rewards = all(_has_method_of(wrapper, name, *bases) for name in ("reset", "step"))
    return is_of_rewards or _library_name(wrapper) in OBSERVERS | _OF_REWARDS


def keeps_actions(wrapper: object) -> bool:
    """Is it certain that an action means the same outside it as inside?"""
    return (
        is_neutral(wrapper)
        or _library_name(wrapper) in _KEEP_THE_MEANING_OF_ACTIONS
        or _has_method_of(
            wrapper, "step", gym.ObservationWrapper, gym.vector.VectorObservationWrapper
        )
    )


def is_made_to_alter(wrapper: object) -> bool:
    """Does its class say that it changes observations, actions or the length of episodes?"""
    singles = gym.ObservationWrapper, gym.ActionWrapper, TimeLimit
    vectors = gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper
    return isinstance(wrapper, singles + vectors)


def normaliser_count(wrapper: object) -> float | None:
    """For a wrapper that normalises observations, return how many its statistics rest on."""
    attributes = vars(wrapper)
    if "obs_rms" not in attributes or not attributes.get("norm_obs", True):
        return None
    statistics = attributes["obs_rms"]
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    return min((float(getattr(part, "count", "inf")) for part in parts), default=None)


def prepare(layer: Any) -> None:
    """Stop running statistics, by each of the usual switches, and a Monitor's writing."""
    attributes = vars(layer)
    for switch in ("_update_running_mean", "update_running_mean", "training"):
        if attributes.get(switch) is True:
            attributes[switch] = False
    for attribute in attributes.values():
        if type(attribute).__name__ == "RunningMeanStd":
            attribute.update = _ignore
    if "results_writer" in attributes:
        attributes.update(results_writer=None, allow_early_resets=True)
    if attributes.get("autoreset_mode") is gym.vector.AutoresetMode.DISABLED:
        # Environments that have ended are stepped on, until the last of their round has.
        attributes["autoreset_mode"] = gym.vector.AutoresetMode.NEXT_STEP


def _ignore(*arguments: object, **named: object) -> None:
    pass
