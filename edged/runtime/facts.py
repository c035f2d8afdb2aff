"""What a site shows of itself: the one source for the page, `edged status`, the metrics and Home Assistant."""

import math
from collections import Counter
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edged.control.commitments import Commitment
from edged.control.times import DAY_S, HOUR_S, iso
from edged.runtime import health
from edged.runtime.site import Site

RECORD_DAYS = 30
_PAST_STEPS, _STEPS_AHEAD = 144, 216
_OFF_SHARE = 0.03


def _number(value: Any, digits: int = 0) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), digits)


def _clock_time(site: Site, time: float) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(site.config.site.timezone)):%H:%M}"


def why(site: Site) -> str:
    """One plain sentence on why it is heating or not."""
    present, controller, now = site.present, site.controller, site.clock.now()
    decision, plan, outlook = present.decision, controller.current_plan(present.snapshot.time), present.outlook
    if not present.cycles:
        return "Starting up."
    if site.equipment.write_fault:
        return "The heat pump cannot be reached, so it runs as it was last set."
    if controller.limit and now < controller.limit.until:
        until = _clock_time(site, controller.limit.until)
        return f"The grid operator allows only {controller.limit.max_import_w / 1000:.1f} kW until {until}."
    if decision.power_w is None:
        cause = (
            "edged is still learning the building" if controller.model is None else "the room temperature is not known"
        )
        return f"The heat pump is on its own control, since {cause}."
    if decision.floor_at_stake:
        return "Heating at full power, since the room is near its safety floor."
    heating = decision.power_w > _OFF_SHARE * site.settings.pump.rated_w
    doing = "Heating" if heating else "Not heating"
    spans = sorted(commitment.span for commitment in site.ledger.commitments.values() if commitment.is_open)
    if math.isfinite(decision.cap_w):
        until = _clock_time(site, max((end for start, end in spans if start <= now), default=now))
        return f"{'Heating less' if heating else doing} until {until}, as promised to the grid."
    if decision.rung != "mpc" or plan is None or outlook is None:
        by = "the last good plan" if decision.rung == "plan" else "a plain thermostat"
        return f"{doing}, by {by}, until normal control is back."
    return f"{doing}{_aim(site, heating, spans)}."


def _aim(site: Site, heating: bool, spans: list[tuple[int, int]]) -> str:
    present, soon = site.present, 3 * HOUR_S // site.step_s
    plan, outlook, room_c = (
        site.controller.current_plan(present.snapshot.time),
        present.outlook,
        present.snapshot.room_c,
    )
    assert plan and outlook and room_c is not None
    setpoint_c, prices = _band(site, np.array([site.clock.now()]))[1][0], outlook.price_per_kwh[:soon]
    if not heating:
        cheaper_soon = room_c < setpoint_c and prices.min() < prices[0]
        return (
            ", since power will be cheaper soon and the room is warm enough"
            if cheaper_soon
            else ", since the room is warm enough"
        )
    if plan.room_c[:soon].max() > max(setpoint_c + 0.5, room_c + 0.2):
        if spans and spans[0][0] - site.clock.now() < 4 * HOUR_S:
            return f" ahead, to stay warm through the reduction promised for {_clock_time(site, spans[0][0])}"
        if prices.max() > prices[0]:
            return " ahead, while power is cheaper than it will be"
    if present.snapshot.spare_pv_w > (present.decision.power_w or 0) / 2:
        return ", mostly on solar power"
    return f" to keep the room near {setpoint_c:g} °C"


def _band(site: Site, times: np.ndarray) -> tuple[np.ndarray, ...]:
    return site.config.comfort.band(times, site.config.site.timezone, site.controller.wishes)


def _request(commitment: Commitment) -> dict[str, Any]:
    (start, end), reduction_w = commitment.span, np.array(commitment.reduction_w)
    return {
        "request_id": commitment.request_id,
        "state": commitment.state,
        "start": iso(start),
        "end": iso(end),
        "most_w": round(reduction_w.max()),
        "promised_kwh": round(reduction_w.sum() * commitment.offer.step_s / 3.6e6, 2),
        "reasons": list(commitment.causes),
    }


def _offer(site: Site) -> dict[str, Any]:
    rolling = site.desk.rolling
    if rolling is None:
        return {"most_w": 0, "energy_kwh": 0, "end": None, "reason": "starting"}
    left = rolling.remaining(site.clock.now())
    offered = np.flatnonzero(left.max_reduction_w)
    return {
        "most_w": max(left.max_reduction_w, default=0),
        "energy_kwh": round(sum(left.max_reduction_w) * left.step_s / 3.6e6, 2),
        "end": iso(left.start + (offered[-1] + 1) * left.step_s) if len(offered) else None,
        "reason": left.reason and (health.offers_stopped(site) or left.reason),
    }


