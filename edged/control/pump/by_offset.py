"""A pump that stays in charge: edged moves its heating curve, or its set point, until it draws what is wanted.

It is capped for a promise or a limit. After that, or a push, it finds its water too cold and would call its
backup heater. So for a while it keeps a *guard*: a cap that leaves the compressor free.
"""

import math

from edged.base import HOUR_S, replace
from edged.control.pump.command import FLOW_K_PER_ROOM_K, Command, Demand
from edged.control.pump.pump import Pump, Run

_OFF_SHARE = 0.03
_HIGHEST_SHARE = 0.95  # Flat out, it could be falling behind by any amount.
_ALL_OUT_SHARE = 0.88  # Defrosting takes the rest.
_ABOVE_LEAST, _TURN_S = 1.2, 2 * HOUR_S
_UNGUARDED_K = 2.0  # The highest offset where no cap can keep the heater out. Thermostats call it at about 1 K of room.
_UNGUARDED_EASE_K = 3.0  # What is held back must be made up with that little.
_STARTED_BY_K, _SLOWER = 2.0, 4.0  # A pump takes its time to start. An offset that rose on meanwhile would overshoot.
_SWITCHES_K_PER_H = 9.0  # While it runs and should not, or the other way round.
_SINKS_K_PER_H, _RETURNS_K_PER_H = 12.0, 4.0
_NUDGE_K, _LEAST_NUDGE_K = 3.0, 1.25
_GUARDS_S = 1.5 * HOUR_S


