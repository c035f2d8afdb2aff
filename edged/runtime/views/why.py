"""One plain sentence on why the heat pump runs or not, and one on what comes next."""

import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from babel.dates import format_datetime

from edged.base import HOUR_S
from edged.control.pump import Effect, Pump
from edged.devices.equipment import Equipment
from edged.runtime.control import Control
from edged.runtime.timing.timekeeping import Pulse
from edged.web.languages import N_, _, language
from edged.web.wording import degrees, kilowatts

_OFF_SHARE, _CHANGE_SHARE = 0.03, 0.15  # Of the rated power.
_SOON_S, _NEXT_WITHIN_H = 3 * HOUR_S, 18
_OWN_SINCE = {
    "no_gain": N_("steering would gain nothing now"),
    "no_heating": N_("the house needs no heating"),
    "at_its_limit": N_("the house needs all the heat that its compressor can give, or more"),
    "cold_room": N_("the room is too cold. It may use its backup heater"),
    "hot_water": N_("it may need to make hot water"),
    "thermostat": N_("you have set the thermostat yourself"),
    "fallback": N_("edged has no plan that it can trust just now"),
    "write_budget": N_("it has had all the commands that it may get in a day"),
    "paused": N_("you have paused edged"),
    "dew_point": N_("more cooling could make the floor wet"),
}
_OWN_IN_SUMMER = {
    "no_heating": N_("the house needs no cooling"),
    "at_its_limit": N_("the house needs all the cooling that it can give, or more"),
    "cold_room": N_("the room is too warm"),
}
_SUPERVISED = {
    "testing": N_("Limiting the heat pump for ten minutes, to see whether it obeys again."),
    "more_promised": N_("Using more power than usual, as promised to the grid."),
    "tank": N_("Charging the hot-water tank ahead of its time."),
    "month_peak": N_("Holding the heat pump back, so that this month's peak does not rise."),
}


def _own(since: str) -> str:
    return _("The heat pump is on its own control, since {cause}.", cause=_(since))


def _doing(control: Control) -> str:
    return _("Cooling") if control.settings.cools else _("Heating")


def why(control: Control, equipment: Equipment, pulse: Pulse, unit: str) -> str:
    because = control.state.decision.because
    if because == "watch_only" and pulse.is_alive:
        return f"{_('Only watching: the heat pump is on its own control.')} {_would(control)}"
    since = (_OWN_SINCE | (_OWN_IN_SUMMER if control.settings.cools else {})).get(because)
    return (
        _out_of_our_hands(control, equipment, pulse, unit)
        or _bound(control, equipment)
        or _out_of_reach(control, unit)
        or (_own(since) if since else _(_SUPERVISED.get(because, "")))
        or _by_choice(control, equipment, unit)
    )


