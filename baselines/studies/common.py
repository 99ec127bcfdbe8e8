"""Helpers that the studies share, for running baselines and comparing figures with a paper's."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import rmgym
from rmgym.core import Figure, StrDict, in_workers, new_figure
from rmgym.reports import Check, Section, Settings

#: A figure, named without importing matplotlib, which is slow to load.
Plot: TypeAlias = Figure
#: A table of checks, and the plot that goes with it.
Plotted = tuple[Section, Plot]


def read_table(name: str) -> list[list[str]]:
    """Return the rows of a CSV file of this folder, without its header."""
    _, *lines = Path(__file__).with_name(name).read_text().splitlines()
    return [line.split(",") for line in lines]


def build(agent: Any, scenario: StrDict) -> Any:
    """Return a baseline as it would play this scenario."""
    return rmgym.policy(agent, rmgym.make(scenario)).agent


def single_leg(
    capacity: int, fares: Iterable[float], divisible: bool = True, requests: Sequence[int] = ()
) -> StrDict:
    """Return a SingleLeg scenario with no forecast. An audit needs no `requests`.

    SingleLeg sells the seats of one flight at several fares (prices). With `divisible`, part of a
    request may be accepted. `requests` is a fixed sequence of indices into `fares`. An audit
    searches for the worst sequence itself.
    """
    demand = {"kind": "sequence", "requests": list(requests)}
    return {
        "env": "SingleLeg",
        "capacity": capacity,
        "fares": list(fares),
        "divisible": divisible,
        "demand": demand,
    }


def side_by_side(count: int, width: float, height: float, ylabel: str) -> tuple[Plot, Any]:
    """Return a figure, and its row of `count` panels that share one y axis."""
    figure = new_figure(width, height)
    panels = figure.subplots(1, count, sharey=True)
    panels[0].set_ylabel(ylabel)
    return figure, panels


def run_jobs(job: Callable[[Any], Any], inputs: Sequence[Any], settings: Settings) -> list[Any]:
    """Return the job's result for each input, from the study's workers, and show progress."""
    results = []
    for result in in_workers(job, inputs, settings.workers):
        results.append(result)
        settings.update(len(results) / len(inputs), "")
    return results


def to_the_digit(what: str, paper: str, *ours: Any) -> Check:
    """Check that our figures round to the paper's, which are given with spaces between.

    A figure that is exactly half a digit off may round either way.

    For example, `paper="0.67 15"` is matched by our figures 0.6667 and 15.2.
    """
    shown = []
    holds = True
    for printed, figure in zip(paper.split(), ours, strict=True):
        places = len(printed.partition(".")[2])
        shown.append(f"{figure:.{places}f}")
        holds &= abs(figure - float(printed)) <= 0.5000001 / 10**places
    return Check(what, paper.replace(" ", " / "), " / ".join(shown), holds)
