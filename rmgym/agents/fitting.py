"""Making an Agent of a function, a model or a module, fitted to the environment it will play."""

from typing import Any

from rmgym.agents import training_inputs
from rmgym.agents.adapters import (
    FunctionAgent,
    ModelAgent,
    ObservationAgent,
    has_sb3_predict,
    is_from_sb3,
    is_torch_module,
)
from rmgym.agents.references import references_of
from rmgym.agents.training_inputs import Offered, Record
from rmgym.core.agent import Problem, required_space
from rmgym.core.warning import log_warning
from rmgym.envs.stacks import Stack, normaliser_count


def from_model(
    model: Any, problem: Problem, stack: Stack | None, record: Record | None = None
) -> ModelAgent:
    """`record` stands in for the attributes of an SB3 model of which only the policy is given."""
    agent, offered = ModelAgent(problem, model), Offered(problem, stack)
    if agent.width is not None and not offered.wrappers:
        offered.observation_space = offered.bare_space = required_space(problem)
    is_sb3, is_direct = any(map(is_from_sb3, type(model).__mro__)), has_sb3_predict(model)
    record = record or (vars(model) if is_sb3 else {})
    training_inputs.refuse_other_spaces(model, offered)
    agent.normaliser = training_inputs.own_normaliser(model, offered) if is_sb3 else None
    is_normalised = agent.normaliser is not None
    if doubt := training_inputs.doubt(model, record, offered, is_normalised, is_direct):
        agent.warnings.append(doubt)
    if is_normalised and not is_direct:
        agent.warnings.append(
            "has a predict of its own, which is given observations normalised by its VecNormalize."
            " If it normalises them itself, load it with no env"
        )
    own = {"VecNormalize": normaliser_count(agent.normaliser) or 0} if is_normalised else {}
    agent.warnings += training_inputs.fresh_normalisers(record, offered.normalisers | own)
    _place(agent, None if is_sb3 else model, offered, stack)
    return agent


def from_function(function: Any, problem: Problem, stack: Stack | None) -> FunctionAgent:
    offered = Offered(problem, stack)
    if is_torch_module(function):
        from rmgym.agents.torch_modules import ModuleAgent

        agent: FunctionAgent = ModuleAgent(problem, function, offered.action_space)
    else:
        agent = FunctionAgent(problem, function, offered.action_space)
    agent.warnings += training_inputs.fresh_normalisers({}, offered.normalisers)
    _place(agent, function, offered, stack)
    return agent


def _place(agent: ObservationAgent, code: object, offered: Offered, stack: Stack | None) -> None:
    """Decide where the agent plays, from the wrappers and from what the user's `code` refers to."""
    references = references_of(code)
    layers = [*stack.wrappers, *stack.holders, *stack.cores] if stack else []
    agent.holds_environment = any(env is each for env in references.environments for each in layers)
    agent.needs_stack = bool(offered.wrappers) or agent.holds_environment
    if not any("norm" in name.lower() or "rms" in name for name in references.names):
        for model in references.sb3_models:
            if doubt := training_inputs.doubt(model, vars(model), offered, False, False):
                agent.warnings.append(f"calls a model that {doubt}")


def logged_warnings(label: str, agent: object) -> list[str]:
    """Return the agent's warnings under its label, and log them."""
    own = agent.warnings if isinstance(agent, ObservationAgent) else []
    warnings = [f"{label} {warning}" for warning in own]
    for warning in warnings:
        log_warning(warning)
    return warnings
