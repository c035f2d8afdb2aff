"""The kinds of model that are tried. Each turns a few shape parameters into a `Skeleton`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from edged.base import Array


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Dynamics up to scale. The first state is the room. Each column is the effect of 1 K/h."""

    A: Array
    outdoor: Array
    room: Array  # Of sun and other gains.
    heat: Array  # One column for each way in which heat may enter; the fit weighs them.


@dataclass(frozen=True)
class Structure:
    name: str
    parameters: dict[str, tuple[float, float, float]]  # Least, first guess and most; all positive.
    build: Callable[[dict[str, float], float], Skeleton]  # From the parameters, and the step in hours.


def _rc(given: dict[str, float], hours: float) -> Skeleton:
    """A room that loses heat outdoors; then an emitter that the pump heats; then a mass in the room."""
    stores = [(given[f"{name}_h"], given[f"{name}_share"]) for name in ("emitter", "mass") if f"{name}_h" in given]
    n = 1 + len(stores)
    rates = np.zeros((n + 3, n + 3))
    rates[0, 0], rates[0, n], rates[0, n + 1] = -1 / given["room_h"], 1 / given["room_h"], 1
    for i, (constant_h, capacity_share) in enumerate(stores, start=1):
        rates[i, [0, i]] = 1 / constant_h, -1 / constant_h
        rates[0, [0, i]] += -capacity_share / constant_h, capacity_share / constant_h
    if stores:
        rates[1, n + 2] = 1 / stores[0][1]
    held = scipy.linalg.expm(rates * hours)[:n]
    return Skeleton(held[:, :n], held[:, n], held[:, n + 1], held[:, n + 1 : n + 2 + bool(stores)])


def _arx(given: dict[str, float], hours: float) -> Skeleton:
    """`T[k+1] = a1 T[k] + a2 T[k−1] + b1 q[k] + b2 q[k−1] + ...`, in observer form, by its two poles."""
    slow, fast = np.exp(-hours / given["slow_h"]), np.exp(-hours / given["fast_h"])
    A, now = np.array([[slow + fast, 1], [-slow * fast, 0]]), np.array([1, -fast])
    return Skeleton(A, now * (1 - slow), now * hours, np.column_stack([now, [0, 1 - fast]]) * hours)


_ROOM = {"room_h": (0.5, 15.0, 1000.0)}
_EMITTER = {"emitter_h": (0.03, 0.5, 24.0), "emitter_share": (0.01, 0.15, 20.0)}
_MASS = {"mass_h": (0.5, 6.0, 200.0), "mass_share": (0.01, 0.5, 50.0)}

STRUCTURES = (
    Structure("rc1", _ROOM, _rc),
    Structure("rc2", _ROOM | _EMITTER, _rc),
    Structure("arx", {"slow_h": _ROOM["room_h"], "fast_h": _EMITTER["emitter_h"]}, _arx),
    Structure("rc3", _ROOM | _EMITTER | _MASS, _rc),
)
