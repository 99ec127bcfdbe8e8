"""Noticing that a model was trained on other inputs than it is about to get.

What is certain is refused. What is not becomes a warning, at the top of the report.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.core import OTHER_SPACES, InputError, NotApplicableError, Origin, Problem, actions_text
from rmgym.wrapping.known import normaliser_count
from rmgym.wrapping.stack import Stack, is_environment
from rmgym.wrapping.trials import changes_in_random_play

#: The attributes of an SB3 model, or what its archive holds of them.
Record = Mapping[str, Any]

_PASS_WRAPPERS = "pass the environment, in the wrappers that it was trained in, as the scenario"
_PASS_VEC_NORMALIZE = (
    "pass its VecNormalize as the scenario, as in"
    " rmgym.evaluate(VecNormalize.load('vecnormalize.pkl', envs), model)"
)
_ENOUGH_OBSERVATIONS = 1000


class Offered:
    """The inputs that a model is about to get: those of a stack, or else of the bare problem."""

    def __init__(self, problem: Problem, stack: Stack | None, is_fixed: bool = False) -> None:
        """If it `is_fixed`, a model cannot play in an environment of its own instead."""
        self.problem = problem
        self.stack = stack
        self.is_fixed = is_fixed
        source = stack or problem
        self.observation_space = source.observation_space
        self.action_space = source.action_space
        self.bare_space = problem.observation_space
        self.wrappers = stack.altering if stack else []
        counts = {type(w).__name__: normaliser_count(w) for w in (stack.wrappers if stack else ())}
        #: How many observations each normalising wrapper has seen.
        self.normalisers = {name: count for name, count in counts.items() if count is not None}
        self.has_vec_normalize = any(
            hasattr(type(each), "normalize_obs") and normaliser_count(each) is not None
            for each in (stack.wrappers if stack else ())
        )


def with_own_wrappers(record: Record, offered: Offered) -> Offered:
    """Offer a model the environment that it is attached to, unless the scenario has wrappers."""
    own = _attached_stack(record)
    problem = offered.problem
    # An attached VecNormalize is applied in batches, which is quicker.
    missing = set(own.altering if own else ()) - {"TimeLimit", "VecNormalize"}
    if own is None or not missing or offered.wrappers or offered.is_fixed:
        return offered
    theirs = own.task.problem
    if (theirs.observation_blocks, theirs.action_space) != (
        problem.observation_blocks,
        problem.action_space,
    ):
        return offered
    try:
        own.require_playable()
        changes = changes_in_random_play(own)
    except InputError:  # its wrappers may only have chosen or cut the episodes of training
        return offered
    return offered if missing == {"ActionMasker"} and not changes else Offered(problem, own)


def origin_of(model: Any, record: Record, offered: Offered) -> Origin | None:
    """Return what a user's own model shows of its training, by its environment or its space."""
    if (own := _attached_stack(record)) and record.get("_last_obs") is not None:
        return Origin.of(own.task, own.task.env_id)
    stamps = vars(model.observation_space) if hasattr(model, "observation_space") else {}
    if not stamps.get("blocks"):
        return None
    origin = Origin(
        "its own scenario", stamps["blocks"], actions_text(offered.problem.action_space)
    )
    return origin._replace(instances=stamps.get("instances", ()))


def other_meanings(origin: Origin, offered: Offered) -> list[str]:
    """Refuse observations of other blocks. A wrapper may pick the like ones, so then warn."""
    try:
        origin.require_same_spaces(offered.problem)
    except NotApplicableError as refusal:
        if not offered.wrappers:
            raise
        if (sum(origin.blocks.values()),) == offered.bare_space.shape:
            return [str(refusal)]
    return []


def ignored_wrappers(offered: Offered) -> list[str]:
    warning = (
        f"was trained by rmgym.train, and so plays without {', '.join(offered.wrappers)}, as its"
        " run does. To play it through wrappers, pass its .policy"
    )
    return [warning] if offered.wrappers else []


def refuse_other_spaces(model: Any, offered: Offered) -> None:
    observations = getattr(model, "observation_space", offered.observation_space)
    actions = getattr(model, "action_space", offered.action_space)
    if _shape(observations) != _shape(offered.observation_space):
        ours = _shape(offered.observation_space)
        theirs = _shape(observations)
        difference = f"its observations have shape {theirs}, and this scenario's have {ours}"
    elif not covers_actions(offered.action_space, actions):
        difference = f"its actions are {actions}, and this scenario's are {offered.action_space}"
    else:
        return
    raise NotApplicableError(
        f"{OTHER_SPACES}: {difference}. If wrappers make the difference, {_PASS_WRAPPERS}"
    )


def _shape(space: spaces.Space[Any]) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _shape(part) for key, part in space.items()}
    return space.shape


def covers_actions(offered: spaces.Space[Any], own: spaces.Space[Any]) -> bool:
    """Is it the agent's own space of actions, or that with no bounds, as ClipAction makes it?"""
    is_unbounded = isinstance(offered, spaces.Box) and bool(np.isinf(offered.high).all())
    return offered == own or (is_unbounded and offered.shape == own.shape)


def own_normaliser(model: Any, offered: Offered) -> Any:
    """Return the VecNormalize that an SB3 model is still attached to, unless one is offered."""
    attached = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    if attached is None or not attached.norm_obs or offered.has_vec_normalize:
        return None
    if _shape(attached.observation_space) != _shape(offered.observation_space):
        raise InputError(
            "has wrappers around its VecNormalize; pass model.get_env() as the scenario"
        )
    return attached


