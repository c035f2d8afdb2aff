"""From the equipment's readings to the controller's snapshot and the history's row."""

from edged.control.metering import Metered, Sample
from edged.control.observations import Snapshot
from edged.devices.equipment import Equipment
from edged.runtime.site import Site


def snapshot(equipment: Equipment, time: int, last_step: Metered) -> Snapshot:
    """A site with no inverter has no PV, and one with no meter is taken to have no other load."""
    pv_w = equipment.get("pv_w") if "pv_w" in equipment.signals else 0.0
    household_w: float | None = 0.0
    if "grid_w" in equipment.signals:
        grid_w, heat_pump_w = equipment.get("grid_w"), equipment.get("heat_pump_w")
        household_w = None if grid_w is None or heat_pump_w is None else grid_w + (pv_w or 0.0) - heat_pump_w
    weather = equipment.get("outdoor_c"), equipment.get("solar_w_m2")
    return Snapshot(
        time, equipment.get("room_c"), *weather, pv_w, household_w, last_step.heat_pump_w, last_step.heating_w
    )


def sample(equipment: Equipment, now: Snapshot) -> Sample | None:
    heat_pump_w = equipment.get("heat_pump_w")
    if heat_pump_w is None:
        return None
    spare_pv_w = None if now.pv_w is None or now.household_w is None else now.spare_pv_w
    return Sample(
        heat_pump_w, spare_pv_w, next((duty for duty in ("hot_water", "defrost") if equipment.get(duty)), None)
    )


def history_row(site: Site, metered: Metered) -> dict[str, float | None]:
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
