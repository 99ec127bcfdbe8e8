"""Making an Agent of a Python object: a class, an instance, a model, a torch module or a function.

A trained model is refused if it would get other inputs than it had in training. The evidence is its
spaces, and what Stable-Baselines3 records: the environment that it is attached to, its last
observations, and whether it had a VecNormalize.
"""

import copy
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from types import MethodType
from typing import Any

import numpy as np
from gymnasium import spaces

from rmgym.agents.adapters import FunctionAgent, ModelAgent, ObservationAgent, may_remember
from rmgym.agents.specs import checked_options
from rmgym.agents.wrapped import normaliser_count, refuse_fresh_normalisers
from rmgym.core import (
    OTHER_SPACES,
    Agent,
    InputError,
    NotApplicableError,
    Origin,
    Problem,
    Space,
    StrDict,
    actions_text,
    required_space,
)
from rmgym.envs.stack import Stack, is_from_sb3, stack_of

#: The attributes of an SB3 model, or what its archive holds of them.
Record = Mapping[str, Any]

_PASS_WRAPPERS = "pass the environment, in the wrappers that it was trained in, as the scenario"


def from_object(
    given: Any, problem: Problem, stack: Stack | None = None, /, **options: Any
) -> Agent:
    """Return the Agent that `given` stands for. `stack` is the user's environment, if any."""
    if isinstance(given, type) and issubclass(given, Agent):
        return construct(given, problem, options)
    if isinstance(given, partial) and isinstance(given.func, type) and not given.args:
        return from_object(given.func, problem, stack, **given.keywords | options)
    if options:
        raise InputError("takes no options, as it is not a subclass of rmgym.Agent")
    if isinstance(given, Agent):
        own = getattr(given, "problem", None)
        if problem.instance_digests and isinstance(own, Problem) and not own.instance_digests:
            raise InputError("was set up for one instance; pass its class, to be set up for each")
        return given
    if isinstance(given, type):
        raise InputError("is a class but no subclass of rmgym.Agent; pass an instance of it")
    if isinstance(given, MethodType) and given.__name__ == "predict" and is_from_sb3(given):
        given = given.__self__

    agent: ObservationAgent
    torch = sys.modules.get("torch")  # if it is not loaded, nothing can be one of its modules
    is_module = torch is not None and isinstance(given, torch.nn.Module)
    if hasattr(given, "predict"):
        agent = from_model(given, problem, stack)
    elif is_module:
        from rmgym.agents.torch_modules import ModuleAgent

        agent = ModuleAgent(problem, given, (stack or problem).action_space)
    elif callable(given):
        agent = FunctionAgent(problem, given, (stack or problem).action_space)
    else:
        raise InputError(
            "is not an agent: expected a baseline's name, a run's folder, a model.zip or .onnx,"
            " module:name, a function, a torch module, an rmgym.Agent or a model with predict"
        )
    if stack and not (agent.stack or agent.plays_unwrapped):
        # A user's code may read a single environment, as a planner does. A network cannot, so
        # where the wrappers change nothing it plays the same in rmgym's batches, and faster.
        may_read = stack.is_single and may_remember(agent) and not is_module
        agent.stack = stack if stack.altering or may_read else None
    return agent


def construct(factory: Callable[..., Agent], problem: Problem, options: StrDict) -> Agent:
    """Call an Agent's class, or a function that returns one, with options that are checked."""
    return problem.set_up(partial(factory, **checked_options(factory, options)))


