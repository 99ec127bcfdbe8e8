"""The results on the suite that come with rmgym, so that a sweep need not play them again.

They are those of the rivals, and of the learned agents that an entry is most often compared with.
Each is a cell's outcome without its report and its run. `tools/ship_results.py` packs them.
"""

import gzip
import json
from functools import cache
from pathlib import Path
from typing import Any

from rmgym.sweeps.cells import Outcome, read_outcome

SHIPPED = Path(__file__).parent / "shipped-v3.json.gz"
LEARNED = "learner", "generalist", "fitted-td"


def shipped_key(agent: str, scenario: str, seed: int, episodes: int | None) -> str:
    return f"{agent} on {scenario}, seed {seed}, {episodes} episodes"


def shipped(agent: str, scenario: str, seed: int, episodes: int | None) -> Outcome | None:
    """Return an agent's outcome, if it was shipped for just these episodes."""
    content = _all_shipped().get(shipped_key(agent, scenario, seed, episodes))
    return read_outcome(content) if content else None


@cache
def _all_shipped() -> Any:
    return json.loads(gzip.decompress(SHIPPED.read_bytes()))
