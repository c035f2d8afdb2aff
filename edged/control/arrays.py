"""Array types and the one construction that all lifted models share."""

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