class OffsetPump(Pump):
    steering = "cap"

    @property
    def _most_owed_w(self) -> float:
        return self.min_power_w * _TURN_S / self.step_s

    def is_all_out(self, run: Run) -> bool:
        """One that cycles at its minimum is held back by a mild day's curve, which says nothing of a colder one."""
        is_pushed = run.offset.k >= self.offset_limit_k and run.offset.steps * self.step_s >= HOUR_S / 2
        return is_pushed and run.heating_w > _ABOVE_LEAST * self.min_power_w

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        if demand.nudge:
            return self._nudged(run, demand)
        offset, full_w, hours = run.offset, self._full_w(demand), self.step_s / HOUR_S
        aimed = min(self._aimed_w(run, wanted_w, demand), _HIGHEST_SHARE * full_w) / full_w
        change_k, is_running = offset.change_k(aimed), run.heating_w > _OFF_SHARE * full_w
        cap_w = max(demand.limit_w, self.lowest_cap_w or 0)
        if cap_w < full_w and (cap_w < self.min_power_w or run.heating_w >= cap_w - 0.05 * full_w):
            held_back = max(1 - cap_w / max(min(run.usual_w, full_w), 1), 0.1)  # It is storing up demand.
            change_k = min(change_k, 0) - _SINKS_K_PER_H * hours * held_back
        elif offset.missed_k and is_running != (aimed > 0):
            change_k += offset.briskness * _SWITCHES_K_PER_H * hours * (-1 if is_running else 1)
        elif is_running:  # A thermostat gives the same power only while its set point moves with the room.
            change_k += (1 - offset.briskness) * FLOW_K_PER_ROOM_K * demand.rise_k
        if not is_running and offset.k >= _STARTED_BY_K and change_k > 0:
            change_k /= _SLOWER
        if wanted_w >= _ALL_OUT_SHARE * full_w:  # All that it has is wanted, so it is not eased below its own curve.
            change_k = max(change_k, min(-offset.k, 0))
        return self._moved(replace(run, offset=replace(offset, aimed=aimed)), offset.k + change_k, demand)

    def _nudged(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        """A thermostat answers harder than a curve, and gets smaller steps. Changes of 2 K show which it is."""
        offset = replace(run.offset, aimed=None)
        to_k = min(demand.nudge * max(_NUDGE_K * offset.briskness, _LEAST_NUDGE_K), _NUDGE_K)
        return self._moved(replace(run, offset=offset), min(max(to_k, offset.k - 2), offset.k + 2), demand)

    def _left(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        """A lowered curve comes back slowly, if a guard can go with it. With no cap, only the curve keeps a limit."""
        if self.lowest_cap_w is None and demand.limit_w < max(self._full_w(demand), demand.peak_w):
            return self._steered(run, min(demand.limit_w, max(run.heating_w, self.min_power_w)), demand)
        offset = replace(run.offset, aimed=None)
        has_guard = demand.guard_w < self.whole_w and demand.guard_w <= self._full_w(demand)
        if offset.written_k and (not has_guard or not (run.heating_w or run.guard_steps) or offset.written_k > 0):
            offset = replace(offset, k=0.0, written_k=0.0, steps=0)
            run = replace(run, guard_steps=self._guard_steps) if run.offset.written_k < 0 else run
        to_k = min(offset.k + _RETURNS_K_PER_H * self.step_s / HOUR_S, 0)
        return self._moved(replace(run, offset=offset), to_k, demand)

    def _learnt(self, run: Run, heating_w: float | None) -> Run:
        drawn = None if heating_w is None else min(heating_w / min(run.full_w, self.rated_w), 1)
        return replace(run, offset=run.offset.after_step(drawn, self.step_s))

    def _full_w(self, demand: Demand) -> float:
        return min(demand.compressor_w, self.rated_w)

    @property
    def _guard_steps(self) -> int:
        return round(_GUARDS_S / self.step_s)

    def _aimed_w(self, run: Run, wanted_w: float, demand: Demand) -> float:
        """Below its minimum it runs in long turns, and by preference while there is PV.

        A turn aims a little higher. At the minimum itself, nothing would show that it is about to stop.
        """
        least_w = max(self.min_power_w, 2 * _OFF_SHARE * self._full_w(demand))
        urge_w = wanted_w + run.owed_w * self.step_s / _TURN_S + min(demand.spare_pv_w, least_w, 2 * wanted_w) / 2
        runs = max(urge_w, demand.needed_w) > least_w * (0.35 if run.offset.aimed else 0.75) or wanted_w > least_w
        return max(wanted_w, _ABOVE_LEAST * least_w) * (runs and demand.limit_w >= self.min_power_w)

    def _moved(self, run: Run, to_k: float, demand: Demand) -> tuple[Command, Run]:
        offset, full_w, limit_k = run.offset, self._full_w(demand), self.offset_limit_k
        can_guard = self.backup_w == 0 or (self.can_guard and (self.lowest_cap_w or 0) <= full_w)
        highest_k = limit_k if can_guard else min(limit_k, _UNGUARDED_K)
        lowest_k = -limit_k if can_guard or demand.limit_w < math.inf else -min(limit_k, _UNGUARDED_EASE_K)
        to_k, written_k = min(max(to_k, lowest_k), highest_k), offset.written_k
        grain_k = self.offset_step_k * max(
            round(offset.briskness / self.offset_step_k), 1
        )  # About 1 K, to spare writes.
        if offset.steps >= self.offset_every_steps and (abs(to_k - written_k) >= 0.75 * grain_k or not to_k):
            written_k = round(grain_k * min(max(round(to_k / grain_k), -(limit_k // grain_k)), highest_k // grain_k), 2)
        changed_k, guard_steps = written_k - offset.written_k, max(run.guard_steps - 1, 0)

        is_flat_out = demand.drawn_w >= _HIGHEST_SHARE * min(full_w, demand.guard_w) or to_k >= highest_k
        is_renewed = changed_k > 0 or (is_flat_out and (written_k > 0 or run.guard_steps))
        if demand.limit_w < full_w or (is_renewed and demand.guard_w <= full_w):  # A wider guard only runs out.
            guard_steps = self._guard_steps
        if demand.guard_w >= self.whole_w:
            guard_steps = run.guard_steps * demand.is_charging
        elif demand.guard_w > full_w:
            guard_steps = min(guard_steps, self._guard_steps // 3)
        cap_w = self._within(min(demand.limit_w, demand.guard_w) if guard_steps else demand.limit_w)
        offset = replace(
            offset, k=to_k, written_k=written_k, changed_k=changed_k, steps=0 if changed_k else offset.steps
        )
        return Command(cap_w=cap_w, offset_k=written_k or None), replace(
            run, offset=offset, guard_steps=guard_steps, full_w=full_w
        )
