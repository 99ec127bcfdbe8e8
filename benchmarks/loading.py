"""Loading a booking log, and ten times its rows: `python benchmarks/loading.py [FILE]`.

FILE is the hotel data that examples/hotel.toml names, by default in $RMGYM_DATA. Each load runs in
a new process, beside pandas' bare `read_csv`. The exit status is 1 if a target is missed.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

import rmgym
import rmgym.scenarios  # now, so that loading the library is not timed
import rmgym.tasks.log

SCENARIO = Path(__file__).parents[1] / "examples" / "hotel.toml"
TIMES, MAX_SECONDS, MAX_GROWTH = 10, 3, 12


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (sys.platform == "darwin" or 1024)


def measure(reader: str, path: str) -> None:
    """Print the seconds, pandas' import among them, and the memory that loading adds."""
    before, start = peak_bytes(), time.perf_counter()
    import pandas as pd

    if reader == "pandas":
        pd.read_csv(path)
    else:
        rmgym.make(SCENARIO, file=path, keep={})
    print(json.dumps([time.perf_counter() - start, peak_bytes() - before]))


def measured(reader: str, path: Path) -> tuple[float, float]:
    command = [sys.executable, __file__, "--measure", reader, str(path)]
    seconds, memory = min(json.loads(subprocess.check_output(command)) for _ in range(3))
    return seconds, memory


def main(source: Path) -> int:
    if not source.is_file():
        print(f"No hotel data at {source}; give its path.")
        return 0
    with zipfile.ZipFile(source) as archive, tempfile.TemporaryDirectory() as folder:
        header, _, rows = archive.read("hotel_bookings.csv").partition(b"\n")
        results = {}
        for times in (1, TIMES):
            with zipfile.ZipFile(
                path := Path(folder) / "log.zip", "w", zipfile.ZIP_DEFLATED
            ) as out:
                out.writestr("log.csv", header + b"\n" + rows * times)
            ours, peer = results[times], _ = measured("rmgym", path), measured("pandas", path)
            print(
                f"{rows.count(10) * times:>9,} rows: {ours[0]:5.2f} s and {ours[1] / 1e6:5,.0f} MB,"
                f" {ours[0] / peer[0]:.1f}× and {ours[1] / peer[1]:.1f}× pandas' read_csv"
            )
    growth = [large / small for small, large in zip(results[1], results[TIMES], strict=True)]
    missed = results[1][0] > MAX_SECONDS or max(growth) > MAX_GROWTH
    print(f"{TIMES}× the rows: {growth[0]:.1f}× time, {growth[1]:.1f}× memory{' MISSED' * missed}")
    return int(missed)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        usual = Path(os.environ.get("RMGYM_DATA", "."), "hotel", "hotel_bookings.csv.zip")
        sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else usual))
