"""The pump that goes with a plant."""

from hil.field.home_pump.controller import HomePump
from hil.field.ochre_pump import OchrePump
from hil.field.pump import HeatPump, Pump
from hil.plants.ochre.home import OchreHome
from hil.plants.plant import Plant, WaterHome
from hil.trial import Trial


def pump_for(trial: Trial, plant: Plant, start: float) -> Pump:
    if isinstance(plant, OchreHome):
        return OchrePump(plant)
    if isinstance(plant, WaterHome):
        return HomePump(plant, trial.own_control or "curve", trial.pump == "generic", start)
    return HeatPump(plant, quirks=trial.pump != "generic")
