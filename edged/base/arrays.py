"""Array types and the constructions that many modules share."""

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
    return np.array(by_lag(response, steps)).reshape(steps, -1)


def by_lag(response: Array, steps: int) -> Array:
    """The same by row, step and input, as a view that takes no memory."""
    taps = response.reshape(len(response), -1)[:steps]
    padded = np.zeros((2 * steps, taps.shape[1]))
    padded[steps : steps + len(taps)] = taps
    row, item = padded.strides
    return np.ndarray((steps, steps, taps.shape[1]), float, padded, steps * row, (row, -row, item))


def filtered(response: Array, signals: Array) -> Array:
    """`convolution(response, steps) @ signals.ravel()`, without that matrix. Both have a column for each input."""
    steps, taps = len(signals), response[: len(signals)][::-1]
    total = np.correlate(signals[:, 0], taps[:, 0], "full")
    for column in range(1, signals.shape[1]):
        total += np.correlate(signals[:, column], taps[:, column], "full")
    return total[:steps]


def stretches_of(mask: Mask) -> Index:
    """A row for each run of true values: its first index, and the one after its last."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
