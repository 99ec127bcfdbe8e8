"""The generalist's weights, their file, and what they make a request cost."""

import io
import zipfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from baselines.generalist.features import FEATURES, Outlook, Room, describe, set_bids
from rmgym.core import Array, Floats, InputError
from rmgym.jit import inlined
from rmgym.tasks.common import Routes

#: A request whose bids come to less or more than these shares of its fare needs no network.
CLEARLY_CHEAP, CLEARLY_DEAR = 0.25, 3.0
WIDTH = 64

_SHIPPED = Path(__file__).with_name("generalist-v0.npz")


class Weights(NamedTuple):
    """Three hidden layers, shared by all resources. Each matrix has its bias as a last row."""

    first: Array
    #: These two feed the second layer: a resource's own first layer, and the mean of the request's.
    own: Array
    pooled: Array
    third: Array
    last: Array


class Model(NamedTuple):
    weights: Weights
    #: The least and the most of each of `policy.TRAITS` that training met.
    trained_on: Floats

    def to_bytes(self) -> bytes:
        """The same model gives the same bytes, which NumPy's own writer would date."""
        buffer = io.BytesIO()
        arrays = self.weights._asdict() | {"trained_on": self.trained_on}
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                    np.save(file, array)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Model":
        """It runs no pickle. Compiled code checks no index, so every shape is checked here."""
        shapes = [(FEATURES + 1, WIDTH), *[(WIDTH + 1, WIDTH)] * 3, (WIDTH + 1, 1)]
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                weights = Weights._make(
                    np.array(arrays[key], np.float32, order="C") for key in Weights._fields
                )
                trained_on = arrays["trained_on"].astype(np.float64).reshape(2, -1)
            if [each.shape for each in weights] != shapes or not all(
                np.isfinite(x).all() for x in weights
            ):
                raise ValueError
        except (KeyError, ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile):
            raise InputError("its weights are cut off, damaged or not the generalist's") from None
        return cls(weights, trained_on)


@cache
def shipped() -> Model:
    return Model.from_bytes(_SHIPPED.read_bytes())


class Scratch(NamedTuple):
    """`rows` and `layers` have a row for each resource of one request."""

    room: Room
    rows: Array
    layers: Array
    hidden: Array

    @classmethod
    def of(cls, resources: int) -> "Scratch":
        shapes = (resources, FEATURES), (resources, WIDTH), (4, WIDTH)
        return cls(Room.of(resources), *(np.zeros(shape, np.float32) for shape in shapes))


@inlined
def cost_of(
    weights: Weights,
    routes: Routes,
    outlook: Outlook,
    left: Floats,
    needs: Floats,
    fare: float,
    scratch: Scratch,
) -> tuple[float, int]:
    """Return what a sale gives up, as a share of its fare, and how many `rows` describe it."""
    set_bids(routes, outlook, left, scratch.room)
    cost = 0.0
    for resource, units in enumerate(needs):
        cost += units * scratch.room.bids[resource]
    if not CLEARLY_CHEAP * fare < cost < CLEARLY_DEAR * fare:
        return CLEARLY_DEAR * (cost > fare), 0
    rows = describe(routes, outlook, left, needs, fare, scratch.room, scratch.rows)

    mean = scratch.hidden[0]
    context = scratch.hidden[1]
    second = scratch.hidden[2]
    third = scratch.hidden[3]
    mean.fill(0.0)
    for row in range(rows):
        _apply(weights.first, scratch.rows[row], scratch.layers[row], False)
        for unit in range(WIDTH):
            mean[unit] += max(scratch.layers[row, unit], np.float32(0)) / np.float32(rows)
    _apply(weights.pooled, mean, context, False)
    share = 0.0
    for row in range(rows):
        _apply(weights.own, scratch.layers[row], second, True)
        for unit in range(WIDTH):
            second[unit] += context[unit]
        _apply(weights.third, second, third, True)
        share += scratch.rows[row, 0] + weights.last[WIDTH, 0]
        for unit in range(WIDTH):
            share += max(third[unit], np.float32(0)) * weights.last[unit, 0]
    return share, rows


@inlined
def _apply(matrix: Array, inputs: Array, out: Array, rectify: bool) -> None:
    """Sums run in one order, whatever the batch. With `rectify`, negative inputs count as 0."""
    for unit in range(len(out)):
        out[unit] = matrix[-1, unit]
    for place, level in enumerate(inputs):
        if level > 0 or not rectify:
            for unit in range(len(out)):
                out[unit] += level * matrix[place, unit]
