"""The grid operator's limits, and the power that they leave for the heat pump."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from edged.base import Array
from edged.control.outlook.observations import PV_READING_SHARE, Snapshot


@dataclass(frozen=True)
class GridLimit:
    max_import_w: float
    until: float
    start: float = 0.0
    whole_site: bool = True  # Otherwise the household does not count, as under §14a.
    has_known_end: bool = True  # Otherwise `until` is only what the plan counts on.


def in_force(limits: Iterable[GridLimit], now: float) -> list[GridLimit]:
    """The lowest is first."""
    return sorted((limit for limit in limits if limit.start <= now < limit.until), key=lambda one: one.max_import_w)


def left_by(limits: Iterable[GridLimit], snapshot: Snapshot, household_w: float, step_s: float, steps: int) -> Array:
    """The most power that they leave after the household: as it is read now, and then as given.

    A limit holds in every step that it touches.
    """
    left_w = np.full(steps, np.inf)
    for limit in limits:
        taken_w = np.full(steps, household_w * limit.whole_site)
        if snapshot.household_w is not None:
            net_w = snapshot.household_w - PV_READING_SHARE * (snapshot.pv_w or 0.0)
            taken_w[0] = net_w if limit.whole_site else min(net_w, 0)
        starts = snapshot.time + step_s * np.arange(steps)
        holds = (starts < limit.until) & (starts + step_s > limit.start)
        left_w = np.where(holds, np.minimum(left_w, np.maximum(limit.max_import_w - taken_w, 0)), left_w)
    return left_w
