"""One agent's figures in a report."""

from dataclasses import dataclass
from typing import Any

from rmgym.core import Array, Bools, ControlTable, Floats

#: Only this many episodes, the first, are traced.
MAX_TRACED = 2000

_VERDICTS = {"pareto_efficient": "Pareto efficient", "tenants_safe": "tenants safe"}


@dataclass(frozen=True)
class Profile:
    """Means over the traced episodes. All lists but the second have an entry a bin of time."""

    regret_by_time: list[float]
    regret_by_class: list[float]
    #: The share of capacity sold in each bin, by the agent and by hindsight.
    sold: list[float] | None
    sold_in_hindsight: list[float] | None
    #: [time][seats left]: the highest fare refused; 0 if none was, and -1 if none was asked.
    refused: list[list[float]] | None
    #: Where the agent makes offers. [time][product]: the share of periods in which it was open.
    share_open: list[list[float]] | None = None
    #: Where it sets a price: the mean over the periods that were open, if any were.
    price: list[float | None] | None = None


@dataclass(frozen=True, eq=False)
class Result:
    """One agent's figures, an entry an episode."""

    knows: str
    value: Floats
    regret: Floats
    #: Regret by kind of decision. The parts add up to `regret`.
    regret_from: dict[str, Floats]
    #: Expectations with no sampling error, where they could be had.
    exact_value: float | None
    exact_regret: float | None
    #: The agent's limits, if it is a set of them.
    limits: dict[str, Any] | None
    #: What else the game says of each episode, such as the matching.
    outcomes: dict[str, Array]
    #: Where its regret arose, and how it sold.
    profile: Profile | None
    #: On a booking log, whether it accepted each of the report's `requests`.
    accepted: Bools | None = None
    #: What it said that it would do, if it was asked.
    controls: ControlTable | None = None


def empty_units(result: Result) -> Array | None:
    """Return the capacity that stayed empty, from a game in which a sale need not fill any."""
    return result.outcomes.get("empty")


def first_matching(result: Result) -> list[int]:
    """Return each agent's object in the first episode; nothing if the game allocates none."""
    return result.outcomes["matching"][0].tolist() if "matching" in result.outcomes else []


def matching_shares(result: Result) -> dict[str, float]:
    """Return the share of agents at each rank, and of episodes with each verdict."""
    kept = result.outcomes
    if (ranks := kept.get("ranks")) is None:
        return {}
    tests = {"1st": ranks == 0, "2nd": ranks == 1, "3rd": ranks == 2, "lower": ranks > 2}
    tests["none"] = ranks < 0
    tests |= {heading: kept[name] for name, heading in _VERDICTS.items() if name in kept}
    return {name: float(passed.mean()) for name, passed in tests.items()}
