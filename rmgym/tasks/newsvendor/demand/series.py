"""Newsvendor episodes cut from one long series of real demand.

A series is the demand in consecutive periods, with one row for each period. An episode is a window
of `horizon` consecutive rows. The earlier rows are for training and the later ones for testing.
Each expert advises a stock for each row. The advice comes from the user, or from simple forecasters
such as "repeat the last value".
"""

import copy
import math
from typing import Annotated, Literal, get_args

import numpy as np
from pydantic import Field, model_validator

from rmgym.core import (
    TOLERANCE,
    Amount,
    Count,
    Floats,
    InputError,
    Ints,
    Items,
    Keys,
    Row,
    StrDict,
    limits,
    split_keys,
    uniform_rows,
)
from rmgym.jit import compiled, inlined
from rmgym.readers import SeriesFile
from rmgym.tasks.newsvendor.demand.source import (
    DEFAULT_HORIZON,
    DemandKind,
    Number,
    Ranged,
    Setting,
    Source,
    checked_script,
)

_Forecaster = Literal["last-value", "same-weekday", "rolling-quantile"]
_WEEK = 7


class SeriesKind(DemandKind, Ranged):
    """A series of demand, given as numbers or in a file."""

    kind: Literal["series"]
    demand: Annotated[Row[Number], Field(max_length=limits.HORIZON)]
    advice: Row[Row[Number]] | None = None
    #: More experts, whose advice for a row is made from earlier rows alone.
    forecasters: Items[_Forecaster] | None = None
    # How many earlier rows the rolling-quantile forecaster uses.
    lookback: Annotated[Count, Field(le=1000)] = 28
    train_share: Annotated[Amount, Field(lt=1)] = 0.5
    part: Literal["train", "test"] | None = None
    #: How the files that the numbers came from were read.
    notes: Items[str] | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_files(cls, values: StrDict) -> StrDict:
        """Replace the keys that name files with the numbers in those files."""
        if "range" not in values:
            raise InputError("range is missing; give the least and the greatest possible demand")
        if "file" not in values:
            return values
        if "demand" in values or "advice" in values:
            raise InputError("give a file, or demand and advice as numbers, but not both")
        files, rest = split_keys(values, SeriesFile, cls)
        has_advice = bool(files.advice_file or files.advice_columns)
        names = rest.get("forecasters") or (() if has_advice else get_args(_Forecaster))
        span = Ranged.model_validate({"range": values["range"]}).span
        return rest | files.read(span, is_daily="same-weekday" in str(names))

    def build(self, setting: Setting) -> Source:
        names = self.forecasters
        if names is None:
            names = [] if self.advice else list(get_args(_Forecaster))
        if not names and not self.advice:
            raise InputError("has no experts; give advice or forecasters")
        demand = np.array(self.demand)
        columns = [checked_script(demand, self.advice or np.empty((len(demand), 0)), self.span)]
        # How many rows must pass before each forecaster has any advice.
        lags = [_WEEK if name == "same-weekday" else 1 for name in names]
        for name, lag in zip(names, lags, strict=True):
            if name == "rolling-quantile":
                columns.append(_rolling_quantile(demand, setting.fractile, self.lookback))
            else:
                # Advise the demand of `lag` rows earlier.
                columns.append(np.append([np.nan] * lag, demand)[: len(demand)])
        return Windows(self, np.column_stack(columns), max(lags, default=0), setting.horizon)


class Windows(Source):
    """Episodes that are windows of a series.

    Training windows start at any row. Test windows do not overlap, and end with the series.
    """

    def __init__(
        self, series: SeriesKind, script: Floats, first_row: int, horizon: int | None
    ) -> None:
        """Split `script`, whose rows before `first_row` lack some forecaster's advice."""
        rows = len(script)
        test_rows = int((rows - first_row) * (1 - series.train_share) + TOLERANCE)
        self.horizon = horizon = horizon or max(min(test_rows, DEFAULT_HORIZON), 1)
        self.experts = script.shape[1] - 1
        self.span = series.span
        self.part = series.part
        self._script = script
        self._first_row = first_row
        if test_rows < horizon:
            raise InputError(
                f"has {max(test_rows, 0):,} rows to test on, too few for a horizon of"
                f" {horizon:,}; shorten the horizon, or lower train_share"
            )
        # The first test row. The test split is rounded down to a whole number of windows.
        boundary = rows - test_rows // horizon * horizon
        self._training_starts = np.arange(first_row, boundary - horizon + 1)
        can_train = len(self._training_starts) > 0
        if self.part == "train" and not can_train:
            raise InputError(
                f"has {boundary - first_row:,} rows to train on, too few for a horizon of"
                f" {horizon:,}; shorten the horizon, or raise train_share"
            )
        if self.part == "test" or not can_train:
            self._use(np.arange(boundary, rows, horizon))
            self.episode_names = [f"from row {start}" for start in self._starts]
            kept = "are kept for training" if can_train else "are only history"
            earlier = f"; the {boundary:,} before them {kept}" if boundary > 0 else ""
            note = (
                f"The episodes are the last {rows - boundary:,} rows of the series, in"
                f" windows of {horizon:,}{earlier}. Intervals take the windows as independent"
            )
        else:
            self._use(self._training_starts)
            note = (
                f"The episodes are overlapping windows of the first {boundary:,} rows, on which"
                " agents train, so the intervals are too narrow"
            )
        self.notes = note, *(series.notes or ())

    def _use(self, starts: Ints) -> None:
        """Play the windows that start at these rows."""
        self._starts = starts
        self.rows = int(starts[0]), int(starts[-1]) + self.horizon

    def share_before(self, row: float) -> float:
        """Return the `train_share` with which the test split starts no earlier than this row."""
        return (row - self._first_row) / (len(self._script) - self._first_row)

    @property
    def for_fitting(self) -> Source | None:
        """A source of the training windows, which holds no row of the test split."""
        if not len(self._training_starts):
            return None
        early = copy.copy(self)
        early._use(self._training_starts)
        early.episode_names = None
        early._script = self._script[: self._training_starts[-1] + self.horizon].copy()
        return early

    def fill(self, buffer: Floats, env_indices: Ints, keys: Keys, episodes: Ints) -> None:
        if self.episode_names is None:
            chosen = (uniform_rows(keys, 1)[:, 0] * len(self._starts)).astype(int)
        else:
            chosen = episodes[env_indices] % len(self._starts)
        buffer[env_indices] = self._script[self._starts[chosen, None] + np.arange(self.horizon)]


@inlined
def fractile_rank(fractile: float, count: int) -> int:
    """Return the index of the `fractile` quantile among `count` sorted values."""
    return max(math.ceil(fractile * count - TOLERANCE) - 1, 0)


@compiled
def _rolling_quantile(demand: Floats, fractile: float, lookback: int) -> Floats:
    """Return for each row the `fractile` quantile of the `lookback` rows before it."""
    advice = np.full(len(demand), np.nan)
    for row in range(1, len(demand)):
        past = np.sort(demand[max(row - lookback, 0) : row])
        advice[row] = past[fractile_rank(fractile, len(past))]
    return advice
