"""Digests of what a cell's result rests on: rmgym's own files, and a user's code and objects."""

import hashlib
import inspect
import io
import pickle
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle

import rmgym
from rmgym.envs.stack import is_from_sb3, is_sb3_vec_env

_ROOT = Path(__file__).parents[2]
_FIRST_DIGESTS: dict[int, tuple[Any, str]] = {}


def digest_of(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()


def this_rmgym() -> str:
    """Return the version, with a digest, since installs from two commits may share a number."""
    return f"rmgym {rmgym.__version__} (source {_digest_of_own_files()})"


@cache
def _digest_of_own_files() -> str:
    """Cover the source of rmgym and its baselines, and their scenarios, weights and rivals."""
    paths = [*_ROOT.glob("rmgym/**/*.*"), *_ROOT.glob("baselines/**/*.*")]
    kept = [x for x in paths if x.suffix in (".py", ".toml", ".csv", ".npz", ".gz")]
    kept.sort(key=lambda path: path.parts)
    return digest_of(*(path.read_bytes().replace(b"\r\n", b"\n") for path in kept))[:12]


def source_digest(code: Any, module: Any = None) -> str:
    """Return the digest of the file that defines `code`, or "" if it has none, as in a notebook."""
    # A file that is edited after its import is not the code that runs, so the first digest holds.
    if id(code) not in _FIRST_DIGESTS:
        path = Path(getattr(module or inspect.getmodule(code), "__file__", None) or "")
        _FIRST_DIGESTS[id(code)] = code, digest_of(path.read_bytes()) if path.is_file() else ""
    return _FIRST_DIGESTS[id(code)][1]


def object_digest(thing: Any, code: Any) -> str:
    """Return what changes with an object's state, or with the file that defines its `code`."""
    import joblib

    source = source_digest(code)
    try:
        # joblib's digest is the same in every process, but takes functions and classes by name.
        return source + joblib.hash(thing) if source else digest_of(pickled(thing))
    except (pickle.PicklingError, AttributeError, TypeError):
        return source + digest_of(pickled(thing))


def pickled(thing: object) -> bytes:
    """Pickle a job or a fitted agent. Stable-Baselines3's models keep their wrappers."""
    _Pickler(file := io.BytesIO()).dump(thing)
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, thing: Any) -> Any:
        if is_from_sb3(thing) and type(thing).__name__ in ("Logger", "ResultsWriter"):
            return type(None), ()  # they hold open files, and play writes none
        # SB3's wrappers cannot be pickled, but for VecNormalize, which drops what it wraps.
        if is_sb3_vec_env(thing) and "class_attributes" in vars(thing):
            return _wrapper_of, (type(thing), vars(thing) | {"class_attributes": None})
        return super().reducer_override(thing)


def _wrapper_of(kind: type[Any], attributes: dict[str, Any]) -> Any:
    wrapper = object.__new__(kind)
    vars(wrapper).update(attributes, class_attributes=dict(inspect.getmembers(kind)))
    return wrapper