def _parts(site: Site) -> list[dict[str, Any]]:
    faults = site.equipment.faults | {signal: site.equipment.problem(signal) for signal in site.equipment.sensors}
    faults["heat_pump"] = faults.get("heat_pump") or site.equipment.write_fault
    faults |= {name: None for name in ("pv", "pv_w") if name in faults and health.is_dark(site)}
    if site.controller.frozen_at_c is not None:
        faults["room_c"] = "frozen"
    faults |= site.forecasts.problems(site.clock.now()) | {
        "broker": site.mqtt.problem,
        "storage": site.store.db.problem,
    }
    if site.market is not site.mqtt:
        faults["aggregator_broker"] = site.market.problem
    return [{"name": name, "problem": fault} for name, fault in faults.items()]


def live(site: Site) -> dict[str, Any]:
    """The facts that need no look at the database."""
    present, now, problems = site.present, site.clock.now(), health.problems(site)
    low_c, setpoint_c, high_c = (float(edge[0]) for edge in _band(site, np.array([now])))
    heat_pump_w, age_s = site.equipment.get("heat_pump_w"), site.clock.monotonic() - (present.completed_at or -math.inf)
    return {
        "version": 1,
        "site": site.config.site.id,
        "timezone": site.config.site.timezone,
        "time": iso(now),
        "state": "degraded" if problems else "online",
        "alive": age_s <= 2.5 * site.step_s,
        "control": present.decision.rung,
        "why": why(site),
        "problems": [{"code": problem.code, "detail": problem.detail} for problem in problems],
        "room_c": _number(present.snapshot.room_c, 2),
        "low_c": low_c,
        "setpoint_c": setpoint_c,
        "high_c": high_c,
        "outdoor_c": _number(present.snapshot.outdoor_c, 1),
        "heat_pump_w": _number(heat_pump_w),
        "grid_w": _number(heat_pump_w and max(0.0, heat_pump_w - present.snapshot.spare_pv_w)),
        "pv_w": _number(site.equipment.get("pv_w")),
        "cap_w": _number(present.decision.cap_w),
        "price_per_kwh": _number(present.outlook and present.outlook.price_per_kwh[0], 4),
        "away": site.controller.wishes.away,
        "opt_out": site.controller.wishes.opt_out,
        "offer": _offer(site),
        "parts": _parts(site),
        "cycles": present.cycles,
        "late_cycles": present.late_cycles,
        "skipped_cycles": present.skipped_cycles,
        "cycle_s": round(present.cycle_s, 4),
        "messages_dropped": site.desk.dropped,
    }


def now(site: Site) -> dict[str, Any]:
    commitments = site.store.commitments(site.clock.now() - RECORD_DAYS * DAY_S)
    states = Counter(commitment.state for commitment in commitments)
    return live(site) | {
        "commitments": [_request(commitment) for commitment in commitments if commitment.is_open],
        "finished": [_request(commitment) for commitment in [c for c in commitments if not c.is_open][:-9:-1]],
        "record": {"days": RECORD_DAYS} | {state: states[state] for state in ("delivered", "breached", "unverified")},
    }


def over_time(site: Site) -> dict[str, Any]:
    """Series for the charts. The past and the plan share one grid, and each is NaN on the other's side."""
    start, step_s = max(site.present.snapshot.time, 0), site.step_s
    plan, outlook = site.controller.current_plan(start), site.present.outlook
    times = start + step_s * np.arange(-_PAST_STEPS, _STEPS_AHEAD, dtype=float)
    history, caps = (
        site.store.history(int(times[0]), start, step_s),
        site.ledger.caps(start, step_s, _STEPS_AHEAD, start),
    )

    def joined(past: str | None, ahead: Any = None) -> np.ndarray:
        values = np.full(len(times), np.nan)
        if past:
            values[_PAST_STEPS - len(history.room_c) : _PAST_STEPS] = history.column(past)
        ahead = np.asarray([] if ahead is None else ahead, dtype=float)[:_STEPS_AHEAD]
        values[_PAST_STEPS : _PAST_STEPS + len(ahead)] = ahead
        return values

    room_c, (low_c, _, high_c) = site.present.snapshot.room_c, _band(site, times)
    plan = plan if site.present.decision.power_w is not None else None
    return {
        "now": site.clock.now(),
        "times": times,
        "low_c": low_c,
        "high_c": high_c,
        "room_c": joined("room_c", [room_c]),
        "planned_c": joined(None, plan and [room_c, *plan.room_c]),
        "grid_w": joined("import_w"),
        "planned_w": joined(None, plan and plan.baseline_w),
        "baseline_w": joined("baseline_w", caps.baseline_w),
        "cap_w": joined("cap_w", caps.promised_w),
        "pv_w": joined("pv_w", outlook and outlook.pv_w),
        "price_per_kwh": joined("price_per_kwh", outlook and outlook.price_per_kwh),
    }
