"""Training an agent and then judging it, as the train command and sweeps both do."""

from pathlib import Path
from typing import Any

from rmgym.agents.agent_set import build_agent
from rmgym.agents.specs import split_options
from rmgym.core.agent import Agent
from rmgym.core.errors import InputError, error_context
from rmgym.core.params import whole_number
from rmgym.runs.folder import Plan, can_resume, is_stopped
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


def stopped_plan(folder: Path, plan: Plan, spec: str, **more: Any) -> Plan | None:
    """Return the plan of the folder's stopped run, if that is the run which `spec` asks for."""
    if can_resume(folder, plan):
        return plan
    name, colon, settings = spec.partition(":")
    if name.lower() != LEARNER or not is_stopped(folder):
        return None
    # In the first release's runs, `learner` stands for the plain algorithm.
    plain = plan_for(plan.scenario, f"{plan.recipe.algo}{colon}{settings}", plan.seed, **more)
    return plain if can_resume(folder, plain) else None


def teacher_for(plan: Plan) -> Agent | None:
    if plan.recipe.imitate is None:
        return None
    with error_context("imitate"):
        return build_agent(plan.recipe.imitate, plan.scenario.task.problem)
