"""The tracker's answer, in the terms in which an offset is worked out."""

import numpy as np

from edged.base import HOUR_S, Array
from edged.control.guaranteed.own_control import curve_heat_w
from edged.control.mpc import Course, Situation
from edged.control.pump import Aim


def aim_of(situation: Situation, course: Course, heat_w: Array) -> Aim:
    """It does not look past the start or the end of a cap, so that the pump preheats to the last."""
    is_capped = np.isfinite(situation.caps.promised_w[: len(heat_w)][: max(HOUR_S // situation.model.step_s, 1)])
    steps = int(np.logical_and.accumulate(is_capped == is_capped[0]).sum())
    rise, half_w = situation.dynamics.steady_rise()[0], situation.compressor_w / 2
    low_c, setpoint_c = float(course.low_c[0]), situation.settings.comfort.setpoint_c
    upset_k = max(min(situation.kept_k[0], situation.highest_low_c[0] - low_c), 0)
    wanted_c = max(float(course.target_c[0]), low_c)  # A set point that fell with the room would let it go.
    return Aim(
        soon_w=float(situation.power_w(heat_w[:steps]).mean()),
        k_per_w=float(rise * situation.heat_w(np.array([half_w]))[0] / half_w),
        own_k=float(rise * curve_heat_w(situation)[0]),
        room_k=max(wanted_c, (wanted_c + situation.room_c) / 2) - setpoint_c,
        low_k=low_c - setpoint_c,
        spare_k=situation.room_c - low_c,
        upset_k=None if is_capped[0] else float(upset_k),
    )
