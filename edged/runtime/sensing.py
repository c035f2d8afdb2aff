"""From the equipment's readings to the controller's snapshot and the meter's sample."""

from edged.control.outlook.observations import Snapshot
from edged.control.promises.metering import Metered, Sample
from edged.devices.equipment import Equipment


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


def sample(equipment: Equipment) -> Sample | None:
    heat_pump_w, now = equipment.get("heat_pump_w"), snapshot(equipment, 0, Metered())
    if heat_pump_w is None:
        return None
    spare_pv_w = None if now.pv_w is None or now.household_w is None else now.spare_pv_w
    return Sample(
        heat_pump_w, spare_pv_w, next((duty for duty in ("hot_water", "defrost") if equipment.get(duty)), None)
    )