def from_model(
    model: Any, problem: Problem, stack: Stack | None, record: Record | None = None
) -> ModelAgent:
    """Return the agent for a model with `predict`. An archive's `record` stands for its model."""
    record = record or (vars(model) if any(map(is_from_sb3, type(model).__mro__)) else {})
    agent = ModelAgent(problem, model)
    if origin := Origin.stamped_on(record):
        mark_as_run(agent, origin, origin.shown(problem))
        return agent
    attached = None
    with suppress(InputError, OSError, EOFError):  # it is not rmgym's, or its workers are closed
        attached = stack_of(record.get("env"))
    agent.stack = wrapped = _wrappers_to_play_in(problem, stack, attached)
    if attached and wrapped and (left := set(attached.altering) - set(wrapped.altering)):
        agent.caveat = f"is attached to wrappers that it plays without: {', '.join(sorted(left))}"
    agent.trained_steps = record.get("num_timesteps", 0) / (record.get("n_envs") or 1)
    bare = problem.observation_space if agent.width is None else required_space(problem)
    shown = wrapped.observation_space if wrapped else bare
    _require_same_shapes(model, shown, (wrapped or problem).action_space)

    if origin := _origin_of(model, problem, None if record.get("_last_obs") is None else attached):
        agent.trained_until = origin.trained_until
        agent.trained_on = origin
        # A wrapper may pick the blocks that it knows out of a longer observation.
        if not wrapped or (sum(origin.blocks.values()),) == bare.shape:
            origin.require_same_spaces(problem)

    source = wrapped or stack
    wrappers = source.wrappers if source else []
    vec_normalize = record.get("_vec_normalize_env")
    if vec_normalize and vec_normalize.norm_obs and not any(_vec_normalizes(wrappers)):
        if _shape(vec_normalize.observation_space) != _shape(shown):
            raise InputError(f"has wrappers around its VecNormalize; {_PASS_WRAPPERS}")
        refuse_fresh_normalisers(agent, [vec_normalize])
        agent.normaliser = vec_normalize
        wrappers = [*wrappers, vec_normalize]
    if sign := _sign_of_other_inputs(model, record, problem, bare, wrapped, wrappers):
        raise InputError(f"{sign}. To judge it as it is, pass a function that calls it")
    return agent


def mark_as_run(agent: Agent, origin: Origin, observed: Problem) -> None:
    """Give an agent what `rmgym.train` recorded. It then plays `observed`, with no wrappers."""
    agent.trained_until = origin.trained_until
    agent.trained_on = origin
    agent.is_learner = True
    if origin.imitated:
        agent.caveat = f"started as a copy of {origin.imitated}"
    if isinstance(agent, ObservationAgent):
        agent.knows = agent.problem.observation_knows
        agent.plays_unwrapped = True
        agent.observed = observed
    if isinstance(agent, ModelAgent) and origin.takes_any_rows:
        agent.policy = copy.copy(agent.policy)
        agent.policy.observation_space = observed.observation_space


def _wrappers_to_play_in(
    problem: Problem, given: Stack | None, attached: Stack | None
) -> Stack | None:
    """Return the given environment if it has wrappers, or else the model's own if that has."""
    if given and given.altering:
        return given
    # An attached VecNormalize is applied in rmgym's batches, which is quicker.
    if not (attached and set(attached.altering) - {"TimeLimit", "VecNormalize"}):
        return None
    attached.require_playable()
    Origin.of(attached.task, attached.task.env_id).require_same_spaces(problem)
    return attached


def _origin_of(model: Any, problem: Problem, trained_in: Stack | None) -> Origin | None:
    """Return what a model shows of its training, by its environment or its observation space."""
    if trained_in:
        return Origin.of(trained_in.task, trained_in.task.env_id)
    stamps = vars(model.observation_space) if hasattr(model, "observation_space") else {}
    if not stamps.get("blocks"):
        return None
    actions = actions_text(problem.action_space)
    instances = stamps.get("instances", ())
    return Origin("its own scenario", stamps["blocks"], actions, instances=instances)


def _require_same_shapes(model: Any, observations: Any, actions: Space) -> None:
    """Refuse a model whose own spaces do not fit these."""
    own_shape = _shape(getattr(model, "observation_space", observations))
    own_actions = getattr(model, "action_space", actions)
    if own_shape != _shape(observations):
        difference = (
            f"its observations have shape {own_shape}, and this scenario's have"
            f" {_shape(observations)}"
        )
    elif not covers_actions(actions, own_actions):
        difference = f"its actions are {own_actions}, and this scenario's are {actions}"
    else:
        return
    raise NotApplicableError(
        f"{OTHER_SPACES}: {difference}. If wrappers make the difference, {_PASS_WRAPPERS}"
    )


