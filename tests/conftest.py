import os
from importlib.util import find_spec
from pathlib import Path

import pytest

from rmgym.inputs.errors import MissingExtraError

# Compiled loops do not check their indices. In the tests they do, with a cache of their own.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".numba_cache")

# Resolved now, since tests change the working folder.
DATA = Path(os.environ["RMGYM_DATA"]).resolve() if os.environ.get("RMGYM_DATA") else None


# `make test-newest` installs rmgym with no extras, and skips the tests that need one.
HAS_EXTRAS = find_spec("torch") is not None
EXTRAS = "torch stable_baselines3 sb3_contrib filelock onnx onnxruntime minari playwright"


def skipping_without_extras():
    try:
        return (yield)
    except ImportError as error:
        needs_extra = isinstance(error, MissingExtraError) or error.name in EXTRAS.split()
        if HAS_EXTRAS or not needs_extra:
            raise
        pytest.skip("needs an extra")


pytest_runtest_setup = pytest_runtest_call = pytest.hookimpl(wrapper=True)(skipping_without_extras)


def pytest_ignore_collect(collection_path):
    if not HAS_EXTRAS and collection_path.suffix == ".py":
        text = collection_path.read_text("utf-8")
        if any(
            f"\n{word} {name}" in text for word in ("import", "from") for name in EXTRAS.split()
        ):
            return True
    return None


@pytest.fixture
def public_data():
    if not DATA:
        pytest.skip("set RMGYM_DATA to the folder of docs/inputs/public-data.md")
    assert DATA.is_dir(), f"RMGYM_DATA names {DATA}, which is not a folder"
    return DATA


@pytest.fixture
def run_cli(capsys, tmp_path, monkeypatch):
    """Runs `rmgym ...` in an empty folder, and gives its status, output and error output."""
    from rmgym.cli import main

    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "nothing")  # so that sys.path is put back afterwards

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def split_stays(monkeypatch):
    """Makes a stay a request in each week that it touches."""
    from rmgym.tasks.log import BookingLog

    cut = BookingLog._cut
    monkeypatch.setattr(BookingLog, "_cut", lambda task, whole: cut(task, whole=False))


@pytest.fixture
def even_allotments(monkeypatch):
    """Allotments are made from the whole log. With them fixed, nothing else may show the future."""
    monkeypatch.setattr(
        "rmgym.tasks.log.task.allotments",
        lambda table, rooms: rooms[:, None].repeat(len(table.routes.T), axis=1),
    )
