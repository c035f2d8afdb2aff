"""A plan, by step. Its grid import is the baseline of every offer."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from edged.base import Array
from edged.control.flexibility.feedback import Feedback


@dataclass(frozen=True, eq=False)
class Plan:
    start: int
    step_s: int
    heat_w: Array  # While the rooms have the compressor.
    power_w: Array  # For the rooms.
    baseline_w: Array
    room_c: Array  # At the end of each step.
    inputs: Array  # The weather that it expected.
    switch: Array  # -1 for a block, and 1 for a boost.
    tank_c: Array  # To charge the tank to, or NaN.
    feedback: Feedback | None = None  # The stored `P` that the tracker follows it with.
    steers: bool = True  # Otherwise it is what the pump does by itself.
    probes: bool = False
    at_limit: bool = False  # The backup heater is needed.
    reaches_c: float | None = None  # Where the room stays, if the levers cannot bring it to its set point.
    alone_w: Array | None = None  # The import with every lever released, without the backup heater.
    cost: float = math.nan  # In money, less what the heat and the hot water are worth. NaN if it is not to be compared.
    battery_w: Array | None = None  # For each step, the least and the most that it is to give.
    stored_wh: Array | None = None
    peak_w: float = math.inf  # The month's, under a capacity tariff.
    zones_c: Array | None = None  # For each step, where each zone is at its end.

    @lru_cache(maxsize=2)  # noqa: B019
    def since(self, time: int) -> "Plan | None":
        """What is left of it at that time."""
        done = (time - self.start) // self.step_s
        if not 0 <= done < len(self.heat_w):
            return None
        left: dict[str, Any] = {name: part[done:] for name, part in vars(self).items() if isinstance(part, np.ndarray)}
        return replace(self, start=time, cost=math.nan if done else self.cost, **left)
