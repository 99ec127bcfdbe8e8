"""Size limits. Each is checked before the memory that it guards is allocated."""

import math

from rmgym.inputs.errors import InputError

RESOURCES = 1_000
PRODUCTS = 10_000
OFFERED_PRODUCTS = 1_000
SEGMENTS = 1_000
RANKED = 1_000_000
PRICES = 100
STATES = 100
COMPONENTS = 100
STAGES = 100
EXPERTS = 1_000
AGENTS = 10_000
UNITS = 10**9
FARE = 1e12
SCALE = 1_000
HORIZON = 1_000_000
REQUESTS = 2_000_000
AUDITED_REQUESTS = 20_000
TABLE_CELLS = 20_000_000
QUESTIONS = 5_000_000
BATCH_BYTES = 4 * 2**30
EPISODES = 10_000_000
LISTED_INSTANCES = 10_000
FILE_BYTES = 128 * 2**20


def require_at_most(amount: float, limit: float, what: str) -> None:
    """Refuse `amount` of `what` if it is past `limit`."""
    if amount > limit:
        raise InputError(f"too many {what}: {in_words(amount)}, and the limit is {limit:,.0f}")


def in_words(amount: float) -> str:
    """Give an amount in full, unless it is too long to read."""
    if amount < 1e15:
        return f"{amount:,.0f}"
    return "endless" if amount == math.inf else f"over 10^{int(math.log10(amount))}"
