"""A plant with its pump and its sensors. It obeys a command, and nothing else."""

import numpy as np

from edged.control.pump import Command
from hil.field.battery import HomeBattery
from hil.field.conditions import Conditions
from hil.field.fitting import cells_for, pump_for, sensed
from hil.field.pump import Draw
from hil.field.tally import Tally
from hil.plants.choice import make_plant
from hil.plants.plant import Home
from hil.trial import STEP_S, Trial


class Premises:
    def __init__(self, trial: Trial, conditions: Conditions, time: float) -> None:
        self.trial, self.conditions, self.time = trial, conditions, time
        self.plant = make_plant(trial, conditions.season, (conditions.outdoor_c, conditions.solar_w_m2))
        self.pump = pump_for(trial, self.plant, conditions.season)
        self.is_home = isinstance(self.plant, Home)
        self.draw, self._tally = Draw(), Tally()
        self.battery = None if trial.battery == "none" else HomeBattery(cells_for(trial, self.plant))
        self._rng = np.random.default_rng([trial.seed or 0, 2])
        self._read_sensors()

    @property
    def spare_pv_w(self) -> float:
        return float(self.conditions.spare_pv_w[self.conditions.row(self.time)])

    @property
    def felt_c(self) -> float:
        return float(self.trial.felt_c(self.sensed.room_c))

    def site_w(self, draw: Draw) -> float:
        """At the site's meter, once the battery has answered that draw."""
        row = self.conditions.row(self.time)
        short_w = float(draw.power_w + self.conditions.household_w[row] - self.conditions.pv_w[row])
        if self.battery:
            self.battery.respond(short_w, self.time, self.trial.step_s)
        return short_w - (self.battery.given_w if self.battery else 0)

    def _noise(self, spread: float) -> float:
        return 0.0 if self.trial.seed is None else spread * self._rng.standard_normal()

    def _read_sensors(self) -> None:
        self.truth = self.plant.read()
        self.sensed = sensed(self.trial, self.truth, self._noise)
        if self.is_home:  # It has no sun sensor, so a controller has only the forecast to go by.
            forecast_w_m2 = self.conditions.forecast["solar_w_m2"][self.conditions.row(self.time)]
            self.sensed = self.sensed._replace(solar_w_m2=float(forecast_w_m2))

    def _live(self, command: Command, draw: Draw, seconds: float) -> None:
        self._tally.add(command, draw, self.spare_pv_w, self.pump.free_w(draw), seconds)
        if self.trial.pays_for_the_site:
            self._tally.add_site(self.site_w(draw), self.battery.given_w if self.battery else 0, seconds)
        if self.battery:
            self.battery.cells.run(self.battery.given_w, seconds)
        self.pump.advance(command, self.truth, self.time, draw, seconds * STEP_S / self.conditions.row_s)
        self.time += seconds

    def obey(self, command: Command) -> None:
        """For one step. `draw` is then what the pump drew in it."""
        self.draw = self.pump.draw(command, self.truth, self.time)
        self._live(command, self.draw, self.trial.step_s)
        self.pump.catch_up()
        self._read_sensors()

    def close_step(self, start: float) -> dict[str, float]:
        """What the plant did in the step that began then, and has just ended."""
        row, conditions = self.conditions.row(start), self.conditions
        step = self._tally.close(self.trial.step_s)
        return step | {
            "grid_w": step["site_import_w" if self.trial.battery == "commanded" else "grid_w"],
            "tank_c": np.nan if self.truth.tank_c is None else self.truth.tank_c,
            "room_end_c": self.truth.room_c,
            "price_per_kwh": float(conditions.price_per_kwh[row]),
            "export_per_kwh": conditions.export_per_kwh,
            "outdoor_c": self.truth.outdoor_c,
            "pv_w": float(conditions.pv_w[row]),
            "is_peak": float(conditions.is_peak[row]),
        }
