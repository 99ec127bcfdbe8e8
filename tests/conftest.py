import os
from pathlib import Path

import pytest

# Compiled loops do not check their indices. In the tests they do, with a cache of their own.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["NUMBA_CACHE_DIR"] = str(Path(__file__).parents[1] / ".numba_cache")

# Resolved now, since tests change the working folder.
DATA = Path(os.environ["RMGYM_DATA"]).resolve() if os.environ.get("RMGYM_DATA") else None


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
