"""How large a recursion may be."""

from rmgym import NotApplicableError
from rmgym.core import limits

_MOST_UPDATES = 2 * 10**10


def refuse_if_large(stored: int, updates: int) -> None:
    sizes = [(stored, limits.TABLE_CELLS, "stored values"), (updates, _MOST_UPDATES, "updates")]
    for amount, limit, what in sizes:
        if amount > limit:
            shown = f"{amount:,}" if amount < 10**12 else f"over 10^{len(str(amount)) - 1}"
            raise NotApplicableError(
                f"the problem is too large: it needs {shown} {what}, and the limit is {limit:,}"
            )
