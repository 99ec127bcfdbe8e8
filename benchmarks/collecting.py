"""A million steps of `dlp` on `hub-4`, recorded and evaluated: `python benchmarks/collecting.py`.

The exit status is 1 if recording takes over twice as long.
"""

import statistics
import sys
import time
from collections.abc import Callable

import rmgym

EPISODES, ROUNDS, MAX_RATIO = 5000, 3, 2


def seconds(work: Callable[..., object]) -> float:
    start = time.perf_counter()
    work("hub-4", "dlp", EPISODES)
    return time.perf_counter() - start


def main() -> int:
    rounds = [(seconds(rmgym.collect), seconds(rmgym.evaluate)) for _ in range(1 + ROUNDS)]
    ours, peer = map(statistics.median, zip(*rounds[1:], strict=True))  # the first compiles
    print(f"collect {ours:.2f} s, evaluate {peer:.2f} s: {ours / peer:.2f}×, target {MAX_RATIO}×")
    return int(ours > MAX_RATIO * peer)


if __name__ == "__main__":
    sys.exit(main())
