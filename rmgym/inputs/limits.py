"""Size limits. Each is checked before the memory that it guards is allocated.

Most constants are the largest allowed number of the thing named.
"""

import math

from rmgym.inputs.errors import InputError

RESOURCES = 1_000
PRODUCTS = 10_000
# Products that customers choose among in Assortment, and the types of those customers.
OFFERED_PRODUCTS = 1_000
SEGMENTS = 1_000
RANKED = 1_000_000
PRICES = 100
# States of a demand model, and components of a mixture of demand models.
STATES = 100
COMPONENTS = 100
# Fare classes (price levels) that are decided one after another.
STAGES = 100
EXPERTS = 1_000
# People, and also objects, in an allocation game.
AGENTS = 10_000
UNITS = 10**9
FARE = 1e12
SCALE = 1_000
HORIZON = 1_000_000
REQUESTS = 2_000_000
AUDITED_REQUESTS = 20_000
TABLE_CELLS = 20_000_000
# States in which a policy may be asked for its action.
QUESTIONS = 5_000_000
BATCH_BYTES = 4 * 2**30
EPISODES = 10_000_000
LISTED_INSTANCES = 10_000
FILE_BYTES = 128 * 2**20
# A user's table: its bytes, lines and columns, and its cells as text or in a sheet.
TABLE_BYTES = 512 * 2**20
LINES = 20_000_000
COLUMNS = 16_384
FILE_CELLS = 200_000_000
SHEET_CELLS = 50_000_000
# The nights of one stay.
NIGHTS = 600


def require_at_most(amount: float, limit: float, what: str) -> None:
    """Refuse `amount` of `what` if it is past `limit`."""
    if amount > limit:
        raise InputError(f"too many {what}: {in_words(amount)}, and the limit is {limit:,.0f}")


def require_market(agents: int, objects: int) -> None:
    """Refuse an allocation game with too many people or objects."""
    require_at_most(agents, AGENTS, "agents")
    require_at_most(objects, AGENTS, "objects")
    require_at_most(agents * objects, TABLE_CELLS, "agents × objects")


def require_table(rows: int, columns: int, cells: int) -> None:
    """Refuse a table with too many columns, or with more than `cells` cells."""
    require_at_most(columns, COLUMNS, "columns")
    require_at_most(rows * columns, cells, f"cells ({rows:,} rows by {columns:,} columns)")


def in_words(amount: float) -> str:
    """Give an amount in full, unless it is too long to read."""
    if amount < 1e15:
        return f"{amount:,.0f}"
    return "endless" if amount == math.inf else f"over 10^{int(math.log10(amount))}"
