"""Making an Agent of a Python object: a class, an instance, a model, a module or a function."""

import sys
from collections.abc import Callable
from functools import partial
from types import MethodType
from typing import Any

from rmgym.agents.adapters import FunctionAgent, ObservationAgent, may_remember
from rmgym.agents.models import from_model
from rmgym.agents.specs import checked_options
from rmgym.core import Agent, InputError, Problem
from rmgym.envs.stack import Stack, is_from_sb3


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


def construct(factory: Callable[..., Agent], problem: Problem, options: dict[str, Any]) -> Agent:
    """Call an Agent's class, or a function that returns one, with options that are checked."""
    return problem.set_up(partial(factory, **checked_options(factory, options)))
