"""Robinson's protection levels from samples, as Figure 4.1 of Lee's thesis (2012) gives them.

One resource is sold in *stages*. In each stage the whole demand at one fare arrives. A stage's
*protection level* is the number of seats kept back for later stages. The best level is where the
expected later revenue of one more seat falls to the stage's fare. This file estimates that point
from samples of demand, for the last stage first.

Lee numbers the stages down to 1. Here they are numbered in order of arrival.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.single_leg.leg import ClassProtection, Leg, OpenShare
from rmgym.core import (
    FIRST_TRAINING_SEED,
    SEEDS,
    Bools,
    Count,
    Floats,
    InputError,
    Problem,
    Whole,
    limits,
    open_streams,
    require_at_most,
    uniform_rows,
)
from rmgym.tasks.common import Samples, rounded

_DEFAULT_SAMPLES = 10_000
# The most noise, in seats, that is added to a sample to break ties.
_NOISE = 1e-8
# Levels are rounded to these places, which takes the noise out again.
_PLACES = 5


class Robinson(ClassProtection):
    """Protection levels estimated from samples of demand, for fares in any order.

    It draws `samples` samples in all, and divides them among the levels that it must estimate.
    Given a `gap` instead, it draws as many as Lee's Lemma 4.5.3 requires. With probability
    `confidence`, its expected revenue is then at least 1 - `gap` times the optimal policy's. Given
    neither, if the scenario lists rows of demand, it uses all those rows for every level.

    Lee assumes continuous demand. Where sampled totals tie, his algorithm protects too much,
    however many samples it has. So a tiny noise is added to every sample, which breaks the ties.
    """

    knows = "samples"

    def __init__(
        self,
        problem: Problem,
        samples: Count | None = None,
        gap: OpenShare | None = None,
        confidence: OpenShare = 0.95,
        seed: Annotated[Whole, Field(lt=FIRST_TRAINING_SEED)] = 0,
    ) -> None:
        leg = Leg(problem)
        distribution, stages = leg.staged_demand()
        fares = leg.fares[stages]
        if gap is not None:
            if samples is not None:
                raise InputError("give samples or a gap, not both")
            samples = samples_needed(fares, gap, confidence)
        if samples is None and isinstance(distribution, Samples):
            samples = len(distribution.rows)
            rng = np.random.default_rng(seed)
            demand = distribution.rows + _NOISE * rng.random(distribution.rows.shape)
            levels = protection_levels(fares, lambda stage: demand)
        else:
            samples = _DEFAULT_SAMPLES if samples is None else samples
            require_at_most(samples, limits.TABLE_CELLS // len(fares), "samples")
            per_level = math.ceil(samples / ((~_is_highest_remaining(fares)).sum() or 1))
            rows = np.arange(per_level)
            # Count down from the last seed, to stay clear of the seeds of evaluation.
            seeds = np.full(per_level, SEEDS - 1 - seed, np.uint64)

            def sample(stage: int) -> Floats:
                keys = open_streams(rows, seeds, rows + stage * per_level, 0, np.empty_like(seeds))
                totals = distribution.draw(keys)[:, stages]
                # Skip each stream's first draws, so that the noise does not reuse those of demand.
                noise = _NOISE * uniform_rows(keys, 2 * len(fares))[:, len(fares) :]
                return (rounded(totals) if leg.is_whole else totals) + noise

            levels = protection_levels(fares, sample)
        # Reorder the levels from the order of arrival to the order of classes.
        levels = levels[stages.argsort()].round(_PLACES)
        facts = {"gap": gap, "confidence": confidence} if gap else {}
        super().__init__(leg, np.minimum(levels, leg.capacity), samples=samples, **facts)


def protection_levels(fares: Floats, sample: Callable[[int], Floats]) -> Floats:
    """Return each stage's level, by Figure 4.1. `sample(stage)` gives rows of demand for it."""
    is_highest = _is_highest_remaining(fares)
    levels = np.zeros(len(fares))
    for stage in np.flatnonzero(~is_highest)[::-1].tolist():
        demand = sample(stage)
        # `tops` are the later stages that have no higher fare after them. Each has a *rise*: its
        # fare less that of the next top. The value of seat x is the sum over the tops of rise *
        # P(that top sells out, given x seats).
        tops = [top for top in range(stage + 1, len(fares)) if is_highest[top]]
        rises = -np.diff(fares[tops], append=0.0)
        # [top, sample]: the most seats with which that top would sell out. Each `z` is a view of
        # one row, so adding to it fills `sells_out`.
        sells_out = np.zeros((len(tops), len(demand)))
        for z, top in zip(sells_out, tops, strict=True):
            for earlier in range(top, stage, -1):
                z += np.where(z >= levels[earlier], demand[:, earlier], 0.0)
        # Go through these seat counts from the greatest down. `worth` is the estimated value of a
        # seat at each count, and the level is the first count at which it exceeds the fare.
        order = np.argsort(-sells_out, axis=None, kind="stable")
        worth = rises.repeat(len(demand))[order].cumsum() / len(demand)
        place = worth[:-1].searchsorted(fares[stage] * (1 + 1e-12), "right")
        levels[stage] = sells_out.flat[order[place]]
    return levels


def samples_needed(fares: Floats, gap: float, confidence: float) -> int:
    """Return the samples, in all, that Lemma 4.5.3 needs for this relative gap and confidence."""
    estimated = fares[~_is_highest_remaining(fares)]
    if not len(estimated):
        return 0
    if not estimated.all():
        raise InputError("no number of samples guarantees a gap when a fare is 0")
    later = len(fares) - 1  # Lee's M
    # 1e-100 and 1e300 keep the result finite for a tiny gap.
    factor = fares[1:].max() / estimated.min() * (later + gap) / max(gap, 1e-100)
    return math.ceil(min(2 * later * factor**2 * math.log(2 * later / (1 - confidence)), 1e300))


def _is_highest_remaining(fares: Floats) -> Bools:
    """Return Lee's set J: the stages with no higher fare after them, which protect nothing."""
    return fares >= np.maximum.accumulate(fares[::-1])[::-1]