def sign_of_other_inputs(
    model: Any, record: Record, offered: Offered, is_normalised: bool, is_called_directly: bool
) -> str | None:
    """Return what suggests other inputs. `is_normalised` says that its own VecNormalize applies.

    Other code may prepare the inputs of a model that is not called directly, and so may a wrapper
    that is offered. Nothing is then certain.
    """
    last = record.get("_last_obs")
    bare = offered.bare_space
    space = getattr(model, "observation_space", offered.observation_space)
    was_raw = looks_raw(last, bare) or (
        _has_own_normalisation(model) and not _lies_outside(last, bare)
    )
    is_certain = is_called_directly and not offered.wrappers
    if not (was_raw or is_normalised or offered.has_vec_normalize) and _may_have_normalised(record):
        if _lies_outside(last, space) and is_certain:
            raise InputError(f"was trained on normalised observations; {_PASS_VEC_NORMALIZE}")
        if last is None or _lies_outside(last, space) or space == bare:
            return (
                "was trained under VecNormalize, which is not here. If that normalised its"
                f" observations, {_PASS_VEC_NORMALIZE}"
            )
    if _bounds_differ(space, offered.observation_space):
        finding = f"was trained on observations in {space}, and gets {offered.observation_space}"
        if _lies_outside(last, bare) and is_certain and not is_normalised:
            raise InputError(f"{finding}; {_PASS_WRAPPERS}")
        return f"{finding}. If a normaliser or another wrapper is the cause, {_PASS_WRAPPERS}"
    if was_raw and offered.normalisers:
        return (
            "seems to have been trained on raw observations, and gets those of"
            f" {next(iter(offered.normalisers))}. If so, pass the environment without that"
        )
    if missing := _wrappers_left_behind(record, offered):
        return (
            f"is attached to an environment with {', '.join(missing)}, which is not here. If that"
            " changes observations or actions, pass model.get_env() as the scenario"
        )
    can_tell = _lies_outside(last, bare) or (
        last is not None and offered.problem.always_shows_a_flag
    )
    if can_tell and space == bare and not (was_raw or is_normalised or offered.wrappers):
        finding = f"was trained on observations that this scenario never gives; {_PASS_WRAPPERS}"
        if is_certain:
            raise InputError(f"{finding}. To judge it without them, pass its .policy")
        return finding
    return None


def _may_have_normalised(record: Record) -> bool:
    """SB3 keeps the original observations under any VecNormalize, even one for rewards alone."""
    if (attached := record.get("_vec_normalize_env")) is not None:
        return bool(attached.norm_obs)
    return record.get("_last_original_obs") is not None


def refuse_fresh_normalisers(record: Record, counts: Mapping[str, float]) -> None:
    """Refuse a normaliser that cannot be the one that the agent trained with."""
    trained_for = record.get("num_timesteps", 0) / (record.get("n_envs") or 1)
    for name, count in counts.items():
        if count < np.clip(trained_for, 1, _ENOUGH_OBSERVATIONS):
            raise InputError(
                f"plays through a {name} that has seen only {count:,.0f} observations. Its"
                " statistics are frozen here, so load those of training into it"
            )


def _has_own_normalisation(model: Any) -> bool:
    """rmgym's own networks take raw observations; their VecNormalize scales only the rewards."""
    policy = getattr(model, "policy", model)
    extractor = getattr(policy, "features_extractor_class", object)
    return extractor.__module__.startswith("rmgym.")


def looks_raw(observations: Any, space: spaces.Space[Any]) -> bool:
    """Most games' observations have some entry of exactly 0 or 1, which normalising destroys."""
    if isinstance(space, spaces.Dict):  # a graph, whose masks are all flags
        masks = observations.get("product_mask") if isinstance(observations, Mapping) else None
        return masks is not None and bool(np.isin(masks, (0, 1)).all())
    shape = space.shape or ()
    if not isinstance(observations, np.ndarray) or observations.shape[-len(shape) :] != shape:
        return False
    observations = observations.reshape(-1, *shape)
    has_flag = np.isin(observations, (0, 1)).reshape(len(observations), -1).any(axis=1)
    return bool(has_flag.all()) and not _lies_outside(observations, space)


def _lies_outside(observations: Any, space: spaces.Space[Any]) -> bool:
    if not (isinstance(observations, np.ndarray) and isinstance(space, spaces.Box)):
        return False
    if observations.shape[1:] != space.shape:
        return False
    return bool(((observations < space.low - 1e-6) | (observations > space.high + 1e-6)).any())


def _bounds_differ(trained: spaces.Space[Any], offered: spaces.Space[Any]) -> bool:
    if not (isinstance(trained, spaces.Box) and isinstance(offered, spaces.Box)):
        return False
    return trained.shape == offered.shape and not np.allclose(
        [trained.low, trained.high], [offered.low, offered.high]
    )


def _attached_stack(record: Record) -> Stack | None:
    try:
        return Stack(record["env"]) if is_environment(record.get("env")) else None
    except (InputError, OSError, EOFError):  # not rmgym's, or its workers have been closed
        return None


def _wrappers_left_behind(record: Record, offered: Offered) -> list[str]:
    own = _attached_stack(record)
    harmless = {"ActionMasker", "TimeLimit", "VecNormalize"}
    return (
        [name for name in own.altering if name not in {*offered.wrappers, *harmless}] if own else []
    )
