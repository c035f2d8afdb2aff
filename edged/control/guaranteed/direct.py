"""Answers that need no solver, because heat only warms.

No way of heating is warmer at any time than full power, so that bounds what can be done. A way that
reaches the bound without overheating the room is then optimal. Where none is found, the LP decides.
"""

import numpy as np

from edged.base import Array, by_lag

_BLOCKS = (6, 1)  # Steps that share a level of heat: coarse is tried first, since it is quick.
EXACT_K = 1e-7


def rise_k(response: Array, heat_w: Array) -> Array:
    return np.correlate(heat_w, response[: len(heat_w)][::-1], "full")[: len(heat_w)]


def way_through(response: Array, most_w: Array, least_k: Array, most_k: Array) -> Array | None:
    """The warmest heat under the ceiling `most_k`, if it reaches `least_k`. Step one takes all of its `most_w`."""
    if ((warmest_k := rise_k(response, most_w)) <= most_k).all():
        return most_w if (warmest_k >= least_k - EXACT_K).all() else None
    steps = len(most_w)
    each = by_lag(response, steps)[:, :, 0].T * most_w[:, None]
    for size in _BLOCKS:
        starts = np.append(0, np.arange(1, steps, size))
        effects, shares = np.maximum(np.add.reduceat(each, starts), 1e-200), np.ones(len(starts))
        left_k = most_k - effects[0]
        if left_k.min() < 0:
            return None
        for block, start in enumerate(starts.tolist()[1:], start=1):  # Each takes all that the ceiling leaves.
            effect, ahead_k = effects[block, start:], left_k[start:]
            shares[block] = share = min(max((ahead_k / effect).min(), 0.0), 1.0)
            ahead_k -= share * effect
        if (most_k - left_k >= least_k - EXACT_K).all():
            return np.asarray(most_w * np.repeat(shares, np.diff(starts, append=steps)))
    return None
