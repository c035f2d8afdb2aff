"""Meter each step, for the history and for every commitment."""

from collections.abc import Callable
from dataclasses import dataclass

from edged.control.promises import Caps, Metered, Sample, StepMeter
from edged.market.desk import Desk
from edged.runtime.control import Control
from edged.runtime.storage.store import Store
from edged.runtime.timing.timekeeping import Timekeeper


@dataclass
class Recorder:
    control: Control
    desk: Desk
    store: Store
    timekeeper: Timekeeper
    poll_gap_s: float
    tolerance_w: float
    meter: StepMeter = StepMeter(-1, -1, 0)

    def add(self, sample: Sample | None) -> None:
        self.meter = self.meter.with_sample(self.control.clock.now(), sample)

    def next_step(self, start: int, sample: Sample | None, trouble: Callable[[], str | None]) -> Metered:
        """Close the step that has ended, and open this one. Gives what was metered in the step just before it."""
        control, ended, metered = self.control, self.meter.start, self.meter.result()
        caps = control.ledger.caps(ended, control.step_s, 1, ended)
        if ended >= 0 and not self.timekeeper.is_behind:
            self.store.add_step(ended, _history_row(control, caps, metered))
        import_w = metered.import_against(caps.promised_w[0] + self.tolerance_w) if self.timekeeper.is_trusted else None
        cause = "safety_floor" if control.state.decision.floor_at_stake else metered.other_duty
        cause = cause or trouble() or "heat_pump_exceeded_its_limit"
        self.desk.update(lambda one: one.metered(ended, import_w, self.tolerance_w, cause), self.timekeeper.believed)
        self.meter = StepMeter(start, start + control.step_s, 2.5 * self.poll_gap_s)
        self.add(sample)
        return metered if ended == start - control.step_s else Metered()


def _history_row(control: Control, caps: Caps, metered: Metered) -> dict[str, float | None]:
    """Of the step that is ending."""
    began, outlook, plan = control.state.snapshot, control.state.outlook, control.plan
    row = {
        "room_c": began.room_c,
        "heat_pump_w": metered.heat_pump_w,
        "heating_w": metered.heating_w,
        "import_w": metered.import_w,
        "baseline_w": caps.baseline_w[0] if caps.baseline_w[0] >= 0 else plan and plan.baseline_w[0],
        "cap_w": caps.promised_w[0],
        "pv_w": began.pv_w,
        "household_w": began.household_w,
        "outdoor_sensed_c": began.outdoor_c,
        "solar_sensed_w_m2": began.solar_w_m2,
        "tank_c": began.tank_c,
        "hot_water_w": metered.hot_water_w,
        "backup_w": metered.backup_w,
        "probe": control.state.watch.probe.sign or None,
    }
    if outlook:
        row["price_per_kwh"] = outlook.price_per_kwh[0]
        if outlook.weather_guessed[0] < 1:
            row |= {"forecast_outdoor_c": outlook.outdoor_c[0], "forecast_solar_w_m2": outlook.solar_w_m2[0]}
        row["forecast_pv_w"] = outlook.pv_w[0] if outlook.pv_guessed[0] < 1 else None
    return row
