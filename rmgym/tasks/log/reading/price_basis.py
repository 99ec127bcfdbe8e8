"""Deciding what the price column of a booking log pays for, which is called its basis.

A unit is one room or one seat. Two rooms for three nights, at 100 a room per night, can be recorded
on three bases:

    "total"  600  the whole booking
    "fare"   300  one unit, for the whole stay or journey
    "rate"   100  one unit for one night (hotel stays only)

The wrong basis makes revenues wrong. The column's heading, or the user, gives an assumed basis.
This module tests that assumption against the prices themselves.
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
    """Compares two bases by how well each explains a log's prices.

    Each basis turns a row's price into the price of one unit for one night, by dividing it by units
    * nights ("total"), by nights ("fare") or by 1 ("rate"). Under the right basis the result should
    vary least between rows. So a basis fits better if this variance is smaller:

        var(log(price) - log(divisor))
    """

    def __init__(self, price: Floats, units: Floats, nights: Floats | None) -> None:
        spans = np.ones(len(units)) if nights is None else nights
        rows = (price > 0) & (units >= 1) & (spans >= 1)
        self._prices = np.log(price[rows])
        # Row 0 has the log of each booking's units, and row 1 the log of its nights.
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
        # The variance under each basis. Adding 1e-9 keeps the ratio below finite.
        ours, theirs = (np.var(self._prices - self._divisors[b]) + 1e-9 for b in (basis, other))
        if not decisively:
            return bool(ours < theirs * (1 - 1e-9))
        # In a long file any difference is significant, so it must also be at least a fifth of the
        # variance that the wrong basis would add.
        is_clear = theirs - ours > 0.2 * np.var(self._divisors[basis] - self._divisors[other])
        # The log of the likelihood ratio, if log prices are normally distributed.
        log_odds = (len(self._prices) - 1) / 2 * np.log(theirs / ours)
        return bool(is_clear and log_odds > np.log(_ODDS) and len(self._prices) > 3)


def settle_basis(
    reading: Reading, assumed: str, price: Floats, units: Floats, nights: Floats | None
) -> tuple[str, list[str]]:
    """Return the basis to use for the price column, and a list of at most one warning.

    `assumed` is the basis under which `reading` lists the column: "total", "fare" or "rate".
    `nights` is None unless the rows are hotel stays. There are four outcomes:

    1. Keep `assumed`, with no warning. No other basis fits clearly better, and either the user or
       the heading stated the basis, or the prices rule out every basis that would change them.
    2. Switch to a basis that fits clearly better, and warn. This happens only if neither the user
       nor the heading stated a basis, as with the heading "Price".
    3. Raise an InputError that asks the user. Nobody stated a basis, the column itself was only
       guessed from the words of its heading, and another basis fits better than the one that would
       be used, though not clearly.
    4. Keep `assumed`, and warn. Either a stated basis fits clearly worse than another, or an
       unstated one has alternatives that the prices cannot rule out.
    """
    name = reading.names[assumed][0]
    heading = reading.heading(assumed)
    meanings = _OF_DEPARTURES if nights is None else _OF_STAYS
    evidence = Evidence(price, units, nights)
    # The prices may overrule the assumption only if neither the user nor the heading stated it.
    may_overrule = (
        assumed not in reading.chosen and heading is not None and not stated_basis(heading)
    )
    # The bases that fit better than the assumed one beyond doubt.
    clearly_better = [each for each in meanings if evidence.favours(each, assumed)]
    # If overruling is allowed, take the best fitting of those.
    basis = assumed
    for each in clearly_better:
        if may_overrule and evidence.favours(each, basis, decisively=False):
            basis = each
    # The other bases that would change some price, and that `basis` does not beat beyond doubt.
    not_ruled_out = [
        e for e in meanings if evidence.matters(e, basis) and not evidence.favours(basis, e)
    ]
    if not (clearly_better or (may_overrule and not_ruled_out)):
        # Outcome 1.
        return assumed, []

    flags = {each: setting(f"columns.{each}", name) for each in meanings}
    # Here any advantage counts, however slight.
    another_fits_better = any(
        evidence.favours(each, basis, decisively=False) for each in not_ruled_out
    )
    if may_overrule and assumed in reading.guessed and another_fits_better:
        # Outcome 3.
        options = [f"- for {meanings[each]}, add {flag}" for each, flag in flags.items()]
        raise InputError(
            "\n  ".join([f"does not say what column {name!r} is the price of:", *options])
        )
    # Outcome 2 if the basis changed, and otherwise outcome 4.
    warning = f"Column {name!r} was read as the price of {meaning(basis, nights is not None)}"
    if basis != assumed:
        warning += ", as its values suggest"
    elif another_fits_better:
        warning += ", though its values suggest otherwise"
    # End the warning with the command-line flag for each plausible alternative.
    for other in (not_ruled_out or [assumed]) if may_overrule else clearly_better:
        warning += f". If it is that of {meanings[other]}, add {flags[other]}"
    return basis, [warning]


def meaning(basis: str, are_stays: bool) -> str:
    """Return in words what a price on this basis pays for."""
    return _OF_STAYS[basis] if are_stays else _OF_DEPARTURES.get(basis, "one unit")