def _shape(space: Space) -> Any:
    if isinstance(space, spaces.Dict):
        return {key: _shape(part) for key, part in space.items()}
    return space.shape


def covers_actions(offered: Space, own: Space) -> bool:
    """Return whether `offered` is the agent's own space, or that unbounded, as by ClipAction."""
    is_unbounded = isinstance(offered, spaces.Box) and bool(np.isinf(offered.high).all())
    return offered == own or (is_unbounded and offered.shape == own.shape)


def _vec_normalizes(wrappers: list[Any]) -> list[bool]:
    """Return, for each VecNormalize among the wrappers, whether it normalises observations."""
    return [each.norm_obs for each in wrappers if hasattr(type(each), "normalize_obs")]


def _sign_of_other_inputs(
    model: Any,
    record: Record,
    problem: Problem,
    bare: Space,
    wrapped: Stack | None,
    wrappers: list[Any],
) -> str | None:
    """Return evidence that the model was trained on other observations than it will get, or None.

    `bare` is the observation space without wrappers, and `wrapped` is the wrapped environment that
    the model will play in, if any. The main evidence is `_last_obs`, the last batch of observations
    that Stable-Baselines3 (SB3) saw in training.
    """
    shown: Any = wrapped.observation_space if wrapped else bare
    space = getattr(model, "observation_space", shown)
    last = record.get("_last_obs")
    # rmgym's own networks take raw observations; their VecNormalize scales only the rewards.
    extractor = getattr(getattr(model, "policy", model), "features_extractor_class", object)
    is_ours = extractor.__module__.startswith("rmgym.") and not _lies_outside(last, bare)
    was_raw = is_ours or looks_raw(last, bare)
    vec_normalizes = _vec_normalizes(wrappers)
    # SB3 keeps the original observations under any VecNormalize, even one for rewards alone.
    # If it has since trained in the environment that it is attached to, that one counts.
    is_superseded = record.get("_vec_normalize_env") or (record.get("env") and last is not None)
    had_one = record.get("_last_original_obs") is not None and not is_superseded
    may_need_it = not vec_normalizes and (last is None or space == bare)
    needs_it = may_need_it or _lies_outside(last, space)
    if had_one and needs_it and not (was_raw or any(vec_normalizes)):
        return (
            "was trained under VecNormalize, which is not here; pass that as the scenario, as in"
            " rmgym.evaluate(VecNormalize.load('vecnormalize.pkl', envs), model)"
        )
    if isinstance(space, spaces.Box) and not np.allclose(
        [space.low, space.high], [shown.low, shown.high]
    ):
        return f"was trained on observations in {space}, and gets {shown}; {_PASS_WRAPPERS}"
    if was_raw and any(normaliser_count(each) is not None for each in wrappers):
        return "was trained on raw observations, and gets normalised ones"
    can_tell = _lies_outside(last, bare) or (last is not None and problem.always_shows_a_flag)
    if can_tell and space == bare and not (was_raw or wrapped or any(vec_normalizes)):
        return f"was trained on observations that this scenario never gives; {_PASS_WRAPPERS}"
    return None


def looks_raw(observations: Any, space: Space) -> bool:
    """Return whether every observation has an exact 0 or 1, which normalising would destroy."""
    if isinstance(space, spaces.Dict):  # a graph, whose masks are all flags
        masks = observations.get("product_mask") if isinstance(observations, Mapping) else None
        return masks is not None and bool(np.isin(masks, (0, 1)).all())
    if not isinstance(observations, np.ndarray) or observations.shape[1:] != space.shape:
        return False
    has_flag = np.isin(observations, (0, 1)).reshape(len(observations), -1).any(axis=1)
    return bool(has_flag.all()) and not _lies_outside(observations, space)


def _lies_outside(observations: Any, space: Space) -> bool:
    """Return whether any of a batch of observations is out of the space's bounds."""
    return (
        isinstance(observations, np.ndarray)
        and isinstance(space, spaces.Box)
        and observations.shape[1:] == space.shape
        and bool(((observations < space.low - 1e-6) | (observations > space.high + 1e-6)).any())
    )
