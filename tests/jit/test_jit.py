"""Compiled code: its cache on disk, and running without it."""

import ast
import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from cases import TESTS

from rmgym.jit import compiled
from rmgym.jit.compiling import CACHED_PACKAGES

KERNEL = """
from rmgym.jit import compiled
from own.middle import scaled

@compiled
def kernel(x):
    return scaled(x)
"""
MIDDLE = """
from rmgym.jit import inlined
from own import constants

@inlined
def scaled(x):
    return x * constants.FACTOR
"""
CACHE_OWN = "from rmgym.jit.compiling import CACHED_PACKAGES; CACHED_PACKAGES.add('own')"
PROGRAM = "from own.top import kernel; print(kernel(5), kernel.stats.cache_hits.total())"


def python(*arguments, folder=None, **variables):
    done = subprocess.run(
        [sys.executable, "-B", *arguments],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.split()


@pytest.mark.slow
def test_the_cache_is_used_until_a_distant_constant_changes_or_a_file_is_damaged(tmp_path):
    (own := tmp_path / "own").mkdir()
    sources = {"__init__": "", "top": KERNEL, "middle": MIDDLE, "constants": "FACTOR = 2"}
    for name, source in sources.items():
        (own / f"{name}.py").write_text(source)

    def answer_and_hits():
        return python(
            "-c",
            f"{CACHE_OWN}; {PROGRAM}",
            folder=tmp_path,
            NUMBA_CACHE_DIR=str(tmp_path / "cache"),
        )

    assert [answer_and_hits(), answer_and_hits()] == [["10", "0"], ["10", "1"]]
    (own / "constants.py").write_text("FACTOR = 3")
    assert answer_and_hits() == ["15", "0"]
    damages = {"*.nbi": lambda data: b"", "*.nbc": lambda data: data[:900] + b"?" * 9 + data[909:]}
    for pattern, damage in damages.items():
        for path in tmp_path.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert [answer_and_hits(), answer_and_hits()] == [["15", "0"], ["15", "1"]]


# Each stands for a release of Numba in which its own cache works, and rmgym's would not.
CHANGES_TO_NUMBA = {
    "none": "",
    "a class is gone": "del caching.FunctionCache",  # after Numba's own modules have imported it
    "a method takes more": (
        "old = caching.IndexDataCacheFile.load;"
        " caching.IndexDataCacheFile.load = lambda self, key, more=0: old(self, key)"
    ),
    "an attribute is gone": "del caching.Cache.cache_path",
}


@pytest.mark.parametrize("change", CHANGES_TO_NUMBA)
def test_the_plain_cache_takes_over_if_numba_changes(tmp_path, change):
    (tmp_path / "own.py").write_text(
        "from numba.core import caching, ccallback\n"
        f"{CHANGES_TO_NUMBA[change]}\n"
        f"from rmgym.jit import compiled; {CACHE_OWN}\n"
        "kernel = compiled(lambda x: 2 * x)\n"
        "print(kernel(5), kernel._cache_hits.total(), type(kernel._cache._cache_file).__name__)"
    )
    cache = str(tmp_path / "cache")
    runs = [python("-c", "import own", folder=tmp_path, NUMBA_CACHE_DIR=cache) for _ in "ab"]
    files = "_CheckedFiles" if change == "none" else "IndexDataCacheFile"
    assert runs == [["10", "0", files], ["10", "1", files]]


@pytest.mark.slow
def test_it_says_once_that_it_compiles_and_not_when_it_has(tmp_path):
    program = "import sys, rmgym; sys.stderr = sys.stdout; rmgym.make('Pricing').reset(seed=0)"
    first, second = (python("-c", program, NUMBA_CACHE_DIR=str(tmp_path)) for _ in "ab")
    assert (first.count("compiling"), second) == (1, [])


@pytest.mark.slow
def test_episodes_and_baselines_are_the_same_with_the_compiler_off():
    stored = TESTS / "test_stored.py"
    chosen = "(episodes_are_as_they_were and not suite and not hub) or report"
    output = python("-m", "pytest", "-q", str(stored), "-k", chosen, NUMBA_DISABLE_JIT="1")
    assert "passed," in output


@pytest.mark.parametrize("is_collecting", [True, False])
def test_a_failed_compile_leaves_the_garbage_collector_as_it_was(is_collecting):
    (gc.enable if is_collecting else gc.disable)()
    try:
        with pytest.raises(numba.TypingError):
            compiled(lambda number: number.absent)(1)
        assert gc.isenabled() == is_collecting
    finally:
        gc.enable()


def test_a_users_own_numba_functions_compile_as_ever_and_may_share_helpers():
    assert compiled(lambda x: np.arange(x).max() + np.median(np.ones(3)))(4) == 4
    assert numba.njit(lambda x: np.arange(x).max() + np.median(np.ones(3)))(4) == 4
    assert type(numba.njit("i8()")(lambda: 1).overloads[()].library).__name__ == "JITCodeLibrary"


def test_another_packages_kernel_sees_a_change_however_it_is_imported(tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "top.py").write_text(
        "from rmgym.jit import compiled\nfrom .fees import FEE\n"
        "kernel = compiled(lambda x: x - FEE)"
    )
    for fee in (1, 2):
        (own / "fees.py").write_text(f"FEE = {fee}")
        assert python("-c", PROGRAM, folder=tmp_path) == [str(5 - fee), "0"]


def test_the_cache_watches_every_module_that_one_of_rmgyms_kernels_imports():
    kernels = [
        path
        for package in CACHED_PACKAGES
        for path in (TESTS.parent / package).rglob("*.py")
        if "from rmgym.jit import" in path.read_text("utf-8")
    ]
    assert len(kernels) > 30
    for path in kernels:
        for node in ast.parse(path.read_bytes()).body:
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            if isinstance(node, ast.Import):
                assert not any(each.name.startswith(tuple(CACHED_PACKAGES)) for each in node.names)
