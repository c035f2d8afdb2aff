"""The pump and the sensors that a plant is fitted with."""

from collections.abc import Callable

from hil.field.battery import Cells, DrawnCells
from hil.field.home_pump.controller import HomePump
from hil.field.ochre_pump import OchrePump
from hil.field.pump import HeatPump, Pump
from hil.plants.ochre.home import OchreCells, OchreHome
from hil.plants.plant import Plant, Reading, WaterHome
from hil.trial import Trial

_HOMES_STEP_K = 0.1


def pump_for(trial: Trial, plant: Plant, start: float) -> Pump:
    if isinstance(plant, OchreHome):
        return OchrePump(plant)
    if isinstance(plant, WaterHome):
        by_room = trial.heater_call == "room" if trial.heater_call else trial.own_control == "thermostat"
        return HomePump(
            plant, "cooler" if trial.cools else trial.own_control or "curve", by_room, start, trial.offset_gain
        )
    return HeatPump(plant, quirks=trial.pump != "generic")


def cells_for(trial: Trial, plant: Plant) -> Cells:
    return OchreCells(plant) if isinstance(plant, OchreHome) else DrawnCells(trial.seed or 0)


def sensed(trial: Trial, truth: Reading, noise: Callable[[float], float]) -> Reading:
    """What the sensors make of the plant's true state. `noise` gives an error with that spread."""
    room_c, outdoor_c = truth.room_c + noise(0.05), truth.outdoor_c + noise(0.2)
    step_k = _HOMES_STEP_K * (truth.tank_c is not None) if trial.room_step_k is None else trial.room_step_k
    if step_k:
        room_c = round(room_c / step_k) * step_k
    tank_c = None if truth.tank_c is None else round(truth.tank_c, 1)
    return Reading(room_c, outdoor_c, truth.solar_w_m2 * (1 + noise(0.05)), truth.water_c, tank_c)
