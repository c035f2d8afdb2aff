"""In a frost, a pump may run all of its backup heater at once, or hold the set point with it.

That heat costs about twice the compressor's, and after each burst the compressor eases. So a cap rations the heater:
the cooler the room, the more of it is let in. It is never called, and well below a safe level the ration ends.
"""

import math

import numpy as np

from edged.base import HOUR_S
from edged.control.pump.guard import PRESSES_SHARE
from edged.control.supervision.room import Rescue
from edged.control.supervision.scene import Scene

_ALL_WITHIN_K = 0.4  # For each such fall of the room, the heater may draw as much again as the compressor.
_FROM_ABOVE_K, _TOO_COOL_K = 0.15, 0.3  # The safe level.
_OWED_KH = (5.0, 12.0)  # Between these, the level that is held rises from the safe one to the set point.
_LARGEST = (14.0, 18.0), (1.0, 1.5)  # By what is owed: a heated floor that is far behind needs more of the heater.
_MOST_SHARE = 2 / 3  # Of the way from the set point to the band's lower limit.
_GRAIN = 0.25  # Of the compressor. It spares writes.
_LEAST_SPARE_K = 0.4  # With less between the safe level and the set point, it is not begun.
_WARMS_UP_IN_S = 4 * HOUR_S
_WIDE_SHARE = 2.2  # The heater is needed, but all of it at once would only make up for edged's own waiting.
_LAST_K = 0.35  # Above the band's lower limit.


def wide_guard_w(scene: Scene, rescue: Rescue) -> float:
    """There is none if the pump draws all of it, and the room still falls towards its limit."""
    guard_w, began = _WIDE_SHARE * scene.compressor_w, scene.began
    is_all_drawn = (began.heating_w or 0) >= PRESSES_SHARE * guard_w
    is_near = (began.room_c or 0) < scene.band[0] + _LAST_K
    return math.inf if is_all_drawn and is_near and rescue.is_falling else guard_w


def _may_lose_the_compressor(scene: Scene) -> bool:
    """For longer than the safe level allows: to a tank that is not known yet, or to its charge against legionella."""
    tank, now = scene.habits.tank, scene.began.time
    return (tank.in_use and not tank.is_seen) or any(first - _WARMS_UP_IN_S <= now < end for first, end in tank.weekly)


def ration_after(scene: Scene, before: float | None, owed_kh: float) -> float | None:
    """What the heater may draw, as a share of the compressor's power. None leaves the pump wholly alone."""
    (low_c, setpoint_c, _), room_c, plan, pump = scene.band, scene.began.room_c, scene.plan, scene.pump
    if not (pump.takes_aim and pump.can_guard) or np.isfinite(scene.caps.promised_w).any():
        return None
    if room_c is None or plan is None or plan.safe_c is None or _may_lose_the_compressor(scene):
        return None
    if plan.power_w[0] > _WIDE_SHARE * scene.compressor_w:  # No ration could hold the room.
        return None
    safe_c = max(setpoint_c - _MOST_SHARE * (setpoint_c - low_c), float(plan.safe_c[0]))
    if before is None:
        may_run = scene.heater_ran_for_the_rooms or scene.run.guard_steps
        if not may_run or room_c < safe_c - _TOO_COOL_K / 2 or setpoint_c - safe_c < _LEAST_SPARE_K:
            return None
    elif room_c < safe_c - _TOO_COOL_K or setpoint_c <= safe_c:
        return None
    held_c = float(np.interp(owed_kh, _OWED_KH, (safe_c, setpoint_c)))
    share = min(max(held_c + _FROM_ABOVE_K - room_c, 0) / _ALL_WITHIN_K, float(np.interp(owed_kh, *_LARGEST)))
    return before if before is not None and abs(share - before) < _GRAIN else _GRAIN * round(share / _GRAIN)
