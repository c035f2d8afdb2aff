"""One plain sentence on why the heat pump is heating or not."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from edged.base import HOUR_S
from edged.control.pump import Effect, Pump
from edged.devices.equipment import Equipment
from edged.runtime.control import Control
from edged.runtime.timing.timekeeping import Pulse

_OFF_SHARE = 0.03  # Of the rated power.
_SOON_S = 3 * HOUR_S
_OWN = "The heat pump is on its own control, since"
_SUPERVISED = {
    "no_gain": f"{_OWN} steering would gain nothing now.",
    "no_heating": f"{_OWN} the house needs no heating.",
    "at_its_limit": f"{_OWN} the house needs all the heat that its compressor can give, or more.",
    "cold_room": f"{_OWN} the room is too cold. It may use its backup heater.",
    "hot_water": f"{_OWN} it may need to make hot water.",
    "thermostat": f"{_OWN} you have set the thermostat yourself.",
    "fallback": f"{_OWN} edged has no plan that it can trust just now.",
    "write_budget": f"{_OWN} it has had all the commands that it may get in a day.",
    "testing": "Limiting the heat pump for ten minutes, to see whether it obeys again.",
    "more_promised": "Heating more than usual, as promised to the grid.",
    "tank": "Charging the hot-water tank ahead of its time.",
}


def why(control: Control, equipment: Equipment, pulse: Pulse) -> str:
    if control.state.decision.because == "watch_only" and pulse.is_alive:
        return f"Only watching: the heat pump is on its own control. {_would(control)}"
    forced = _out_of_our_hands(control, equipment, pulse) or _bound(control, equipment)
    return (
        forced
        or _out_of_reach(control)
        or _SUPERVISED.get(control.state.decision.because)
        or _by_choice(control, equipment)
    )


def _out_of_reach(control: Control) -> str | None:
    plan, setpoint_c = control.plan, control.settings.band_at(control.clock.now(), control.wishes)[1]
    if plan is None or plan.reaches_c is None or control.state.decision.because in ("cold_room", "fallback"):
        return None
    return (
        f"edged cannot bring the room to {setpoint_c:g} °C with the controls that this heat pump gives it. "
        f"It will stay near {round(2 * plan.reaches_c) / 2:g} °C, unless you change the heat pump's own setting."
    )


def _would(control: Control) -> str:
    decision = control.state.decision
    if decision.rung != "mpc":
        return "edged cannot tell yet what it would do."
    if decision.power_w is None:
        return "edged would leave it so."
    if decision.power_w <= _OFF_SHARE * control.settings.pump.rated_w:
        return "edged would not heat now."
    return f"edged would heat with {decision.power_w / 1000:.1f} kW now."


def _clock_time(control: Control, time: float) -> str:
    form = "%H:%M" if time - control.clock.now() < 20 * HOUR_S else "%d %b %Y, %H:%M"
    return datetime.fromtimestamp(time, ZoneInfo(control.settings.timezone)).strftime(form)


def _is_heating(control: Control) -> bool:
    """By the command, since the reading lags it. A switched pump is not told a power."""
    if state := control.state.decision.command.state:
        return state != "block"
    return (control.state.decision.power_w or 0.0) > _OFF_SHARE * control.settings.pump.rated_w


def _is_pausing(pump: Pump, power_w: float | None) -> bool:
    """A pump that is only capped or switched starts and stops as it sees fit."""
    return not pump.lever(Effect.SETS) and power_w is not None and power_w <= _OFF_SHARE * pump.rated_w


def _spans(control: Control) -> list[tuple[int, int]]:
    return sorted(
        commitment.span
        for commitment in control.ledger.commitments.values()
        if commitment.is_open and not commitment.increase_w
    )


def _out_of_our_hands(control: Control, equipment: Equipment, pulse: Pulse) -> str | None:
    limit = next(iter(control.limits_now()), None)
    if not pulse.cycles:
        return "Starting up."
    if not pulse.is_alive:
        return "Control has stalled, so the heat pump runs as it was last set."
    if equipment.write_fault:
        return "The heat pump cannot be reached, so it runs as it was last set."
    if limit and not limit.whole_site:
        return f"The grid operator is dimming the heat pump to {limit.max_import_w / 1000:.1f} kW."
    if limit:
        until = _clock_time(control, limit.until)
        return f"The grid operator allows only {limit.max_import_w / 1000:.1f} kW until {until}."
    if control.state.decision.because == "thermostat":
        return _SUPERVISED["thermostat"]
    if control.state.decision.rung == "own_control" and not _out_of_reach(control):
        has_come = control.state.frozen_at_c is None and equipment.get("room_c") is not None
        unknown = "was not known when this step began" if has_come else "is not known"
        if control.state.model is None:
            return f"{_OWN} edged is still learning the building."
        if control.state.snapshot.room_c is None:
            return f"{_OWN} the room temperature {unknown}."
    return None


def _bound(control: Control, equipment: Equipment) -> str | None:
    decision, now = control.state.decision, control.clock.now()
    if decision.floor_at_stake:
        return "Heating at full power, since the room is near its safety floor."
    if math.isfinite(decision.cap_w):
        until = _clock_time(control, max((end for start, end in _spans(control) if start <= now), default=now))
        return f"{'Heating less' if _is_heating(control) else 'Not heating'} until {until}, as promised to the grid."
    if equipment.get("hot_water") and decision.because != "tank":
        return "Making hot water, so the room waits."
    if equipment.get("defrost"):
        return "Defrosting, so the room waits."
    return None


def _by_choice(control: Control, equipment: Equipment) -> str:
    present, soon = control.state, _SOON_S // control.step_s
    decision, room_c, outlook = present.decision, present.snapshot.room_c, present.outlook
    plan, heating = control.plan, _is_heating(control)
    if plan is None or outlook is None or room_c is None:
        return _SUPERVISED["fallback"]
    if decision.because == "probing":
        return f"Heating a little {'more' if control.probe > 0 else 'less'}, to learn what that does."
    setpoint_c, prices = control.settings.band_at(control.clock.now(), control.wishes)[1], outlook.price_per_kwh[:soon]
    if not heating:
        cheaper_soon = room_c < setpoint_c and prices.min() < prices[0]
        return f"Not heating, since {'power will be cheaper soon and ' * bool(cheaper_soon)}the room is warm enough."
    if _is_pausing(control.settings.pump, equipment.get("heat_pump_w")):
        return "Ready to heat, but the heat pump is pausing just now."
    if decision.intent == "ease" and decision.command.offset_k:
        cause = "power will be cheaper soon" if prices.min() < prices[0] else "the room is warm enough"
        return f"Heating less, since {cause}."
    if plan.room_c[:soon].max() > max(setpoint_c + 0.5, room_c + 0.2):
        if (spans := _spans(control)) and 0 < (start := spans[0][0]) - control.clock.now() < _SOON_S + HOUR_S:
            return f"Heating ahead, to stay warm through the reduction promised for {_clock_time(control, start)}."
        if prices.max() > prices[0]:
            return "Heating ahead, while power is cheaper than it will be."
    if present.snapshot.spare_pv_w > (decision.power_w or 0) / 2:
        return "Heating, mostly on solar power."
    return f"Heating to keep the room near {setpoint_c:g} °C."
