"""Saving tensors, and loading them without running any code. torch is imported on first use."""

import io
import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rmgym.core import InputError, StrDict
from rmgym.runs.algorithm import require_training


def dump_tensors(state: StrDict) -> bytes:
    """Return tensors and plain data as the bytes that `load_tensors` reads."""
    import torch

    buffer = io.BytesIO()
    torch.save(state, buffer)
    return buffer.getvalue()


def load_tensors(content: bytes) -> Any:
    """Return the tensors and plain data that torch saved. Anything else is refused."""
    require_training()
    import torch

    return torch.load(io.BytesIO(content), map_location="cpu", weights_only=True)


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """Turn the errors of reading a damaged file into an InputError that names the file."""
    try:
        yield
    except InputError:
        raise
    except (EOFError, ValueError, KeyError, RuntimeError, zipfile.BadZipFile, pickle.PickleError):
        raise InputError(f"{name} is cut off, damaged or from another run") from None
