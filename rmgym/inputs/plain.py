"""Turning users' arguments, such as arrays and pandas tables, into the types that JSON holds."""

import datetime
import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from rmgym.inputs.errors import InputError


def plain(value: Any) -> Any:
    """Return `value` with tables, arrays, tensors, tuples, ranges, paths and dates made plain."""
    if isinstance(value, float | int | str):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, list | tuple | range):
        if {int, float}.issuperset(map(type, value)):  # most of a large scenario
            return list(value)
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if is_array(value):
        array = as_array(value)
        # NumPy's kind "M" is datetime64, and "O" is Python objects.
        if array.dtype.kind == "M":
            array = array.astype("datetime64[s]")  # finer ones are listed as whole numbers
        return plain(array.tolist()) if array.dtype.kind in "OM" else array.tolist()
    return value


def is_array(value: object) -> bool:
    """Return whether it is an array of any library, a pandas table or a tensor."""
    return hasattr(type(value), "__array__")


def as_array(value: Any) -> np.ndarray[Any, Any]:
    """Like np.asarray, but also for a tensor that has a gradient or is on another device."""
    return np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)


def plain_arguments(arguments: Mapping[str, Any], by_name: Collection[str]) -> dict[str, Any]:
    """Return plain arguments. Under the keys `by_name`, a Series stands for a dict."""
    _refuse_other_orders(arguments)
    return {
        key: plain(value.to_dict() if key in by_name and _is_series(value) else value)
        for key, value in arguments.items()
    }


def _is_series(value: object) -> bool:
    return is_array(value) and len(getattr(value, "axes", ())) == 1


def _refuse_other_orders(arguments: Mapping[str, Any]) -> None:
    """Refuse two pandas objects that have the same labels in different orders.

    Labels are dropped and entries are read by position, so the entries would be mismatched.
    """
    first_met: dict[frozenset[str], tuple[str, list[str]]] = {}
    for key, labels in _labelled_axes(arguments):
        other_key, others = first_met.setdefault(frozenset(labels), (key, labels))
        if labels != others and len(labels) == len(others):
            raise InputError(
                f"{other_key} and {key} have the same labels in different orders, and tables are"
                " read by position; put them in one order"
            )


def _labelled_axes(arguments: Mapping[str, Any]) -> Iterator[tuple[str, list[str]]]:
    """Yield the key and the labels of each axis of a pandas table that is labelled with text."""
    for key, value in arguments.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", labels) for inner, labels in _labelled_axes(value))
        elif is_array(value):
            for axis in getattr(value, "axes", ()):
                if all(isinstance(label, str) for label in axis):
                    yield key, list(axis)
