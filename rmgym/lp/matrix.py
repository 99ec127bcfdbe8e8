"""The data that a batch of packing problems shares."""

from typing import NamedTuple

import numpy as np

from rmgym.core import Array, Floats


class Sparse(NamedTuple):
    """A matrix by rows. Its indices are unsigned, which spares compiled code a test on each."""

    starts: Array
    places: Array
    units: Floats


class Matrix(NamedTuple):
    """Variables 0..n-1 are the products, and n..n+m-1 the resources' slacks."""

    by_variable: Sparse
    by_resource: Sparse  # of the products alone
    fares: Floats  # of each variable


def matrix_of(usage: Floats, fares: Floats) -> Matrix:
    by_variable = np.vstack([usage.T, np.eye(len(usage))])
    return Matrix(sparse(by_variable), sparse(usage), np.append(fares, np.zeros(len(usage))))


def sparse(dense: Floats) -> Sparse:
    rows, places = np.nonzero(dense)
    starts = np.searchsorted(rows, np.arange(len(dense) + 1))
    return Sparse(starts.astype(np.uint64), places.astype(np.uint64), dense[rows, places])
