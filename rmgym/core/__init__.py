"""The protocols, parameters, errors and random streams that all else is built on."""

from rmgym.core.agent import Agent, Knowledge, Problem, View
from rmgym.core.arrays import Array, Bools, Floats, Ints
from rmgym.core.drawing import ACCENT, FAINT, MAIN, PALETTE, new_figure
from rmgym.core.game import Game, Task, play_out
from rmgym.core.statistics import Estimate, estimate
from rmgym.core.streams import (
    FIRST_TRAINING_SEED,
    SEEDS,
    gamma_draw,
    open_streams,
    uniform,
    uniform_rows,
)
from rmgym.inputs.errors import InputError, NotApplicableError
from rmgym.inputs.kinds import require_length
from rmgym.inputs.limits import HORIZON as MAX_HORIZON
from rmgym.inputs.limits import STAGES as MAX_STAGES
from rmgym.inputs.limits import TABLE_CELLS as MAX_TABLE_CELLS
from rmgym.inputs.limits import in_words, require_at_most
from rmgym.inputs.params import Amount, Params, Positive, Row, Whole
from rmgym.inputs.plain import plain as plain_value
from rmgym.system.workers import in_workers

__all__ = [
    "ACCENT",
    "FAINT",
    "FIRST_TRAINING_SEED",
    "MAIN",
    "MAX_HORIZON",
    "MAX_STAGES",
    "MAX_TABLE_CELLS",
    "PALETTE",
    "SEEDS",
    "Agent",
    "Amount",
    "Array",
    "Bools",
    "Estimate",
    "Floats",
    "Game",
    "InputError",
    "Ints",
    "Knowledge",
    "NotApplicableError",
    "Params",
    "Positive",
    "Problem",
    "Row",
    "Task",
    "View",
    "Whole",
    "estimate",
    "gamma_draw",
    "in_words",
    "in_workers",
    "new_figure",
    "open_streams",
    "plain_value",
    "play_out",
    "require_at_most",
    "require_length",
    "uniform",
    "uniform_rows",
]
