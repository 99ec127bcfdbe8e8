"""The wait for a first step, beside `import gymnasium`: `python benchmarks/first_step.py`.

Each time is from a new process, and includes the imports. With an empty cache the loops are
compiled, and with a warm one they are loaded. There is no target.
"""

import os
import statistics
import subprocess
import sys
import tempfile

ENVIRONMENTS = "rmgym/SingleLeg-v0", "rmgym/Network-v0"
ROUNDS = 3

IMPORT = "import gymnasium"
FIRST_STEP = """
import gymnasium, rmgym
env = gymnasium.make({env_id!r})
env.reset(seed=0)
env.step(1)
"""
TIMED = """
import time
start = time.perf_counter()
{program}
print(time.perf_counter() - start)
"""


def seconds(program: str, cache: str) -> float:
    command = [sys.executable, "-c", TIMED.format(program=program)]
    variables = os.environ | {"NUMBA_CACHE_DIR": cache}
    done = subprocess.run(command, env=variables, capture_output=True, text=True, check=True)
    return float(done.stdout)


def one_round(env_id: str) -> tuple[float, float, float]:
    """Return the seconds of the import, and of the first step with an empty and a warm cache."""
    step = FIRST_STEP.format(env_id=env_id)
    with tempfile.TemporaryDirectory() as cache:
        return seconds(IMPORT, cache), seconds(step, cache), seconds(step, cache)


def main() -> None:
    for env_id in ENVIRONMENTS:
        rounds = [one_round(env_id) for _ in range(ROUNDS)]
        peer, empty, warm = map(statistics.median, zip(*rounds, strict=True))
        print(
            f"{env_id:<20}{IMPORT} {peer:4.2f} s"
            f"   empty cache {empty:5.2f} s {empty / peer:5.1f}×"
            f"   warm cache {warm:4.2f} s {warm / peer:4.1f}×",
            flush=True,
        )


if __name__ == "__main__":
    main()
