"""HiGHS among threads, forks and signals."""

import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.slow

SET_UP = """
import multiprocessing, signal, highspy, numpy as np
from rmgym.lp import sparse
from rmgym.lp.highs import solve_sparse

def solve(resources, products, capacity):
    rng = np.random.default_rng(0)
    usage = rng.integers(1, 10, (resources, products)) * 1.0
    fares = usage.sum(axis=0) + rng.integers(0, 30, products)
    capacities = np.full(resources, capacity)
    return solve_sparse(sparse(usage), fares, capacities, np.ones(products), True)[0]
"""


def test_it_solves_after_a_fork_and_beside_a_users_own_threads():
    program = """
own = highspy.Highs()
own.setOptionValue("output_flag", False)
own.setOptionValue("threads", 4)
own.maximize(own.addIntegral(ub=3.5))
before = solve(5, 25, 40.0)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert (pool.apply_async(solve, (5, 25, 40.0)).get(60) == before).all()
assert own.run() == highspy.HighsStatus.kOk
"""
    assert subprocess.run([sys.executable, "-c", SET_UP + program], timeout=120).returncode == 0


def test_it_stops_at_ctrl_c():
    program = (
        "signal.signal(2, signal.default_int_handler); print(flush=True); solve(30, 200, 250.0)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SET_UP + program], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(1)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
