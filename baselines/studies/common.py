"""What the studies share."""

from typing import Any

import rmgym
from rmgym.reports import Check


def build(agent: Any, **scenario: Any) -> Any:
    """Return a baseline as it would play this scenario."""
    return rmgym.policy(agent, rmgym.make(scenario)).agent


def to_the_digit(what: str, paper: str, ours: float) -> Check:
    """Ours must round to the printed figure; exactly half a digit off rounds either way."""
    places = len(paper.partition(".")[2])
    return Check(
        what, paper, f"{ours:.{places}f}", abs(ours - float(paper)) <= 0.5000001 / 10**places
    )


def together(what: str, checks: list[Check]) -> Check:
    """Put several figures on one line."""
    paper, ours = (
        " / ".join(getattr(check, side) for check in checks) for side in ("paper", "ours")
    )
    return Check(what, paper, ours, all(check.holds for check in checks))
