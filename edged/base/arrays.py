"""Array types and two constructions that many modules share."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

KW = 1000.0  # Solvers work in kW, so that powers and temperatures have like magnitudes.


def convolution(response: Array, steps: int) -> Array:
    """The lower block triangular matrix whose block (t, k) is `response[t - k]`.

    `response` has one row a lag, and is taken as zero past its end. With p columns, the result is
    `steps` by `steps * p`, its columns ordered by step and then by input.
    """
    taps = response.reshape(len(response), -1)[:steps]
    padded = np.zeros((2 * steps, taps.shape[1]))
    padded[: len(taps)] = taps
    lag = np.subtract.outer(np.arange(steps), np.arange(steps))
    return padded[lag].reshape(steps, -1)  # A negative lag lands in the zero half.


def stretches_of(mask: Mask) -> Index:
    """A row for each run of true values: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
