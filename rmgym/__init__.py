"""Gymnasium environments for online booking, with analytic baselines and exact regret."""

from importlib import import_module, util
from typing import TYPE_CHECKING

from rmgym import envs as envs  # which registers the ids
from rmgym.system.process import collector_paused

if TYPE_CHECKING:
    from rmgym.agents import Run, policy
    from rmgym.audits import Audit, Lottery, audit, lottery
    from rmgym.core import Agent, InputError, NotApplicableError
    from rmgym.evaluation import evaluate
    from rmgym.extracts.controls import controls
    from rmgym.extracts.dataset import Dataset
    from rmgym.extracts.exporting import export
    from rmgym.extracts.recording import collect
    from rmgym.reports import Report, Variation
    from rmgym.reports.controls import Controls
    from rmgym.runs.algorithm import Algorithm
    from rmgym.scenarios import instances, make, make_vec, register
    from rmgym.sweeps import Sweep, sweep
    from rmgym.training import train

__version__ = "0.2.0"

__all__ = [
    "Agent",
    "Algorithm",
    "Audit",
    "Controls",
    "Dataset",
    "InputError",
    "Lottery",
    "NotApplicableError",
    "Report",
    "Run",
    "Sweep",
    "Variation",
    "audit",
    "collect",
    "controls",
    "evaluate",
    "export",
    "instances",
    "lottery",
    "make",
    "make_vec",
    "policy",
    "register",
    "sweep",
    "train",
]

# The same names, by module. Each is loaded when first used, since Numba alone takes a while.
_HOMES = {
    "agents": "Run policy",
    "audits": "Audit Lottery audit lottery",
    "core": "Agent InputError NotApplicableError",
    "evaluation": "evaluate",
    "extracts.controls": "controls",
    "extracts.dataset": "Dataset",
    "extracts.exporting": "export",
    "extracts.recording": "collect",
    "reports": "Report Variation",
    "reports.controls": "Controls",
    "runs.algorithm": "Algorithm",
    "scenarios": "instances make make_vec register",
    "sweeps": "Sweep sweep",
    "training": "train",
}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # to which any name would then look right

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names.split():
                with collector_paused():
                    globals()[name] = getattr(import_module(f"rmgym.{module}"), name)
                return globals()[name]
        if name.isidentifier() and name[0] != "_" and util.find_spec(f"rmgym.{name}"):
            return import_module(f"rmgym.{name}")
        raise AttributeError(f"module 'rmgym' has no attribute {name!r}")
