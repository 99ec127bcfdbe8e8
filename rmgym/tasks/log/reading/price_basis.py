"""Settling a price's basis: whether it is for a whole booking, one unit, or a unit's night.

The three bases are called total, fare and rate. The heading suggests one, and the values test it.
"""

import numpy as np

from rmgym.core import Floats, InputError
from rmgym.system import setting
from rmgym.tasks.log.reading.candidates import stated_basis
from rmgym.tasks.log.reading.guessing import Reading

# How much likelier the prices must be under one basis than under another, to leave no doubt.
_ODDS = 20

_OF_DEPARTURES = {"total": "a whole booking", "fare": "one unit"}
_OF_STAYS = {
    "total": "a whole booking",
    "fare": "one unit for the whole stay",
    "rate": "one unit for a night",
}


class Evidence:
    """Compares bases. Under the right one, the price of a unit for a night varies least."""

    def __init__(self, price: Floats, units: Floats, nights: Floats | None) -> None:
        spans = np.ones(len(units)) if nights is None else nights
        rows = (price > 0) & (units >= 1) & (spans >= 1)
        self._prices = np.log(price[rows])
        counts = np.log([units[rows], spans[rows]])
        #: The log of what each basis divides the price by.
        self._divisors = {"total": counts.sum(axis=0), "fare": counts[1], "rate": 0 * counts[1]}

    def matters(self, basis: str, other: str) -> bool:
        """Return whether the two bases give different prices for any row."""
        return bool((self._divisors[basis] != self._divisors[other]).any())

    def favours(self, basis: str, other: str, decisively: bool = True) -> bool:
        """Return whether the prices fit `basis` better than `other`; by default, beyond doubt."""
        if len(self._prices) < 2:
            return False
        ours, theirs = (np.var(self._prices - self._divisors[b]) + 1e-9 for b in (basis, other))
        if not decisively:
            return bool(ours < theirs * (1 - 1e-9))
        # In a long file any difference is significant, so it must also be at least a fifth of the
        # variance that the wrong basis would add.
        is_clear = theirs - ours > 0.2 * np.var(self._divisors[basis] - self._divisors[other])
        log_odds = (len(self._prices) - 1) / 2 * np.log(theirs / ours)
        return bool(is_clear and log_odds > np.log(_ODDS) and len(self._prices) > 3)


def settle_basis(
    reading: Reading, fact: str, price: Floats, units: Floats, nights: Floats | None
) -> tuple[str, list[str]]:
    """Return the basis of the price that was read as `fact`, and any warning about it.

    The values overrule only a heading that states no basis, such as "Price".
    """
    name = reading.names[fact][0]
    heading = reading.heading(fact)
    meanings = _OF_DEPARTURES if nights is None else _OF_STAYS
    evidence = Evidence(price, units, nights)
    is_open = fact not in reading.chosen and heading is not None and not stated_basis(heading)
    better = [each for each in meanings if evidence.favours(each, fact)]
    basis = fact
    for each in better:
        if is_open and evidence.favours(each, basis, decisively=False):
            basis = each
    rivals = [e for e in meanings if evidence.matters(e, basis) and not evidence.favours(basis, e)]
    if not (better or (is_open and rivals)):
        return fact, []

    flags = {each: setting(f"columns.{each}", name) for each in meanings}
    leans_away = any(evidence.favours(each, basis, decisively=False) for each in rivals)
    if is_open and fact in reading.guessed and leans_away:
        options = [f"- for {meanings[each]}, add {flag}" for each, flag in flags.items()]
        raise InputError(
            "\n  ".join([f"does not say what column {name!r} is the price of:", *options])
        )
    warning = f"Column {name!r} was read as the price of {meaning(basis, nights is not None)}"
    if basis != fact:
        warning += ", as its values suggest"
    elif leans_away:
        warning += ", though its values suggest otherwise"
    for other in (rivals or [fact]) if is_open else better:
        warning += f". If it is that of {meanings[other]}, add {flags[other]}"
    return basis, [warning]


def meaning(basis: str, are_stays: bool) -> str:
    """Return in words what a price on this basis pays for."""
    return _OF_STAYS[basis] if are_stays else _OF_DEPARTURES.get(basis, "one unit")
