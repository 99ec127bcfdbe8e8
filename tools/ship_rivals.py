"""Play suite-v3's rivals, and pack their results: `python tools/ship_rivals.py DATA FOLDER`.

A released suite keeps its results, so this is to check them, and for the next. It takes about 35
minutes on two cores, and resumes from the sweep in FOLDER.
"""

import gzip
import json
import sys
from dataclasses import replace
from pathlib import Path

import rmgym
from rmgym.reports import as_plain
from rmgym.sweeps.plan import load_plan
from rmgym.sweeps.store import Store
from rmgym.sweeps.summaries import SHIPPED, Summary, shipped_key, summary_of

WORKERS, RIVALS = 2, ["baselines"]


def opening(report: rmgym.Report, whole: Summary, episodes: int | None) -> Summary:
    """The quick suite's episodes are the first of the whole suite's."""
    first = slice(episodes)
    hindsight = report.hindsight[first]
    results = {k: replace(each, regret=each.regret[first]) for k, each in report.results.items()}
    instances = report.instances and report.instances[first]
    seconds = {k: (each.seconds or 0) * len(hindsight) for k, each in whole.agents.items()}
    cut = replace(report, hindsight=hindsight, results=results, instances=instances)
    return summary_of(cut, seconds)


def main(data: Path, folder: Path) -> None:
    rmgym.sweep("suite-v3", folder, WORKERS, data=data, recompute=True, agents=RIVALS)
    jobs, quick_jobs = (
        load_plan(suite, {"agents": RIVALS}, data=data).jobs
        for suite in ("suite-v3", "suite-v3-quick")
    )
    quick = {(cell.scenario, cell.seed): job for cell, job in quick_jobs.items()}
    store, summaries = Store(folder), {}
    for cell, job in jobs.items():
        stored = store.read(cell)
        if stored.report is None or stored.summary is None:
            sys.exit(f"No result on {cell.scenario}: {stored.failure or stored.not_applicable}")
        summaries[shipped_key(cell.scenario, job.seed, job.episodes)] = stored.summary
        if short := quick.get((cell.scenario, cell.seed)):
            first = opening(rmgym.Report.from_json(stored.report), stored.summary, short.episodes)
            summaries[shipped_key(cell.scenario, short.seed, short.episodes)] = first
    content = json.dumps(as_plain(summaries))
    SHIPPED.write_bytes(gzip.compress(content.encode(), mtime=0))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
