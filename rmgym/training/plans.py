"""Training an agent and then judging it, as the train command and sweeps both do."""

from typing import Any

from rmgym.agents.agent_set import build_agent
from rmgym.agents.specs import split_options
from rmgym.core.agent import Agent
from rmgym.core.errors import InputError, error_context
from rmgym.core.params import whole_number
from rmgym.runs.folder import Plan
from rmgym.runs.recipe import ALGORITHMS, LEARNER, LONG_LEARNER, recipe_for
from rmgym.scenarios import Scenario
from rmgym.training.trainer import MAX_SEED


def is_learner(spec: str) -> bool:
    return split_options(spec)[0].lower() in (LEARNER, LONG_LEARNER, *ALGORITHMS)


def plan_for(scenario: Scenario, spec: str, seed: int, **more: Any) -> Plan:
    """Return the run that a spec such as `ppo:steps=1e6` asks for."""
    name, settings = split_options(spec)
    if "algo" in settings:
        raise InputError(f"{spec}: the algorithm's name goes before the colon")
    recipe = recipe_for(scenario.for_training().task, name.lower(), **(settings | more))
    return Plan(scenario, recipe, whole_number("seed", seed, 0, MAX_SEED))


def untuned(plan: Plan, spec: str, **more: Any) -> Plan:
    """Return what `learner` stood for before it had recipes of its own, as in some stopped runs."""
    name, colon, settings = spec.partition(":")
    if name.lower() != LEARNER:
        return plan
    return plan_for(plan.scenario, f"{plan.recipe.algo}{colon}{settings}", plan.seed, **more)


def teacher_for(plan: Plan) -> Agent | None:
    if plan.recipe.imitate is None:
        return None
    with error_context("imitate"):
        return build_agent(plan.recipe.imitate, plan.scenario.task.problem)
