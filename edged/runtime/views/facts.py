"""A site's facts now: the one source for the page, `edged status`, the metrics and Home Assistant."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from edged.base import DAY_S, energy_kwh, iso
from edged.control.promises import Commitment
from edged.devices.equipment import Equipment
from edged.market.desk import Desk
from edged.runtime.control import Control
from edged.runtime.health import STALLED, Health
from edged.runtime.owner import Owner
from edged.runtime.storage.store import Store
from edged.runtime.timing.timekeeping import Pulse
from edged.runtime.views.month import Month
from edged.runtime.views.why import what_next, why

RECORD_DAYS = 30


def _number(value: Any, digits: int = 0) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), digits)


def _request(commitment: Commitment) -> dict[str, Any]:
    (start, end), reduction_w = commitment.span, np.array(commitment.increase_w or commitment.reduction_w)
    return {
        "request_id": commitment.request_id,
        "state": commitment.state,
        "start": iso(start),
        "end": iso(end),
        "most_w": round(reduction_w.max()),
        "promised_kwh": round(energy_kwh(reduction_w, commitment.offer.step_s), 3),
        "reasons": list(commitment.causes),
        "kind": "best_effort" if commitment.is_best_effort else "up" if commitment.increase_w else "down",
        "delivered_kwh": commitment.delivered_kwh,
        "payment": commitment.payment,
    }


@dataclass(frozen=True)
class Facts:
    site: str
    control: Control
    equipment: Equipment
    health: Health
    desk: Desk
    pulse: Pulse
    store: Store
    month: Month
    owner: Owner
    sections: dict[str, Callable[[], Any]] = field(default_factory=dict)  # From the parts that not every site has.

    def _offer(self) -> dict[str, Any]:
        rolling = self.desk.rolling
        if rolling is None:
            return {"most_w": 0, "energy_kwh": 0, "end": None, "reason": "starting"}
        left = rolling.remaining(self.control.clock.now())
        offered = np.flatnonzero(left.max_reduction_w if any(left.max_reduction_w) else np.isfinite(left.deepest_w))
        return {
            "most_w": max(left.max_reduction_w, default=0),
            "energy_kwh": round(energy_kwh(left.max_reduction_w, left.step_s), 3),
            "expected_kwh": round(energy_kwh(left.expected_reduction_w, left.step_s), 3),
            "price_per_kwh": left.price_per_kwh,
            "end": iso(left.start + (offered[-1] + 1) * left.step_s) if len(offered) else None,
            "reason": left.reason and (self.health.offers_stopped() or left.reason),
        }

    def _zones(self) -> list[dict[str, Any]]:
        bands_c = self.control.bands(np.array([self.control.clock.now()]))[..., 0].round(2).T.tolist()
        return [
            {
                "name": zone.name,
                "room_c": _number(zone.room_c, 2),
                "low_c": low_c,
                "setpoint_c": set_c,
                "high_c": high_c,
            }
            for zone, (low_c, set_c, high_c) in zip(self.equipment.zones, bands_c, strict=False)
        ]

    def live(self) -> dict[str, Any]:
        """The facts that need no look at the database."""
        control, pulse, problems = self.control, self.pulse, list(self.health.problems())
        present, now = control.state, control.clock.now()
        low_c, setpoint_c, high_c = control.band_at(now)
        heat_pump_w = self.equipment.get("heat_pump_w")
        room_c = self.equipment.get("room_c") if self.health.room_came_late else control.snapshot.room_c
        if pulse.cycles and not pulse.is_alive:
            problems.insert(0, STALLED)
        return {
            "version": 1,
            "site": self.site,
            "timezone": control.settings.timezone,
            "time": iso(now),
            "state": "degraded" if problems else "online",
            "alive": pulse.is_alive,
            "control": present.decision.rung,
            "intent": present.decision.intent,
            "because": present.decision.because,
            "stage": present.response.stage,
            "probing": bool(control.probe),
            "may_probe": control.settings.probe_seed is not None,
            "still_learning": not control.settings.knows_enough(present.response),
            "response_within": _number(present.response.within, 2),
            "why": why(control, self.equipment, pulse, self.owner.temperature_unit),
            "problems": [{"code": problem.code, "detail": problem.detail} for problem in problems],
            "room_c": _number(room_c, 2),
            "low_c": low_c,
            "setpoint_c": setpoint_c,
            "high_c": high_c,
            "tank_c": _number(self.equipment.get("tank_c"), 1),
            "backup_w": _number(self.equipment.get("backup_w")),
            "outdoor_c": _number(control.snapshot.outdoor_c, 1),
            "heat_pump_w": _number(heat_pump_w),
            "grid_w": _number(heat_pump_w and max(0.0, heat_pump_w - present.snapshot.spare_pv_w)),
            "pv_w": _number(self.equipment.get("pv_w")),
            "wanted_w": _number(present.decision.power_w),
            "watch_only": control.settings.options.watch_only,
            "cap_w": _number(present.decision.cap_w),
            "limit_w": _number(min((limit.max_import_w for limit in control.limits_now()), default=None)),
            "price_per_kwh": _number(present.outlook and present.outlook.price_per_kwh[0], 4),
            "away": control.wishes.is_away(now),
            "opt_out": control.wishes.opt_out,
            "wishes": self.owner.facts(),
            "temperature_unit": self.owner.temperature_unit,
            "cools": bool(control.settings.cools),
            "zones": self._zones(),
            "battery_w": _number(self.equipment.get("battery_w")),
            "battery_percent": _number(self.equipment.get("battery_percent")),
            "month_peak_w": _number(present.demand.peak_w) if control.settings.grid.per_kw_month else None,
            "offer": self._offer(),
            "baseline_accuracy": vars(present.accuracy),
            "parts": [{"name": name, "problem": fault} for name, fault in self.health.parts().items()],
            "cycles": pulse.cycles,
            "late_cycles": pulse.late_cycles,
            "skipped_cycles": pulse.skipped_cycles,
            "cycle_s": round(pulse.cycle_s, 4),
            "messages_dropped": self.desk.dropped,
        }

    def now(self) -> dict[str, Any]:
        commitments = self.store.commitments(self.control.clock.now() - RECORD_DAYS * DAY_S)
        states = Counter(commitment.state for commitment in commitments)
        return self.live() | {
            "next": what_next(self.control),
            **self.month.facts(),
            **{name: facts_of() for name, facts_of in self.sections.items()},
            "commitments": [_request(commitment) for commitment in commitments if commitment.is_open],
            "finished": [_request(commitment) for commitment in [c for c in commitments if not c.is_open][:-9:-1]],
            "record": {"days": RECORD_DAYS}
            | {state: states[state] for state in ("delivered", "breached", "unverified")},
        }
