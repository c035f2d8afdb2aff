"""A site's facts now: the one source for the page, `edged status`, the metrics and Home Assistant."""

import math
from collections import Counter
from typing import Any

import numpy as np

from edged.base.times import DAY_S, iso
from edged.base.units import energy_kwh
from edged.control.promises.commitments import Commitment
from edged.runtime import health
from edged.runtime.site import Site
from edged.runtime.views.why import why

RECORD_DAYS = 30


def _number(value: Any, digits: int = 0) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), digits)


def _request(commitment: Commitment) -> dict[str, Any]:
    (start, end), reduction_w = commitment.span, np.array(commitment.reduction_w)
    return {
        "request_id": commitment.request_id,
        "state": commitment.state,
        "start": iso(start),
        "end": iso(end),
        "most_w": round(reduction_w.max()),
        "promised_kwh": round(energy_kwh(reduction_w, commitment.offer.step_s), 2),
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
        "energy_kwh": round(energy_kwh(left.max_reduction_w, left.step_s), 2),
        "end": iso(left.start + (offered[-1] + 1) * left.step_s) if len(offered) else None,
        "reason": left.reason and (health.offers_stopped(site) or left.reason),
    }


def _parts(site: Site) -> list[dict[str, Any]]:
    faults = site.equipment.faults | {signal: health.signal_problem(site, signal) for signal in site.equipment.sensors}
    faults["heat_pump"] = faults.get("heat_pump") or site.equipment.write_fault
    if "pv" in faults and health.is_dark(site):
        faults["pv"] = None
    if "room_c" not in faults and (trouble := health.signal_problem(site, "room_c")):  # It is the heat pump's own.
        faults["room_c"] = trouble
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
    low_c, setpoint_c, high_c = site.controller.band_at(now)
    heat_pump_w = site.equipment.get("heat_pump_w")
    if present.cycles and not health.is_alive(site):
        problems.insert(0, health.STALLED)
    return {
        "version": 1,
        "site": site.config.site.id,
        "timezone": site.config.site.timezone,
        "time": iso(now),
        "state": "degraded" if problems else "online",
        "alive": health.is_alive(site),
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
