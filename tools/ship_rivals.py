"""Play suite-v3's rivals and pack them: `python tools/ship_rivals.py DATA FOLDER [TRACK...]`.

All the tracks take about 40 minutes on two cores, and resume from the sweeps in FOLDER. Those that
are not named keep the results that they have.
"""

import gzip
import json
import sys
from pathlib import Path

import rmgym
from rmgym.reports import as_plain
from rmgym.sweeps import SUITES
from rmgym.sweeps.plan import load_plan
from rmgym.sweeps.store import Store
from rmgym.sweeps.summaries import SHIPPED, shipped_key

WORKERS = 2
RIVALS = ["baselines"]


def main(data: Path, folder: Path, tracks: list[str]) -> None:
    summaries = json.loads(gzip.decompress(SHIPPED.read_bytes()))
    for suite in SUITES:
        rmgym.sweep(suite, folder, WORKERS, track=tracks, data=data, recompute=True, agents=RIVALS)
        for cell, job in load_plan(suite, {"agents": RIVALS}, tracks, data).jobs.items():
            stored = Store(folder).read(cell)
            if stored.summary is None:
                sys.exit(f"No result on {cell.scenario}: {stored.failure or stored.not_applicable}")
            summaries[shipped_key(cell.scenario, job.seed, job.episodes)] = as_plain(stored.summary)
    SHIPPED.write_bytes(gzip.compress(json.dumps(summaries).encode(), mtime=0))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:])