def what_next(control: Control) -> str | None:
    """The first hour in which the plan differs much from the running one."""
    plan, outlook, per_hour = control.plan, control.state.outlook, max(HOUR_S // control.step_s, 1)
    if plan is None or outlook is None or control.is_paused or control.settings.options.watch_only:
        return None
    hours = min(len(plan.power_w) // per_hour, len(outlook.pv_w) // per_hour, _NEXT_WITHIN_H)
    times = control.time + control.step_s * np.arange(hours * per_hour, dtype=float)
    by_step = plan.power_w, outlook.price_per_kwh, outlook.pv_w, control.settings.bands(times, control.wishes_now)[1, 0]
    power_w, price, pv_w, wanted_c = (one[: len(times)].reshape(hours, per_hour).mean(axis=1) for one in by_step)
    changes = np.flatnonzero(np.abs(power_w - power_w[:1]) > _CHANGE_SHARE * control.settings.pump.rated_w)
    if not len(changes):
        return _("Next: no great change is planned in the coming hours.")
    at, side = changes[0], np.sign(power_w[changes[0]] - power_w[0])
    start, later = times[at * per_hour], slice(at, at + _SOON_S // HOUR_S + 1)
    causes = {
        N_("to keep a promise to the grid"): any(
            end - start > 0 and begin - start < _SOON_S for begin, end in _spans(control)
        ),
        N_("for your schedule"): (side * (wanted_c[later] - wanted_c[0])).max() > 0.5,
        N_("to use your own solar power"): side > 0 and pv_w[at] > power_w[at] / 2,
        N_("while power is cheap"): side > 0 and price[at] < max(price[0], price[later].max()),
        N_("while power is dear"): side < 0 and price[at] > min(price[0], price[later].min()),
        N_("to hold the temperature"): True,
    }
    text = (
        N_("Next: it runs harder from about {time}, {cause}.")
        if side > 0
        else N_("Next: it eases off from about {time}, {cause}.")
    )
    return _(text, time=_clock_time(control, round(start / 900) * 900), cause=_(next(filter(causes.get, causes))))


def _out_of_reach(control: Control, unit: str) -> str | None:
    plan, shown = control.plan, {"temperature_unit": unit}
    if plan is None or plan.reaches_c is None or control.state.decision.because in ("cold_room", "fallback"):
        return None
    return _(
        "edged cannot bring the room to {wanted} with the controls that this heat pump gives it. "
        "It will stay near {reached}, unless you change the heat pump's own setting.",
        wanted=degrees(control.band_at(control.clock.now())[1], shown, None),
        reached=degrees(round(2 * control.settings.side(plan.reaches_c)) / 2, shown, None),
    )


def _would(control: Control) -> str:
    decision = control.state.decision
    if decision.rung != "mpc":
        return _("edged cannot tell yet what it would do.")
    if decision.power_w is None:
        return _("edged would leave it so.")
    if decision.power_w <= _OFF_SHARE * control.settings.pump.rated_w:
        return _("edged would not cool now.") if control.settings.cools else _("edged would not heat now.")
    text = (
        N_("edged would cool with {power} now.") if control.settings.cools else N_("edged would heat with {power} now.")
    )
    return _(text, power=kilowatts(decision.power_w))


def _clock_time(control: Control, time: float) -> str:
    form = "HH:mm" if time - control.clock.now() < 20 * HOUR_S else "dd MMM y, HH:mm"
    zone = ZoneInfo(control.settings.timezone)
    return format_datetime(datetime.fromtimestamp(time, zone), form, zone, language.get())


def _is_running(control: Control) -> bool:
    """By the command, since the reading lags it. A switched pump is not told a power."""
    if state := control.state.decision.command.state:
        return state != "block"
    return (control.state.decision.power_w or 0.0) > _OFF_SHARE * control.settings.pump.rated_w


def _is_pausing(pump: Pump, power_w: float | None) -> bool:
    """A pump that is only capped or switched starts and stops as it sees fit."""
    return not pump.lever(Effect.SETS) and power_w is not None and power_w <= _OFF_SHARE * pump.rated_w


def _spans(control: Control) -> list[tuple[int, int]]:
    return sorted(one.span for one in control.ledger.commitments.values() if one.is_open and not one.increase_w)


def _out_of_our_hands(control: Control, equipment: Equipment, pulse: Pulse, unit: str) -> str | None:
    limit, because = next(iter(control.limits_now()), None), control.state.decision.because
    if not pulse.cycles:
        return _("Starting up.")
    if not pulse.is_alive:
        return _("Control has stalled, so the heat pump runs as it was last set.")
    if equipment.write_fault:
        return _("The heat pump cannot be reached, so it runs as it was last set.")
    if limit and not limit.whole_site:
        return _("The grid operator is dimming the heat pump to {power}.", power=kilowatts(limit.max_import_w))
    if limit:
        power, until = kilowatts(limit.max_import_w), _clock_time(control, limit.until)
        return _("The grid operator allows only {power} until {time}.", power=power, time=until)
    if because in ("thermostat", "paused"):
        return _own(_OWN_SINCE[because])
    if control.state.decision.rung == "own_control" and not _out_of_reach(control, unit):
        if control.state.model is None:
            return _own(N_("edged is still learning the building"))
        if control.state.snapshot.room_c is None:
            if control.state.frozen_at_c is None and equipment.get("room_c") is not None:
                return _own(N_("the room temperature was not known when this step began"))
            return _own(N_("the room temperature is not known"))
    return None


def _bound(control: Control, equipment: Equipment) -> str | None:
    decision, now = control.state.decision, control.clock.now()
    if decision.floor_at_stake:
        return _("{doing} at full power, since the room is near its safety limit.", doing=_doing(control))
    if math.isfinite(decision.cap_w):
        until = _clock_time(control, max((end for start, end in _spans(control) if start <= now), default=now))
        if _is_running(control):
            return _("{doing} less until {time}, as promised to the grid.", doing=_doing(control), time=until)
        return _("Resting until {time}, as promised to the grid.", time=until)
    if equipment.get("hot_water") and decision.because != "tank":
        return _("Making hot water, so the room waits.")
    return _("Defrosting, so the room waits.") if equipment.get("defrost") else None


def _by_choice(control: Control, equipment: Equipment, unit: str) -> str:
    """While the pump cools, the state is mirrored, so that warmer always means more of what it does."""
    present, soon, now, doing = control.state, _SOON_S // control.step_s, control.clock.now(), _doing(control)
    decision, room_c, outlook, plan = present.decision, present.snapshot.room_c, present.outlook, control.plan
    if plan is None or outlook is None or room_c is None:
        return _own(_OWN_SINCE["fallback"])
    if decision.because == "probing":
        more, less = (
            N_("{doing} a little more, to learn what that does."),
            N_("{doing} a little less, to learn what that does."),
        )
        return _(more if control.probe > 0 else less, doing=doing)
    shown_c, prices = control.band_at(now)[1], outlook.price_per_kwh[:soon]
    setpoint_c, is_cheaper_soon = control.settings.side(shown_c), prices.min() < prices[0]
    if not _is_running(control):
        if is_cheaper_soon and room_c < setpoint_c:
            return _("Resting, since power will be cheaper soon and the room is comfortable.")
        return _("Resting, since the room is comfortable.")
    if _is_pausing(control.settings.pump, equipment.get("heat_pump_w")):
        return _("Ready to run, but the heat pump is pausing just now.")
    if decision.intent == "ease" and decision.command.offset_k:
        if is_cheaper_soon:
            return _("{doing} less, since power will be cheaper soon.", doing=doing)
        return _("{doing} less, since the room is comfortable.", doing=doing)
    if plan.room_c[:soon].max() > max(setpoint_c + 0.5, room_c + 0.2):
        if (spans := _spans(control)) and 0 < (start := spans[0][0]) - now < _SOON_S + HOUR_S:
            return _(
                "{doing} ahead, for the reduction promised for {time}.", doing=doing, time=_clock_time(control, start)
            )
        if prices.max() > prices[0]:
            return _("{doing} ahead, while power is cheaper than it will be.", doing=doing)
    if present.snapshot.spare_pv_w > (decision.power_w or 0) / 2:
        return _("{doing}, mostly on solar power.", doing=doing)
    return _(
        "{doing} to keep the room near {wanted}.",
        doing=doing,
        wanted=degrees(shown_c, {"temperature_unit": unit}, None),
    )
