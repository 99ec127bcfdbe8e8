"""The caller's generators, threads and signal handlers are as they were after a public call."""

import random
import signal
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest
import torch
from cases import TESTS

import rmgym

(RUN,) = (TESTS / "stored/sweep-v1/runs").glob("leg-ppo*")
MEDDLER = """
import random, signal, numpy, torch

def fit(scenario, seed):
    draw = torch.rand(1).item()
    random.seed(0), numpy.random.seed(0), torch.manual_seed(0), torch.set_num_threads(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    return lambda observation: observation[0] < draw
"""
PLAN = {"scenarios": ["single-leg"], "episodes": 5}
CALLS = {
    "train": lambda: rmgym.train(algo="dqn:envs=4", steps=64, agents="dp", episodes=2),
    "evaluate": lambda: rmgym.evaluate("triangle", None, 2),
    "evaluate a run": lambda: rmgym.evaluate("single-leg", RUN, 2, vary={"scale": [0.5, 1]}),
    "policy": lambda: rmgym.policy(RUN, rmgym.make("single-leg")),
    "audit": lambda: rmgym.audit("single-leg", RUN, episodes=10),
    "lottery": lambda: rmgym.lottery("four-houses", "random-priority"),
    "sweep": lambda: rmgym.sweep(PLAN | {"agents": ["ppo:steps=64", "fit:meddler:fit"]}),
    "make": lambda: (rmgym.make("hub-4").reset(), rmgym.make_vec("BookingLog", 2).reset()),
}


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "meddler", raising=False)
    Path("meddler.py").write_text(MEDDLER)


def process_state():
    return (
        random.getstate(),
        str(np.random.get_state()[1].tolist()) + str(np.random.get_state()[2:]),  # noqa: NPY002
        torch.get_rng_state().tolist(),
        torch.get_num_threads(),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        cloudpickle.list_registry_pickle_by_value(),
    )


@pytest.mark.parametrize("name", CALLS)
def test_a_public_call_leaves_the_process_as_it_was(name):
    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        before = process_state()
        assert not getattr(CALLS[name](), "failures", None)
        assert process_state() == before
    finally:
        torch.set_num_threads(threads)


def test_a_fit_that_does_not_seed_itself_is_the_same_after_any_other_cell():
    def regrets(folder, seeds):
        results = rmgym.sweep(PLAN | {"agents": ["fit:meddler:fit"], "seeds": seeds}, folder)
        return results.report("single-leg", "fit:meddler:fit", 1)["fit:meddler:fit"].regret.tolist()

    assert regrets("both", [0, 1]) == regrets("alone", [1])
