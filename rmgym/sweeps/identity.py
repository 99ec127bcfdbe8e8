"""Hashes that tell a sweep whether a stored result is still valid.

A sweep stores the result of each cell (one scenario, agent and seed), and skips stored cells when
it is run again. That is right only if nothing that produced the result has changed. So a cell's
file name includes a digest (a hash) of rmgym's own files, and of the user's code and objects. After
an edit the name differs, and the cell is played again.

`this_rmgym` also lets a worker check that it has the same rmgym as the process that sent it a job.
`pickled` serialises objects, both for hashing and for sending to workers.
"""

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
# Maps id(code) to (code, digest). Holding the object keeps Python from reusing its id.
_FIRST_DIGESTS: dict[int, tuple[Any, str]] = {}


def digest_of(*contents: bytes) -> str:
    return hashlib.sha256(b"".join(contents)).hexdigest()


def this_rmgym() -> str:
    """Return the version, with a digest, since installs from two commits may share a number."""
    return f"rmgym {rmgym.__version__} (source {_digest_of_own_files()})"


@cache
def _digest_of_own_files() -> str:
    """Return a hash of the source and data files of the packages `rmgym` and `baselines`."""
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
    """Return a digest of an object's state, and of the file that defines `code`.

    `code` is the class or function behind the object. If no file defines it, as in a notebook, the
    object is pickled together with its code, and that pickle is hashed.
    """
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
    """A cloudpickle Pickler that also handles Stable-Baselines3's (SB3) loggers and wrappers."""

    def reducer_override(self, thing: Any) -> Any:
        if is_from_sb3(thing) and type(thing).__name__ in ("Logger", "ResultsWriter"):
            return type(None), ()  # they hold open files, and play writes none
        # SB3's wrappers hold `class_attributes`, which cannot be pickled, so it is left out and
        # rebuilt on loading. VecNormalize can be pickled, but would drop the env that it wraps.
        if is_sb3_vec_env(thing) and "class_attributes" in vars(thing):
            return _wrapper_of, (type(thing), vars(thing) | {"class_attributes": None})
        return super().reducer_override(thing)


def _wrapper_of(kind: type[Any], attributes: dict[str, Any]) -> Any:
    """Rebuild an SB3 wrapper when it is unpickled, without calling its constructor."""
    wrapper = object.__new__(kind)
    vars(wrapper).update(attributes, class_attributes=dict(inspect.getmembers(kind)))
    return wrapper
