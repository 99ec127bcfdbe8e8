"""The time to clear one market, against its size: `python benchmarks/clearing.py`.

Rankings are full, so n agents have n² entries. The peer is NumPy's sort of each ranking, which is
about the least that could read them all. The exit status is 1 if a target is missed.
"""

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

import rmgym
from rmgym.agents.agent_set import build_agent
from rmgym.core.game import play_out
from rmgym.scenarios import load_scenario
from rmgym.tasks.allocation import TradingCycles

SIZES = (250, 1000, 4000)
MECHANISMS = ("random-priority", "random-endowment", "wgttc", "inheritance-trees")
TARGET_SIZE, MAX_SECONDS, MAX_POWER = 1000, 1.0, 1.0


def market(agents: int) -> TradingCycles:
    preferences = {"kind": "mallows", "agents": agents, "dispersion": 0.99}
    tenants = {agent: agents - 1 - agent for agent in range(0, agents, 4)}
    task = load_scenario("TradingCycles", {"preferences": preferences, "tenants": tenants}).task
    assert isinstance(task, TradingCycles)
    return task


def clear(task: TradingCycles, rankings: np.ndarray, name: str) -> None:
    game = task.setup.game(rankings, None)
    game.start_all()
    play_out(game, build_agent(name, task.problem))


def refuse_lottery() -> None:
    rankings = [list(range(12))] * 12
    with suppress(rmgym.InputError):
        rmgym.lottery(rmgym.make("four-houses", **{"preferences.rankings": rankings}), "rsdig")


def seconds(run: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        run()
        times.append(time.perf_counter() - start)
    return min(times)


def main() -> int:
    times: dict[str, list[float]] = {name: [] for name in ("NumPy's sort", *MECHANISMS)}
    for size in SIZES:
        task = market(size)
        rankings = task.source.draw(np.zeros(1, np.uint64))
        times["NumPy's sort"].append(seconds(partial(np.argsort, rankings)))
        for name in MECHANISMS:
            times[name].append(seconds(partial(clear, task, rankings, name)))
    print(f"{'agents':<20}{''.join(f'{size:>10,}' for size in SIZES)}   power of the entries")
    missed = False
    for name, row in times.items():
        power = math.log(row[-1] / row[0]) / math.log((SIZES[-1] / SIZES[0]) ** 2)
        is_slow = power > MAX_POWER or row[SIZES.index(TARGET_SIZE)] > MAX_SECONDS
        missed |= (is_slow := is_slow and name in MECHANISMS)
        print(
            f"{name:<20}{''.join(f'{t:>8.3f} s' for t in row)}   {power:.2f}{' MISSED' * is_slow}"
        )
    whole = {"env": "TradingCycles", **market(TARGET_SIZE).as_given()}
    evaluating = seconds(partial(rmgym.evaluate, whole, "random-priority", 1))
    print(f"evaluate at {TARGET_SIZE:,} agents, with drawing and hindsight: {evaluating:.3f} s")
    print(f"refusing the lottery of 12 agents: {seconds(refuse_lottery):.3f} s")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
