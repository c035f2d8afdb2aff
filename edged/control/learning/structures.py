"""The kinds of model that are tried. Each turns a few shape parameters into a `Skeleton`."""

from dataclasses import dataclass

import numpy as np
import scipy

from edged.base import Array


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Dynamics up to scale. The first state is the room. Each column is the effect of 1 K/h."""

    A: Array
    outdoor: Array
    room: Array
    heat: Array  # One column for each way in which heat may enter; the fit weighs them.
    sun: Array  # Likewise: through the air, or where it falls on the floor and the walls.


@dataclass(frozen=True)
class Structure:
    name: str
    parameters: dict[str, float]  # A first guess of each. All are positive.


def skeleton(given: dict[str, float], hours: float) -> Skeleton:
    """A room that loses heat outdoors; then an emitter that the pump heats; then a mass in the room."""
    stores = [(given[f"{name}_h"], given[f"{name}_share"]) for name in ("emitter", "mass") if f"{name}_h" in given]
    n = 1 + len(stores)
    rates = np.zeros((2 * n + 1, 2 * n + 1))  # The states, then heat into each, then the air outside.
    rates[0, 0], rates[0, n], rates[0, -1] = -1 / given["room_h"], 1, 1 / given["room_h"]
    for i, (constant_h, capacity_share) in enumerate(stores, start=1):
        rates[i, [0, i, n + i]] = 1 / constant_h, -1 / constant_h, 1 / capacity_share
        rates[0, [0, i]] += -capacity_share / constant_h, capacity_share / constant_h
    held = scipy.linalg.expm(rates * hours)[:n]
    into = held[:, n:-1]
    return Skeleton(
        held[:, :n], held[:, -1], into[:, 0], into[:, : 1 + ("emitter_h" in given)], into[:, : n : max(n - 1, 1)]
    )


_ROOM = {"room_h": 15.0}  # A light house.
_EMITTER = {"emitter_h": 0.5, "emitter_share": 0.15}  # Radiators.
_MASS = {"mass_h": 6.0, "mass_share": 2.0}  # Walls and floors, which hold more than the air and the furniture.

STRUCTURES = (
    Structure("rc1", _ROOM),
    Structure("rc2", _ROOM | _EMITTER),
    Structure("air", _MASS | {"room_h": _MASS["mass_h"]}),  # Quick heaters, which warm the air at once.
    Structure("rc3", _ROOM | _EMITTER | _MASS),
)
