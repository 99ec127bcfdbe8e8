"""Making an Agent of a user's object, fitted to the environment that it will play."""

from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import Any

from rmgym.agents.adapters import FunctionAgent, ModelAgent, has_sb3_predict, is_torch_module
from rmgym.agents.specs import checked_options
from rmgym.core import Agent, InputError, Origin, Problem, required_space
from rmgym.system import log_warning
from rmgym.wrapping import ObservationAgent, Offered, is_from_sb3, training_inputs
from rmgym.wrapping.known import normaliser_count
from rmgym.wrapping.references import references_of
from rmgym.wrapping.training_inputs import Record


def from_object(given: Any, offered: Offered, options: dict[str, Any] | None = None) -> Agent:
    problem = offered.problem
    options = options or {}
    if isinstance(given, type) and issubclass(given, Agent):
        return construct(given, problem, options)
    if isinstance(given, partial) and isinstance(given.func, type) and not given.args:
        return from_object(given.func, offered, given.keywords | options)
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
    if hasattr(given, "predict"):
        return from_model(given, offered)
    if callable(given):
        return from_function(given, offered)
    raise InputError(
        "is not an agent: expected a baseline's name, a run's folder, a model.zip or .onnx,"
        " module:name, a function, a torch module, an rmgym.Agent or a model with predict"
    )


def construct(factory: Callable[..., Agent], problem: Problem, options: dict[str, Any]) -> Agent:
    return problem.set_up(partial(factory, **checked_options(factory, options)))


def as_trained_by_rmgym(agent: Agent, origin: Origin, observed: Problem) -> None:
    """`rmgym.train` uses no wrappers, so what it made plays without any, in every form."""
    agent.trained_until = origin.trained_until
    agent.trained_on = origin
    agent.is_learner = True
    if origin.imitated:
        agent.caveat = f"started as a copy of {origin.imitated}"
    if isinstance(agent, ObservationAgent):
        agent.knows = agent.problem.observation_knows
        agent.takes_only_bare = True
        agent.observed = observed
    if isinstance(agent, ModelAgent) and origin.takes_any_rows:
        agent.take(observed.observation_space)


def from_model(model: Any, offered: Offered, record: Record | None = None) -> ModelAgent:
    """`record` stands in for the attributes of an SB3 model of which only the policy is given."""
    is_sb3 = any(map(is_from_sb3, type(model).__mro__))
    is_direct = has_sb3_predict(model)
    record = record or (vars(model) if is_sb3 else {})
    problem = offered.problem
    agent = ModelAgent(offered.problem, model)
    if origin := Origin.stamped_on(record):
        as_trained_by_rmgym(agent, origin, origin.shown(problem))
        agent.warnings += training_inputs.ignored_wrappers(offered)
        return agent

    offered = training_inputs.with_own_wrappers(record, offered)
    if agent.width is not None and not offered.wrappers:
        offered.observation_space = offered.bare_space = required_space(problem)
    training_inputs.refuse_other_spaces(model, offered)
    if origin := training_inputs.origin_of(model, record, offered):
        agent.trained_until = origin.trained_until
        agent.trained_on = origin
        agent.warnings += training_inputs.other_meanings(origin, offered)
    agent.normaliser = training_inputs.own_normaliser(model, offered) if is_sb3 else None
    is_normalised = agent.normaliser is not None
    if sign := training_inputs.sign_of_other_inputs(
        model, record, offered, is_normalised, is_direct
    ):
        if is_direct and not (offered.is_fixed or offered.wrappers):
            raise InputError(f"{sign}. To judge it as it is, pass its .policy")
        agent.warnings.append(sign)
    if is_normalised and not is_direct:
        agent.warnings.append(
            "has a predict of its own, which is given observations normalised by its VecNormalize."
            " If it normalises them itself, load it with no env"
        )
    own = {"VecNormalize": normaliser_count(agent.normaliser) or 0} if is_normalised else {}
    if not offered.is_fixed:  # in the user's own loop, nothing is frozen
        training_inputs.refuse_fresh_normalisers(record, offered.normalisers | own)
    _place(agent, None if is_sb3 else model, offered)
    return agent


def from_function(function: Any, offered: Offered) -> FunctionAgent:
    if is_torch_module(function):
        from rmgym.agents.torch_modules import ModuleAgent

        agent: FunctionAgent = ModuleAgent(offered.problem, function, offered.action_space)
    else:
        agent = FunctionAgent(offered.problem, function, offered.action_space)
    if not offered.is_fixed:
        training_inputs.refuse_fresh_normalisers({}, offered.normalisers)
    _place(agent, function, offered)
    return agent


def _place(agent: ObservationAgent, code: object, offered: Offered) -> None:
    """Decide where the agent plays, from the wrappers and from what the user's `code` refers to."""
    references = references_of(code)
    stack = offered.stack
    layers = [*stack.wrappers, *stack.holders, *stack.cores] if stack else []
    agent.holds_environment = any(env is each for env in references.environments for each in layers)
    agent.stack = stack if offered.wrappers or agent.holds_environment else None
    if not any("norm" in name.lower() or "rms" in name for name in references.names):
        for model in references.sb3_models:
            if sign := training_inputs.sign_of_other_inputs(
                model, vars(model), offered, False, False
            ):
                agent.warnings.append(f"calls a model that {sign}")


def logged_warnings(label: str, agent: object) -> list[str]:
    """Return the agent's warnings under its label, and log them."""
    own = agent.warnings if isinstance(agent, ObservationAgent) else []
    warnings = [f"{label} {warning}" for warning in own]
    for warning in warnings:
        log_warning(warning)
    return warnings
