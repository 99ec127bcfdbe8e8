"""The one agent that an audit or a lottery examines."""

from rmgym.agents.adapters import needs_stack
from rmgym.agents.agent_set import AgentSet
from rmgym.core.agent import Agent, Problem
from rmgym.core.errors import InputError
from rmgym.envs.stacks import Stack, changes_in_random_play, stack_of


def only_agent(problem: Problem, given: object, source: object, taker: str) -> tuple[str, Agent]:
    """Return the one agent that will play the bare environment of the scenario from `source`."""
    stack = stack_of(source)
    if given is None or len(agents := AgentSet(problem, given, stack).agents) != 1:
        raise InputError(f"{taker} takes one agent at a time")
    label, agent = agents.popitem()
    _refuse_altering_wrappers(stack, agent, taker)
    return label, agent


def _refuse_altering_wrappers(stack: Stack | None, agent: Agent, taker: str) -> None:
    """An audit and a lottery choose their own episodes, and so play the bare environment."""
    if stack is None or not stack.altering:
        return
    may_try = stack.is_from_libraries or needs_stack(agent)
    if stack.is_made_to_alter or (may_try and changes_in_random_play(stack)):
        raise InputError(
            f"the {' or '.join(stack.altering)} wrapper changes what an agent sees or does, and"
            f" {taker} plays the bare environment; pass env.unwrapped, and an agent that does the"
            " wrapper's work itself"
        )
