"""`rmgym.lottery`: the exact probability of each matching under an allocation mechanism.

A mechanism gives objects to people, who are called the market's agents. A matching says who gets
what: (2, None, 0) gives object 2 to agent 0, nothing to agent 1, and object 0 to agent 2. A lottery
is a probability distribution over matchings.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from rmgym.agents import only_agent
from rmgym.core import InputError, NotExactError, error_context
from rmgym.evaluation import shows_memory
from rmgym.scenarios import Source, load_scenario
from rmgym.system import keeping_process_state, table
from rmgym.tasks.allocation.task import AllocationTask

#: Each agent's object, or None.
Matching = tuple[int | None, ...]


class Difference(NamedTuple):
    """A matching, and its probabilities in two lotteries."""

    matching: Matching
    chance: Fraction
    other_chance: Fraction


class Lottery(dict[Matching, Fraction]):
    """The probability of each matching that can come about, the likeliest first.

    Args:
        chances: By matching, with -1 for an agent who gets nothing.
    """

    def __init__(self, chances: Mapping[tuple[int, ...], Fraction]) -> None:
        for matching, chance in sorted(chances.items(), key=lambda pair: (-pair[1], pair[0])):
            self[tuple(None if item < 0 else item for item in matching)] = chance

    def __repr__(self) -> str:
        return lotteries_text({"probability": self})

    def difference(self, other: "Lottery") -> Difference | None:
        """Return the matching whose probabilities differ most, or None for equal lotteries.

        Args:
            other: The lottery to compare with.
        """
        none = Fraction()
        pairs = [Difference(m, self.get(m, none), other.get(m, none)) for m in self | other]
        widest = max(pairs, key=lambda pair: abs(pair.chance - pair.other_chance))
        return None if widest.chance == widest.other_chance else widest


@keeping_process_state()
def lottery(scenario: Source, agent: Any) -> Lottery:
    """Return a mechanism's exact distribution over matchings, on a small market that is fixed.

    Args:
        scenario: An OnlineAllocation or TradingCycles scenario with fixed preferences.
        agent: One agent whose only randomness is an order of the market's agents.
    """
    loaded = load_scenario(scenario, takes_wrappers=True)
    task = loaded.task
    label, player = only_agent(task.problem, agent, loaded.wrapped, "lottery")
    if not isinstance(task, AllocationTask):
        raise InputError("lotteries are over matchings, in OnlineAllocation and TradingCycles")
    with error_context(label):
        try:
            if shows_memory(task, player):
                raise NotExactError("it does not always act alike in the same state")
            return Lottery(task.lottery(player))
        except NotExactError as obstacle:
            raise InputError(f"has no exact lottery here, as {obstacle}") from None


def matching_text(matching: Matching) -> str:
    return " ".join("-" if item is None else str(item) for item in matching)


def lotteries_text(lotteries: Mapping[str, Lottery]) -> str:
    """Return a table with a row for each matching and a column for each lottery."""
    matchings = dict.fromkeys(matching for each in lotteries.values() for matching in each)
    rows = [
        [matching_text(matching), *(str(each.get(matching, 0)) for each in lotteries.values())]
        for matching in matchings
    ]
    return table(["each agent's object", *lotteries], rows)
