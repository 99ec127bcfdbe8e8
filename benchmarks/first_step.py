"""What a user first waits for, beside `import gymnasium`: `python benchmarks/first_step.py`.

Each time is that of a new process. With an empty cache the loops are compiled, and with a warm one
they are loaded. The exit status is 1 if a target is missed.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

ROUNDS = 3

PEER = "-c", "import gymnasium"
FIRST_STEP = """
import gymnasium, rmgym
env = gymnasium.make("rmgym/{}-v0")
env.reset(seed=0)
env.step(1)
"""
#: Python's arguments, and the most that they may take with a warm cache, in times the peer.
WAITS: dict[str, tuple[tuple[str, ...], float | None]] = {
    "import rmgym": (("-c", "import rmgym"), 2),
    "rmgym --help": (("-m", "rmgym", "--help"), 2.5),
    "first step on SingleLeg": (("-c", FIRST_STEP.format("SingleLeg")), None),
    "first step on Network": (("-c", FIRST_STEP.format("Network")), None),
    "rmgym evaluate single-leg": (("-m", "rmgym", "evaluate", "single-leg"), None),
}


def seconds(arguments: tuple[str, ...], cache: str) -> float:
    variables, start = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=variables, capture_output=True, check=True)
    return time.perf_counter() - start


def one_round(arguments: tuple[str, ...]) -> tuple[float, float, float]:
    """Return the seconds with an empty cache and a warm one, and the peer's."""
    with tempfile.TemporaryDirectory() as cache:
        return seconds(arguments, cache), seconds(arguments, cache), seconds(PEER, cache)


def main() -> int:
    missed = False
    for name, (arguments, target) in WAITS.items():
        rounds = [one_round(arguments) for _ in range(ROUNDS)]
        empty, warm, peer = map(statistics.median, zip(*rounds, strict=True))
        is_missed = target is not None and warm > target * peer
        missed |= is_missed
        print(
            f"{name:<28}peer {peer:4.2f} s   empty cache {empty:5.2f} s {empty / peer:5.1f}×"
            f"   warm cache {warm:4.2f} s {warm / peer:4.1f}×{' MISSED' * is_missed}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
