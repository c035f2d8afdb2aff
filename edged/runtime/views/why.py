"""One plain sentence on why the heat pump is heating or not."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

from edged.base.times import HOUR_S
from edged.runtime import health
from edged.runtime.site import Site

_OFF_SHARE = 0.03  # Of the rated power.
_SOON_S = 3 * HOUR_S


def why(site: Site) -> str:
    return _out_of_our_hands(site) or _bound(site) or _by_choice(site)


def _clock_time(site: Site, time: float) -> str:
    form = "%H:%M" if time - site.clock.now() < 20 * HOUR_S else "%d %b %Y, %H:%M"
    return datetime.fromtimestamp(time, ZoneInfo(site.config.site.timezone)).strftime(form)


def _is_heating(site: Site) -> bool:
    """By the command, since the reading lags it. A switched pump is not told a power."""
    if state := site.present.command.state:
        return state != "block"
    return (site.present.decision.power_w or 0.0) > _OFF_SHARE * site.settings.pump.rated_w


def _is_pausing(site: Site) -> bool:
    """A pump that is only capped or switched starts and stops as it sees fit."""
    pump, power_w = site.settings.pump, site.equipment.get("heat_pump_w")
    return pump.steering != "power" and power_w is not None and power_w <= _OFF_SHARE * pump.rated_w


def _spans(site: Site) -> list[tuple[int, int]]:
    return sorted(commitment.span for commitment in site.ledger.commitments.values() if commitment.is_open)


def _out_of_our_hands(site: Site) -> str | None:
    limit = site.controller.limit
    if not site.present.cycles:
        return "Starting up."
    if not health.is_alive(site):
        return "Control has stalled, so the heat pump runs as it was last set."
    if site.equipment.write_fault:
        return "The heat pump cannot be reached, so it runs as it was last set."
    if limit and site.clock.now() < limit.until:
        until = _clock_time(site, limit.until)
        return f"The grid operator allows only {limit.max_import_w / 1000:.1f} kW until {until}."
    if site.present.decision.power_w is None:
        cause = "the room temperature is not known" if site.controller.model else "edged is still learning the building"
        return f"The heat pump is on its own control, since {cause}."
    if site.equipment.budget_spent and math.isinf(site.present.decision.cap_w):
        return "The heat pump is on its own control, since it has had all the commands that it may get in a day."
    return None


def _bound(site: Site) -> str | None:
    decision, now = site.present.decision, site.clock.now()
    if decision.floor_at_stake:
        return "Heating at full power, since the room is near its safety floor."
    if math.isfinite(decision.cap_w):
        until = _clock_time(site, max((end for start, end in _spans(site) if start <= now), default=now))
        return f"{'Heating less' if _is_heating(site) else 'Not heating'} until {until}, as promised to the grid."
    if site.equipment.get("hot_water"):
        return "Making hot water, so the room waits."
    if site.equipment.get("defrost"):
        return "Defrosting, so the room waits."
    return None


def _by_choice(site: Site) -> str:
    present, soon = site.present, _SOON_S // site.step_s
    decision, room_c, outlook = present.decision, present.snapshot.room_c, present.outlook
    plan, heating = site.controller.current_plan(present.snapshot.time), _is_heating(site)
    if decision.rung != "mpc" or plan is None or outlook is None or room_c is None:
        by = "the last good plan" if decision.rung == "plan" else "a plain thermostat"
        return f"{'Heating' if heating else 'Not heating'}, by {by}, until normal control is back."
    if present.command.state == "normal":
        return "The heat pump follows its own heating curve, since neither a pause nor a boost would pay now."
    setpoint_c, prices = site.controller.band_at(site.clock.now())[1], outlook.price_per_kwh[:soon]
    if not heating:
        cheaper_soon = room_c < setpoint_c and prices.min() < prices[0]
        return f"Not heating, since {'power will be cheaper soon and ' * bool(cheaper_soon)}the room is warm enough."
    if _is_pausing(site):
        return "Ready to heat, but the heat pump is pausing just now."
    if plan.room_c[:soon].max() > max(setpoint_c + 0.5, room_c + 0.2):
        if (spans := _spans(site)) and 0 < spans[0][0] - site.clock.now() < _SOON_S + HOUR_S:
            return f"Heating ahead, to stay warm through the reduction promised for {_clock_time(site, spans[0][0])}."
        if prices.max() > prices[0]:
            return "Heating ahead, while power is cheaper than it will be."
    if present.snapshot.spare_pv_w > (decision.power_w or 0) / 2:
        return "Heating, mostly on solar power."
    return f"Heating to keep the room near {setpoint_c:g} °C."
