"""Size limits. Each is checked before the memory that it guards is allocated."""

from rmgym.core.errors import InputError

RESOURCES = 1_000
PRODUCTS = 10_000
STATES = 100
STAGES = 100
EXPERTS = 1_000
AGENTS = 10_000
UNITS = 10**9
FARE = 1e12
HORIZON = 1_000_000
REQUESTS = 2_000_000
AUDITED_REQUESTS = 20_000
TABLE_CELLS = 20_000_000
BATCH_BYTES = 4 * 2**30
EPISODES = 10_000_000
FILE_BYTES = 128 * 2**20


def require_at_most(amount: float, limit: float, what: str) -> None:
    """Refuse `amount` of `what` if it is past `limit`."""
    if amount > limit:
        shown = f"{amount:,.0f}" if amount < 1e15 else "over 10^15"
        raise InputError(f"too many {what}: {shown}, and the limit is {limit:,.0f}")
