"""When the next charges against legionella are due: a week after the last."""

import numpy as np

from edged.base import DAY_S, Index, Mask

_WEEK_S = 7 * DAY_S
_ROOMS_TURN_S = 2700  # The longest break in one run, for the rooms or for defrosting.
_LONG_RUN = 1.5  # Usual charges.
_ON_TIME_S = 900

Times = tuple[tuple[float, float], ...]


def a_week_later(charges: Index, start: float, step_s: int) -> Times:
    """`charges` has the first step of each, and the step after its last."""
    return tuple((first, end) for first, end in (start + _WEEK_S + step_s * charges).tolist())


def _joined(charges: Index, step_s: int) -> Index:
    begins: Mask = np.append(True, (charges[1:, 0] - charges[:-1, 1]) * step_s > _ROOMS_TURN_S)
    return np.column_stack([charges[begins, 0], charges[np.roll(begins, -1), 1]])


def coming_back(charges: Index, step_s: int, charge_s: float) -> Index:
    """With no sensor, a run with breaks in it looks like the charges of a busy evening. But it keeps to the clock."""
    runs = _joined(charges, step_s)
    runs = runs[(runs[:, 1] - runs[:, 0]) * step_s >= _LONG_RUN * charge_s]
    apart_s = (runs[:, :1] - runs[:, 0]) * step_s
    return np.asarray(runs[(np.abs(apart_s - _WEEK_S) <= _ON_TIME_S).any(axis=1)])
