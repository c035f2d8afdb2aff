"""What the plan and the promises leave at the site's meter right now: to the battery, and to the pump."""

import math

import numpy as np

from edged.base import HOUR_S
from edged.control.outlook import Snapshot, in_force
from edged.control.pump import MARGIN_W
from edged.control.settings import Settings
from edged.control.state import Inputs, State

_GRAIN_W = 100  # Smaller changes of a set point only use up writes.


def _under_the_peak_w(settings: Settings, state: State) -> float:
    plan = state.current_plan(1)
    return state.demand.allowance_w(settings.grid, state.snapshot.time, plan.peak_w) if plan else math.inf


def left_for_the_pump_w(settings: Settings, state: State) -> float:
    """Under the month's planned peak, by the readings at the step's start."""
    began, battery = state.snapshot, settings.battery
    if not settings.grid.per_kw_month or began.household_w is None:
        return math.inf
    gives_w = battery.power_w * (battery.stored_wh(began.battery_percent or 0) > 0) if battery else 0.0
    left_w = _under_the_peak_w(settings, state) - began.household_w + (began.pv_w or 0) + gives_w
    return left_w if math.isinf(left_w) else max(_GRAIN_W * math.floor(left_w / _GRAIN_W), 0)


def _short_w(now: Snapshot) -> float:
    """What the battery would give by itself. NaN if that is not known."""
    return float(np.array([now.household_w, now.drawn_w, now.pv_w], dtype=float) @ (1, 1, -1))


def battery_setpoint_w(settings: Settings, state: State, inputs: Inputs) -> float | None:
    """None wherever its own control keeps all the bounds."""
    battery, now, caps, plan = settings.battery, inputs.readings, inputs.terms.caps, state.current_plan(1)
    short_w, step_h = _short_w(now), settings.options.step_s / HOUR_S
    if not (battery and now.steers_battery and now.battery_percent is not None and math.isfinite(short_w)):
        return None
    if in_force(inputs.terms.limits, inputs.now) or settings.options.watch_only:
        return None
    least_w, most_w = plan.battery_w[0] if plan and plan.battery_w is not None else (-math.inf, math.inf)
    stored_wh, is_last_chance = (
        battery.stored_wh(now.battery_percent),
        inputs.now + settings.early_s >= inputs.meter.end,
    )
    cap_w = min(inputs.meter.allowance_w(caps.site_w[0], inputs.now, at_grid=True), caps.site_w[int(is_last_chance)])
    if math.isfinite(cap_w) or now.is_paused:
        least_w, most_w = -math.inf, math.inf
    if stored_wh <= 0:
        least_w, most_w = min(least_w, 0), most_w if most_w < 0 else math.inf
    if caps.offered_discharge_w.any() or caps.offered_charge_w.any():
        promised_wh, offered_wh = (
            battery.needed_wh(reserved_w, step_h, battery.refill_w)[1]
            for reserved_w in (caps.discharge_w, caps.offered_discharge_w)
        )
        # It is charged for a promise, and only held back for an offer.
        spare_wh = min(stored_wh - promised_wh, max(stored_wh - offered_wh, 0))
        most_w = min(most_w, spare_wh / step_h) if offered_wh > 0 else most_w
        room_wh = battery.needed_wh(caps.offered_charge_w * battery.efficiency, step_h, 0)[1]
        least_w = max(least_w, min(stored_wh + room_wh - battery.usable_wh, 0) / step_h) if room_wh else least_w
    wanted_w = min(max(short_w, least_w), most_w)
    wanted_w = max(wanted_w, short_w - max(min(cap_w, _under_the_peak_w(settings, state)) - MARGIN_W, 0))
    if must_w := caps.site_least_w[: 1 + is_last_chance].max():
        wanted_w = min(wanted_w, -must_w - (now.pv_w or 0))  # Whatever the others stop drawing.
    if abs(wanted_w - short_w) < _GRAIN_W / 2:
        return None
    rounded = math.floor if must_w else round
    return float(np.clip(_GRAIN_W * rounded(wanted_w / _GRAIN_W), -battery.power_w, battery.power_w))
