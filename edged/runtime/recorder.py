"""Meter each step, for the history and for every commitment."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from edged.control.promises import Commitment, Counter, Metered, StepMeter, baseline_sold_w
from edged.devices.equipment import Equipment
from edged.market.desk import Desk
from edged.runtime.control import Control
from edged.runtime.storage.store import Store
from edged.runtime.timing.timekeeping import Timekeeper

_UNTOLD_HEATER_W = 9000
_EXCEEDED = "heat_pump_exceeded_its_limit"
_MESSAGES_APART_S = 1  # A meter that sends more often is only sampled.


@dataclass
class Recorder:
    control: Control
    equipment: Equipment
    desk: Desk
    store: Store
    timekeeper: Timekeeper
    poll_gap_s: float
    tolerance_w: float
    meter: StepMeter = StepMeter(-1, -1, 0)
    counter: Counter = Counter()

    def add(self) -> None:
        now = self.control.clock.now()
        self.meter = self.meter.with_sample(now, self.equipment.sample())
        if counted := self.equipment.counted():
            self.counter = self.counter.with_mark(round(now - counted[0], 1), counted[1])

    def on_message(self) -> None:
        """A power has come by MQTT, between polls."""
        samples, now = self.meter.samples, self.control.clock.now()
        if samples and samples[-1][0] + _MESSAGES_APART_S <= now < 2 * self.meter.end - self.meter.start:
            self.add()

    def next_step(self, start: int, trouble: Callable[[], str | None]) -> Metered:
        """Close the step that has ended, and open this one. Gives what was metered in the step just before it."""
        control, ended, step_s = self.control, self.meter.start, self.control.step_s
        if ended < 0:
            self.meter, self.counter = StepMeter(start - step_s, start, 2.5 * self.poll_gap_s), self.store.counter()
        if not self.timekeeper.is_trusted:
            self.counter = Counter(misses_j=self.counter.misses_j)
        self.add()
        metered, self.counter = self.meter.result(), self.counter.checked_against(self.meter)
        if ended >= 0 and not self.timekeeper.is_behind:
            self.store.add_step(ended, _history_row(control, ended, metered, not self.equipment.write_fault))
            if zones := control.settings.zones:
                self.store.add_zones(
                    ended, dict(zip((one.name for one in zones), control.snapshot.zones_c, strict=False))
                )
        cause = "safety_floor" if control.state.decision.floor_at_stake else metered.other_duty
        cause = cause or (trouble() if control.ledger.commitments else None) or _EXCEEDED
        if self.counter.marks and any(
            one.span[0] <= start < one.span[1] for one in control.ledger.commitments.values()
        ):
            self.store.save_counter(self.counter)
        self.desk.update(lambda one: self._judged(one, start, metered, cause), self.timekeeper.believed)
        self.meter = self.meter.following(start, start + step_s)
        if not self.meter.samples:
            self.meter = self.meter.with_sample(control.clock.now(), self.equipment.sample())
        return metered if ended == start - step_s else Metered()

    def _doubt(self, metered: Metered, most_w: float) -> str | None:
        """Why the step that has ended does not show that its import was under that, though its power says so."""
        meter, spare_w = self.meter, (metered.heat_pump_w or 0) - (metered.import_w or 0)
        if (metered.import_w or 0) <= most_w < self.counter.least_w(meter.start, meter.end) - spare_w:
            return "meters_disagree"
        return meter.doubt()

    def _shown_w(self, one: Commitment, metered: Metered, could_draw_w: float) -> tuple[float | None, str | None]:
        """The import of the step that has ended, as far as it can be shown; and any doubt about that."""
        meter, idleness, step = self.meter, self.control.state.idleness, one.times == self.meter.start
        if not one.binds[step].any():
            return metered.import_w, None
        counted_w = self.counter.most_w(meter.start, meter.end, could_draw_w, is_proof=False)
        low_w, high_w = (meter.import_against(w, could_draw_w) for w in (-math.inf, math.inf))
        # A mean over several steps needs each of them, and not only its side of the limit.
        is_unfit = (one.offer.settle_s or one.is_best_effort) and (high_w or 0) - (low_w or 0) > self.tolerance_w
        if one.increase_w:
            least_w = float(one.least_w[step][0]) - self.tolerance_w
            import_w = meter.import_against(least_w, could_draw_w)
            if counted_w < least_w < (import_w or 0):
                return None, "meters_disagree"
            return None if is_unfit and (import_w or 0) <= least_w else import_w, meter.doubt()
        most_w = float(one.cap_w[step][0]) + self.tolerance_w
        import_w = meter.import_against(most_w, could_draw_w)
        if counted_w <= most_w < (import_w or 0):
            return None, "meters_disagree"
        import_w = None if is_unfit and (import_w or 0) > most_w else import_w
        if idleness.is_off or (idleness.is_in_doubt(one.span[0]) and any(one.reduction_w)):
            return import_w, "heat_pump_idle"
        return import_w, self._doubt(metered, max(most_w, (import_w or 0) + self.tolerance_w))

    def _judged(self, commitment: Commitment, now: int, metered: Metered, cause: str) -> Commitment:
        pump, step_s = self.control.settings.pump, commitment.offer.step_s
        could_draw_w = pump.rated_w + (_UNTOLD_HEATER_W if pump.backup_w is None else pump.backup_w)
        if not self.timekeeper.is_trusted or now <= commitment.offer.start:
            return commitment
        if commitment.offer.at_grid:
            import_w = self.meter.site_import_w() if self.meter.end - self.meter.start == step_s else None
            cause = "site_missed_its_limit" if cause == _EXCEEDED else cause
            return commitment.metered(self.meter.start, import_w, self.tolerance_w, cause)
        if self.meter.end - self.meter.start == step_s:
            import_w, doubt = self._shown_w(commitment, metered, could_draw_w)
            commitment = commitment.because_of(doubt) if doubt else commitment
            if commitment.increase_w and cause == _EXCEEDED:
                cause = "heat_pump_drew_too_little"
            commitment = commitment.metered(self.meter.start, import_w, self.tolerance_w, cause)
        for start, cap_w in commitment.unmetered_steps(now):
            if (counted_w := self.counter.most_w(start, start + step_s, could_draw_w)) <= cap_w + self.tolerance_w:
                commitment = commitment.metered(start, counted_w, self.tolerance_w, None)
        return commitment


def _history_row(control: Control, time: int, metered: Metered, is_reached: bool) -> dict[str, float | None]:
    """Of the step that is ending. It has `planned_w` if its baseline was published, and no limit held."""
    steps, published = control.settings.options.plan_steps, control.ledger.published(time)
    caps = control.ledger.caps(time, control.step_s, steps, time)
    began, outlook, plan = control.snapshot, control.outlook, control.plan
    command = control.state.decision.command
    shift_k = control.settings.pump.shift_in(command)
    row = {
        "room_c": began.room_c,
        "heat_pump_w": metered.heat_pump_w,
        "heating_w": metered.heating_w,
        "import_w": metered.site_import_w if control.settings.meters_at_grid else metered.import_w,
        "grid_w": metered.grid_w,
        "battery_percent": began.battery_percent,
        "battery_setpoint_w": control.state.decision.battery_w,
        "cooling": control.settings.cools,
        "metered_share": metered.share,
        "baseline_w": caps.baseline_w[0] if caps.baseline_w[0] >= 0 else plan and plan.baseline_w[0],
        "cap_w": caps.metered_w[0],
        "pv_w": began.pv_w,
        "household_w": began.household_w,
        "battery_w": metered.battery_w if control.settings.battery else began.battery_w,
        "outdoor_sensed_c": began.outdoor_c,
        "solar_sensed_w_m2": began.solar_w_m2,
        "tank_c": began.tank_c,
        "hot_water_w": metered.hot_water_w,
        "backup_w": metered.backup_w,
        "setpoint_c": control.band_at(time)[1],
        "probe": control.probe or None,
        "shift_k": None if command.power_w is not None or not is_reached else shift_k,
        "most_w": command.most_w,
        "tank_offset_k": command.tank_offset_k or (shift_k if command.offset_k is None else 0),
        "thermostat_c": began.thermostat_c,
        "steered": control.state.decision.intent != "leave",
    }
    if math.isfinite(caps.metered_w[0]):
        row["baseline_w"] = baseline_sold_w(control.ledger.commitments.values(), time, control.step_s, 1)[0]
    elif published:
        is_limited = any(limit.start < time + control.step_s and time < limit.until for limit in control.limits)
        is_limited |= any(one.span[0] <= time < one.span[1] for one in control.ledger.commitments.values())
        row |= {"baseline_w": published[0], "planned_w": None if is_limited else published[1]}
    if outlook:
        row |= {"price_per_kwh": outlook.price_per_kwh[0], "export_per_kwh": outlook.export_per_kwh[0]}
        if outlook.weather_guessed[0] < 1:
            row |= {"forecast_outdoor_c": outlook.outdoor_c[0], "forecast_solar_w_m2": outlook.solar_w_m2[0]}
        row["forecast_pv_w"] = outlook.pv_w[0] if outlook.pv_guessed[0] < 1 else None
    return row
