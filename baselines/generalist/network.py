"""The generalist's neural network: its weights, their file, and its compiled forward pass.

The network estimates a booking request's cost: the later revenue that a sale gives up, divided by
the request's fare. Each resource that the request uses has a *bid*, a rough price from
`features.py`. The network corrects each bid, and the cost is their sum. The same layers serve every
resource, so one set of weights fits problems of any size.
"""

import io
import zipfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from baselines.generalist.features import FEATURES, Outlook, Workings, describe, set_bids
from rmgym.core import Array, Floats, InputError
from rmgym.jit import inlined
from rmgym.tasks.common import Routes

#: If a request's bids sum to under 0.25 or over 3 times its fare, the network is skipped.
CLEARLY_CHEAP, CLEARLY_DEAR = 0.25, 3.0
WIDTH = 64
#: The inputs and outputs of each layer, in the order of `Weights`.
SHAPES = [(FEATURES, WIDTH), *[(WIDTH, WIDTH)] * 3, (WIDTH, 1)]

_SHIPPED = Path(__file__).with_name("generalist-v0.npz")


class Weights(NamedTuple):
    """Three hidden layers, shared by all resources. Each matrix has its bias as a last row."""

    first: Array
    #: The second layer is the sum of these two. `own` takes one resource's first layer, and
    #: `pooled` takes the mean of the first layer over all the request's resources.
    own: Array
    pooled: Array
    third: Array
    last: Array


class Model(NamedTuple):
    """A trained generalist, as it is stored."""

    weights: Weights
    #: [2, trait]: the least and the greatest value of each of `policy.TRAITS` seen in training.
    trained_on: Floats

    def to_bytes(self) -> bytes:
        """Return the model as a .npz file. The same model always gives the same bytes."""
        buffer = io.BytesIO()
        arrays = self.weights._asdict() | {"trained_on": self.trained_on}
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, array in arrays.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as file:
                    np.save(file, array)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> "Model":
        """Read a .npz file, and run no pickle. Shapes are checked, since compiled code cannot."""
        try:
            with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
                weights = Weights._make(
                    np.array(arrays[key], np.float32, order="C") for key in Weights._fields
                )
                trained_on = arrays["trained_on"].astype(float).reshape(2, -1)
            for matrix, (inputs, outputs) in zip(weights, SHAPES, strict=True):
                if matrix.shape != (inputs + 1, outputs) or not np.isfinite(matrix).all():
                    raise ValueError
        except (KeyError, ValueError, TypeError, OSError, EOFError, zipfile.BadZipFile):
            raise InputError("its weights are cut off, damaged or not the generalist's") from None
        return cls(weights, trained_on)


@cache
def shipped() -> Model:
    """Return the model that comes with rmgym."""
    return Model.from_bytes(_SHIPPED.read_bytes())


class Scratch(NamedTuple):
    """Arrays that the forward pass reuses from one request to the next."""

    work: Workings
    #: The features, and the first layer, with a row for each resource of the request.
    rows: Array
    layers: Array
    #: Four more rows, for the later layers.
    hidden: Array

    @classmethod
    def of(cls, resources: int) -> "Scratch":
        shapes = (resources, FEATURES), (resources, WIDTH), (4, WIDTH)
        return cls(Workings.of(resources), *(np.zeros(shape, np.float32) for shape in shapes))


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
    set_bids(routes, outlook, left, scratch.work)
    cost = 0.0
    for resource, units in enumerate(needs):
        cost += units * scratch.work.bids[resource]
    if not CLEARLY_CHEAP * fare < cost < CLEARLY_DEAR * fare:
        # Cost 0 (accept) or CLEARLY_DEAR (reject), with no rows of features.
        return CLEARLY_DEAR * (cost > fare), 0
    rows = describe(routes, outlook, left, needs, fare, scratch.work, scratch.rows)

    # These are views that `_apply` writes into. A layer is stored before its ReLU, and `_apply`'s
    # last argument, `rectify`, says whether to apply a ReLU to the inputs.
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
        # Feature 0 is the uncorrected bid, and row WIDTH of the last matrix is its bias.
        share += scratch.rows[row, 0] + weights.last[WIDTH, 0]
        for unit in range(WIDTH):
            share += max(third[unit], np.float32(0)) * weights.last[unit, 0]
    return share, rows


@inlined
def _apply(matrix: Array, inputs: Array, out: Array, rectify: bool) -> None:
    """Set `out` to a linear layer's outputs. With `rectify`, negative inputs count as 0.

    Sums run in one order, whatever the batch.
    """
    for unit in range(len(out)):
        out[unit] = matrix[-1, unit]
    for place, level in enumerate(inputs):
        if level > 0 or not rectify:
            for unit in range(len(out)):
                out[unit] += level * matrix[place, unit]
