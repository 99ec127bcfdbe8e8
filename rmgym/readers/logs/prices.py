"""Testing what a column of prices pays for, which is called its basis.

Two rooms for three nights, at 100 a room and night, are a "total" of 600, a "fare" of 300, or a
"rate" of 100. Each basis turns a price into that of one unit for one night. Under the right one
the results vary least between rows.
"""

import numpy as np

from rmgym.core import Floats, Question
from rmgym.readers.tables import Table, with_word

# How much likelier the prices must be under one basis than under another, to leave no doubt.
_ODDS = 20
_MEANINGS = {"fare": "one unit", "total": "the whole booking", "rate": "one unit for a night"}


def check_basis(basis: str, names: list[str], price: Floats, units: Floats, nights: Floats) -> None:
    """Ask what the prices in these columns pay for, if they contradict their `basis`.

    A bare "price" is taken as a fare, but only if the prices rule out the other bases.
    """
    price, units, nights = np.log([price, units, nights])
    divisors = {"fare": nights, "total": units + nights, "rate": 0 * nights}
    # Adding 1e-9 keeps the ratio below finite.
    spread = {each: np.var(price - x) + 1e-9 for each, x in divisors.items()}

    def favours(basis: str, other: str) -> bool:
        """Return whether the prices fit one basis better than another, beyond doubt."""
        # In a long file any difference is significant, so it must also be at least a fifth of the
        # variance that the wrong basis would add.
        added = np.var(divisors[basis] - divisors[other])
        log_odds = (len(price) - 1) / 2 * np.log(spread[other] / spread[basis])
        return bool(spread[other] - spread[basis] > added / 5 and log_odds > np.log(_ODDS))

    # Where every booking is of one unit, or one night, some bases are the same as a fare.
    bases = ["fare", *["total"] * bool(units.any()), *["rate"] * bool(nights.any())]
    bases.sort(key=spread.__getitem__)
    own = basis if basis in bases else "fare"
    others = [each for each in bases if each != own]
    if any(favours(x, own) or (basis == "price" and not favours(own, x)) for x in others):
        offers = {
            f"If it is for {_MEANINGS[each]}": {f"columns.{each}": names}
            for each in bases
            if each == basis or not favours(bases[0], each)
        }
        raise Question(f"does not show what the price in {names[0]!r} pays for", offers)


def check_totals(table: Table, basis: str, names: list[str], paid: Floats) -> None:
    """Ask which is right, if unread totals contradict what each booking has `paid` by `names`."""
    for name in with_word(table.holding("numbers"), "total revenue"):
        ratios = table.numbers(name, lenient=True) / paid
        # A total on another scale is one of something else, such as tax or special requests.
        is_near = (ratios > 0.3) & (ratios < 3)
        if is_near.mean() > 0.5 and (is_other := abs(ratios - 1) > 0.01).any():
            offers = {
                f"If {name!r} is what was paid": {"columns.total": [name]},
                f"If {names[0]!r} is": {f"columns.{basis}": names},
            }
            row = is_other.argmax()
            raise Question(f"{table.where(row)}: {name!r} is not {paid[row]:,.2f}", offers)
