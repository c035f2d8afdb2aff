"""Meter each step, for the history and for every commitment."""

from edged.control.promises.metering import Metered, StepMeter
from edged.runtime import health, sensing
from edged.runtime.site import Site


class Recorder:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.meter = StepMeter(-1, site.step_s, 0)

    def sample(self) -> None:
        self.meter.add(self._site.clock.now(), sensing.sample(self._site.equipment))

    def next_step(self, start: int) -> Metered:
        """Close the step that has ended, and open this one. Gives what was metered in the step just before it."""
        site, ended = self._site, self.meter
        metered = ended.result()
        if ended.start >= 0 and not site.timekeeper.is_behind:
            site.store.add_step(ended.start, _history_row(site, metered))
        self._hold_against_commitments(ended.start, metered)
        self.meter = StepMeter(start, site.step_s, 2.5 * site.config.poll_s)
        self.sample()
        return metered if ended.start == start - site.step_s else Metered()

    def _hold_against_commitments(self, start: int, metered: Metered) -> None:
        site, tolerance_w = self._site, self._site.config.site.tolerance_w
        import_w = metered.import_w if site.timekeeper.is_trusted else None
        cap_w = site.ledger.caps(start, site.step_s, 1, start).promised_w[0]
        if metered.import_is_upper_bound and import_w is not None and import_w > cap_w + tolerance_w:
            import_w = None  # With the PV unread, it may or may not have been kept.
        cause = "safety_floor" if site.present.decision.floor_at_stake else metered.other_duty
        cause = cause or health.offers_stopped(site) or "heat_pump_exceeded_its_limit"
        site.desk.update(lambda one: one.metered(start, import_w, tolerance_w, cause), site.timekeeper.believed)


def _history_row(site: Site, metered: Metered) -> dict[str, float | None]:
    """Of the step that is ending."""
    began, outlook = site.present.snapshot, site.present.outlook
    plan = site.controller.current_plan(began.time)
    caps = site.ledger.caps(began.time, site.step_s, 1, began.time)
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
    }
    if outlook:
        row["price_per_kwh"] = outlook.price_per_kwh[0]
        if outlook.weather_guessed[0] < 1:
            row |= {"forecast_outdoor_c": outlook.outdoor_c[0], "forecast_solar_w_m2": outlook.solar_w_m2[0]}
        row["forecast_pv_w"] = outlook.pv_w[0] if outlook.pv_guessed[0] < 1 else None
    return row
