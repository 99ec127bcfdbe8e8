"""Figures as text, with as many places as their intervals bear."""

from rmgym.core.statistics import Estimate, estimate
from rmgym.core.text import decimals_for
from rmgym.reports.figures import Figures


def places_for(report: Figures) -> int:
    """Show two digits of the narrowest interval on regret, or else six of the largest figure."""
    hindsight, summaries = estimate(report.hindsight), map(report.summary, report)
    margins = [s.regret.margin for s in summaries if s.regret.margin]
    if margins := [margin for margin in margins if margin > 1e-9 * abs(hindsight.mean)]:
        return decimals_for(min(margins), 2)
    return max(decimals_for(abs(hindsight.mean), 6), 2)


def aligned(estimates: list[Estimate], places: int) -> list[str]:
    """Format estimates so that their ± signs line up."""
    margins = ["" if e.margin is None else number(e.margin, places) for e in estimates]
    width = max(map(len, margins))
    return [
        number(each.mean, places) + (f" ± {margin:>{width}}" if margin else "")
        for each, margin in zip(estimates, margins, strict=True)
    ]


def number(figure: float, places: int) -> str:
    return f"{figure:z,.{places}f}"
