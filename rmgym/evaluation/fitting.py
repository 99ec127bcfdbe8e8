"""Making an Agent of a function, a model or a module, fitted to the environment it will play."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from rmgym.core.agent import Problem
from rmgym.core.errors import InputError
from rmgym.core.warning import log_warning
from rmgym.envs.stacks import Stack
from rmgym.evaluation import training_inputs
from rmgym.evaluation.adapters import (
    FunctionAgent,
    ModelAgent,
    ObservationAgent,
    has_sb3_predict,
    is_from_sb3,
    is_torch_module,
)
from rmgym.evaluation.references import References, references_of
from rmgym.evaluation.training_inputs import Offered, Record


def from_model(
    model: Any, problem: Problem, stack: Stack | None, record: Record | None = None
) -> ModelAgent:
    """`record` stands in for the attributes of an SB3 model of which only the policy is given."""
    agent, offered = ModelAgent(problem, model), Offered(problem, stack)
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
    agent.warnings += training_inputs.fresh_normalisers(record, offered)
    _place(agent, None if is_sb3 else model, offered, stack)
    return agent


def from_function(function: Any, problem: Problem, stack: Stack | None) -> FunctionAgent:
    offered = Offered(problem, stack)
    if is_torch_module(function):
        from rmgym.evaluation.torch_modules import ModuleAgent

        agent: FunctionAgent = ModuleAgent(problem, function, offered.action_space)
    else:
        agent = FunctionAgent(problem, function)
    agent.warnings += training_inputs.fresh_normalisers({}, offered)
    _place(agent, function, offered, stack)
    return agent


def _place(agent: ObservationAgent, code: object, offered: Offered, stack: Stack | None) -> None:
    """Decide where the agent plays, from the wrappers and from what the user's `code` refers to."""
    references = references_of(code)
    cores = {id(core) for core in stack.cores} if stack else set()
    is_ours = [id(core) in cores for core in _cores_read(references)]
    agent.reads_environment = any(is_ours)
    agent.needs_stack = bool(offered.wrappers) or agent.reads_environment
    if is_ours and not any(is_ours):
        agent.warnings.append(
            "seems to read the state of an environment that is not the one being played. If so,"
            " pass that environment as the scenario"
        )
    if not any("norm" in name.lower() or "rms" in name for name in references.names):
        for model in references.sb3_models:
            if doubt := training_inputs.doubt(model, vars(model), offered, False, False):
                agent.warnings.append(f"calls a model that {doubt}")


def _cores_read(references: References) -> Iterator[Any]:
    for env in references.environments:
        with suppress(InputError, OSError, EOFError):  # not rmgym's, or its workers are closed
            yield from Stack(env).cores


def logged_warnings(label: str, agent: object) -> list[str]:
    """Return the agent's warnings under its label, and log them."""
    own = agent.warnings if isinstance(agent, ObservationAgent) else []
    warnings = [f"{label} {warning}" for warning in own]
    for warning in warnings:
        log_warning(warning)
    return warnings
