"""In a frost, some pumps hold the set point with their backup heater, whose heat costs about twice as much.

Once that heater has run in a room that does not need it, the room sinks to a safe level, with the compressor flat
out under a guard. There the pump holds it by a lowered set point, with no cap. The compressor makes up for it by day.
"""

from dataclasses import dataclass

import numpy as np

from edged.base import HOUR_S
from edged.control.supervision.scene import Scene

_LEAST_K = 0.4  # With less to spare, it is not begun.
_WELL_ABOVE_K, _JUST_BELOW_K, _TOO_COOL_K = 0.3, 0.1, 0.25  # The safe level.
_NOT_NEEDED_AFTER_S = 900
_WARMS_UP_IN_S = 4 * HOUR_S


@dataclass(frozen=True)
class Sparing:
    lowered_k: float = 0.0  # The set point. At zero, the guard keeps the heater out instead.
    idle_s: int = 0  # Of the heater.


def _may_lose_the_compressor(scene: Scene) -> bool:
    """For longer than the safe level allows: to a tank that is not known yet, or to its charge against legionella."""
    tank, now = scene.habits.tank, scene.began.time
    return (tank.in_use and not tank.is_seen) or any(first - _WARMS_UP_IN_S <= now < end for first, end in tank.weekly)


def sparing_after(scene: Scene, before: Sparing | None) -> Sparing | None:
    """None leaves the pump wholly alone. The safe level is halfway to the band's lower limit at the lowest."""
    (low_c, setpoint_c, _), room_c, plan, pump = scene.band, scene.began.room_c, scene.plan, scene.pump
    if not (pump.takes_aim and pump.can_guard) or np.isfinite(scene.caps.promised_w).any():
        return None
    if room_c is None or plan is None or plan.safe_c is None or _may_lose_the_compressor(scene):
        return None
    safe_c = max((low_c + setpoint_c) / 2, float(plan.safe_c[0]))
    above_k, spare_k = room_c - safe_c, setpoint_c - safe_c
    heater_ran = scene.heater_ran and not scene.began.other_duty
    if before is None:
        if not heater_ran or above_k < 0 or spare_k < _LEAST_K:
            return None
        return Sparing(spare_k * (above_k < _WELL_ABOVE_K))
    if above_k < -_TOO_COOL_K or spare_k <= 0:
        return None
    if not before.lowered_k:
        return before if above_k >= -_JUST_BELOW_K else None
    idle_s = 0 if heater_ran else before.idle_s + pump.step_s
    return Sparing(spare_k, idle_s) if idle_s < _NOT_NEEDED_AFTER_S else Sparing()
