"""A pump that stays in charge: edged moves its heating curve, or its set point, until it draws what is wanted."""

import math
from dataclasses import replace

from edged.base import HOUR_S
from edged.control.pump.command import Aim, Command, Demand
from edged.control.pump.guard import Guard
from edged.control.pump.offset import Offset
from edged.control.pump.pump import Pump, Run

_LEAST_SHARE = 0.1
_HIGHEST_SHARE = 0.95  # Flat out, it could be falling behind by any amount.
_ALL_OUT_SHARE = 0.88  # Defrosting takes the rest.
_ABOVE_LEAST = 1.2
_MOVES_AT_ONCE_FROM = 2 / 3  # Of briskness. Below it, the offset goes a part of its way in each step.
_USUAL_LIFT_K = 25.0  # What a whole compressor holds, where there is no model to tell.
_UNGUARDED_K = 2.0  # The highest offset where no cap can keep the heater out. Thermostats call it at about 1 K of room.
_UNGUARDED_EASE_K = 3.0  # What is held back must be made up with that little.
_SINKS_K_PER_H, _RETURNS_K_PER_H, _RISES_IN_S = 12.0, 4.0, 900
_NUDGE_K, _LEAST_NUDGE_K = 3.0, 1.25


class OffsetPump(Pump):
    steering = "cap"
    takes_aim = True

    def is_all_out(self, run: Run) -> bool:
        """One that cycles at its minimum is held back by a mild day's curve, which says nothing of a colder one."""
        is_pushed = run.offset.k >= self.offset_limit_k and run.offset.steps * self.step_s >= HOUR_S / 2
        return is_pushed and run.heating_w > _ABOVE_LEAST * self.min_power_w

    def _steered(self, run: Run, wanted_w: float, demand: Demand) -> tuple[Command, Run]:
        if demand.nudge:
            return self._nudged(run, demand)
        full_w = self._full_w(demand)
        k_per_w = _USUAL_LIFT_K / full_w
        aim = demand.aim or Aim(wanted_w, k_per_w, k_per_w * min(run.usual_w, full_w))
        run = replace(run, offset=replace(run.offset, sunk_k=self._sunk_k(run, demand)))
        return (self._limited if demand.limit_w < full_w else self._free)(run, wanted_w, aim, demand)

    def _limited(self, run: Run, wanted_w: float, aim: Aim, demand: Demand) -> tuple[Command, Run]:
        """Nothing is smoothed or learnt. Where only the curve keeps the limit, that comes before comfort."""
        aim = replace(aim, soon_w=wanted_w, low_k=-math.inf if self.lowest_cap_w is None else aim.low_k)
        offset = self._aiming(replace(run.offset, smoothed_w=None), wanted_w, aim, demand)
        return self._moved(replace(run, offset=replace(offset, aimed_w=None, smoothed_w=None)), offset.k, demand)

    def _free(self, run: Run, wanted_w: float, aim: Aim, demand: Demand) -> tuple[Command, Run]:
        full_w, offset = self._full_w(demand), self._aiming(run.offset, wanted_w, aim, demand)
        offset, to_k = replace(offset, aimed_w=min(wanted_w, _HIGHEST_SHARE * full_w)), offset.k
        if to_k < 0 and wanted_w >= _ALL_OUT_SHARE * full_w:  # Coming all the way back, a brisk one calls its heater.
            to_k *= 1 - offset.briskness
        if demand.needed_w <= run.heating_w:  # One that answers each move in full would start and stop in turns.
            to_k += (run.offset.k - to_k) * max(1 - offset.briskness / _MOVES_AT_ONCE_FROM, 0)
        if demand.load >= _ALL_OUT_SHARE:  # A stop could not be made up for.
            to_k = max(to_k, 0.0)
        return self._moved(replace(run, offset=offset), to_k, demand)

    def _aiming(self, offset: Offset, wanted_w: float, aim: Aim, demand: Demand) -> Offset:
        least_w = max(self.min_power_w, _LEAST_SHARE * self._full_w(demand))
        return offset.aiming(aim, least_w, min(demand.needed_w, wanted_w), self.step_s)

    def _sunk_k(self, run: Run, demand: Demand) -> float:
        """A pump that presses against a limit is storing up demand, and would call its heater afterwards."""
        offset, full_w, hours = run.offset, self._full_w(demand), self.step_s / HOUR_S
        cap_w = max(demand.limit_w, self.lowest_cap_w or 0)
        if cap_w >= full_w:
            return offset.sunk_k * math.exp(-self.step_s / (_RISES_IN_S if self.can_guard else HOUR_S))
        presses_from_w = cap_w - 0.05 * full_w if cap_w >= self.min_power_w else -math.inf
        if run.heating_w < min(demand.needed_w, presses_from_w):
            return 0.0  # The promise counts on heat that the lowered curve keeps from the room.
        if min(run.heating_w, demand.drawn_w) < presses_from_w:
            return max(offset.sunk_k - _RETURNS_K_PER_H * hours * offset.briskness, 0)
        held_back = max(1 - cap_w / max(min(run.usual_w, full_w), 1), 0.1)
        return offset.sunk_k + _SINKS_K_PER_H * hours * held_back * (offset.pinned >= 0)

    def _nudged(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        """A thermostat answers harder than a curve, and gets smaller steps. Changes of 2 K show which it is."""
        offset = run.offset.resting()
        to_k = min(demand.nudge * max(_NUDGE_K * offset.briskness, _LEAST_NUDGE_K), _NUDGE_K)
        return self._moved(replace(run, offset=offset), min(max(to_k, offset.k - 2), offset.k + 2), demand)

    def _left(self, run: Run, demand: Demand) -> tuple[Command, Run]:
        """A lowered curve comes back slowly, if a guard can go with it. With no cap, only the curve keeps a limit."""
        if self.lowest_cap_w is None and demand.limit_w < max(self._full_w(demand), demand.peak_w):
            return self._steered(run, min(demand.limit_w, max(run.heating_w, self.min_power_w)), demand)
        offset, guard = run.offset.resting(), self._guard(demand)
        if demand.holds_guard:
            return self._moved(replace(run, offset=offset, guard_steps=guard.steps), 0.0, demand)
        has_guard = not (guard.is_lifted or guard.is_wide)
        if offset.written_k and (not has_guard or not (run.heating_w or run.guard_steps) or offset.written_k > 0):
            offset = replace(offset, k=0.0, written_k=0.0, steps=0)
            run = replace(run, guard_steps=guard.steps) if run.offset.written_k < 0 else run
        to_k = min(offset.k + _RETURNS_K_PER_H * self.step_s / HOUR_S, 0)
        return self._moved(replace(run, offset=offset), to_k, demand)

    def _learnt(self, run: Run, heating_w: float | None) -> Run:
        return replace(run, offset=run.offset.after_step(heating_w, min(run.full_w, self.rated_w), self.step_s))

    def _full_w(self, demand: Demand) -> float:
        return min(demand.compressor_w, self.rated_w)

    def _guard(self, demand: Demand) -> Guard:
        return Guard(demand, self._full_w(demand), self.whole_w, self.step_s)

    def _moved(self, run: Run, to_k: float, demand: Demand) -> tuple[Command, Run]:
        offset, full_w, limit_k = run.offset, self._full_w(demand), self.offset_limit_k
        can_guard = self.backup_w == 0 or (self.can_guard and (self.lowest_cap_w or 0) <= full_w)
        highest_k = limit_k if can_guard else min(limit_k, _UNGUARDED_K)
        lowest_k = -limit_k if can_guard or demand.limit_w < math.inf else -min(limit_k, _UNGUARDED_EASE_K)
        offset = replace(offset, pinned=int(to_k >= highest_k) - int(to_k <= lowest_k))
        to_k, written_k = min(max(to_k, lowest_k), highest_k), offset.written_k
        grain_k = self.offset_step_k * max(
            round(offset.briskness / self.offset_step_k), 1
        )  # About 1 K, to spare writes.
        if offset.steps >= self.offset_every_steps and (abs(to_k - written_k) >= 0.75 * grain_k or not to_k):
            written_k = round(grain_k * min(max(round(to_k / grain_k), -(limit_k // grain_k)), highest_k // grain_k), 2)
        changed_k = written_k - offset.written_k

        is_flat_out = demand.drawn_w >= _HIGHEST_SHARE * min(full_w, demand.guard_w) or to_k >= highest_k
        is_pushed = changed_k > 0 or (is_flat_out and (written_k > 0 or run.guard_steps > 0))
        guard_steps = self._guard(demand).steps_after(run.guard_steps, is_pushed, changed_k > 0 > offset.written_k)
        cap_w = self._within(min(demand.limit_w, demand.guard_w + demand.beside_w) if guard_steps else demand.limit_w)
        offset = replace(
            offset, k=to_k, written_k=written_k, changed_k=changed_k, steps=0 if changed_k else offset.steps
        )
        return Command(cap_w=cap_w, offset_k=written_k or None), replace(
            run, offset=offset, guard_steps=guard_steps, full_w=full_w
        )
