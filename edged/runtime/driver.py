"""Carry a decision to the heat pump, and hold it under its limits from one poll to the next."""

import math

import numpy as np

from edged.base.arrays import Array
from edged.control.outlook.expectations import PV_READING_SHARE
from edged.control.promises.metering import Metered, StepMeter
from edged.control.pump.actuation import Actuator, Command, Demand
from edged.runtime import sensing
from edged.runtime.site import Site

_TRIM_SHARE = 0.04  # Of the rated power. A limit that must be lowered goes this much further, to spare writes.
_LOOKS_AHEAD_STEPS = 48


class Driver:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._actuator = Actuator(site.settings.pump, site.config.heat_pump.offset_limit_k)
        self._held_w = math.inf
        self._was_limited = False

    def next_step(self, last: Metered) -> None:
        self._actuator.next_step(last.heating_w if last.other_duty is None else None)

    def _limit_w(self, meter: StepMeter, promised_w: Array) -> float:
        """The most power right now, by the promise, the PV and the grid operator."""
        site, decision, time = self._site, self._site.present.decision, self._site.clock.now()
        now = sensing.snapshot(site.equipment, site.present.snapshot.time, Metered())
        # In the paper's mode the tracker itself shares out the PV, by its forecast.
        cap_w = decision.cap_w if site.config.control.adapt or decision.rung != "mpc" else math.inf
        cap_w = meter.allowance_w(cap_w, time)
        early_s = 0 if site.config.lockstep else site.settings.pump.notice_s + site.config.poll_s
        if time + early_s >= now.time + site.step_s and decision.power_w is not None and not decision.floor_at_stake:
            cap_w = min(cap_w, promised_w[1])  # The pump needs time to slow down for the next step.
        return min(cap_w + PV_READING_SHARE * now.spare_pv_w, float(site.controller.limit_w(now, 1)[0]))

    async def write(self, meter: StepMeter, afresh: bool) -> None:
        """Between decisions the limit only falls. Following each cloud and kettle would wear the pump out."""
        site, decision, snapshot = self._site, self._site.present.decision, self._site.present.snapshot
        promised_w = site.ledger.caps(snapshot.time, site.step_s, _LOOKS_AHEAD_STEPS, site.clock.now()).promised_w
        steps_to_cap = min(np.flatnonzero(np.isfinite(promised_w)).tolist(), default=math.inf)
        limit_w = self._limit_w(meter, promised_w)
        if afresh or math.isinf(self._held_w):
            self._held_w = limit_w
        elif limit_w < self._held_w - 1:
            self._held_w = max(0.0, limit_w - _TRIM_SHARE * site.settings.pump.rated_w)

        demand = Demand(decision.power_w, self._held_w, decision.needed_w, steps_to_cap, decision.rest)
        command, limited = self._actuator.command(demand), math.isfinite(self._held_w)
        # With no writes left the pump is released, but not while its last limit is still called for.
        if site.equipment.budget_spent and not limited:
            command = Command()
        cold = snapshot.room_c is not None and snapshot.room_c < site.controller.band_at(site.clock.now())[0] + 0.3
        urgent, self._was_limited = bool(limited or self._was_limited or steps_to_cap <= 1 or cold), limited
        site.present.command = command
        await site.equipment.apply(command, urgent)
