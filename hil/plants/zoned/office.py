"""EnergyPlus's small office of five zones, in Denver. Each has a heat pump with a backup coil.

The coils burn gas. Their heat is put on the meter as if they were electric, so that calling them is not free.
"""

import queue
import re
import tempfile
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import Array, InputError
from hil.plants.zoned import STEP_S, Read

_MODEL = "data/model/ASHRAE901_OfficeSmall_STD2019_Denver.idf"
_WEATHER = "data/weather/USA_CO_Denver-Aurora-Buckley.AFB.724695_TMY3.epw"
_METERS = {"Heating:Electricity": 1.0, "Fans:Electricity": 1.0, "Heating:NaturalGas": 0.8}
_NEW_YEAR = datetime(2023, 1, 1, tzinfo=UTC)  # The building's local time passes for UTC.
_WEATHER_RUN = 3


def _edited(model: str, first: datetime, last: datetime) -> str:
    """With no holidays and no summer time, as the schedule that is written to it has none."""
    model = re.sub(r"(?m)^\s*(RunPeriod[\w:]*|Timestep|ConvergenceLimits|Output:[\w:]+),[^;]*;", "", model)
    period = f"RunPeriod,run,{first.month},{first.day},{first.year},{last.month},{last.day},{last.year},,No,No,No;"
    meters = "".join(f"Output:Meter,{name},RunPeriod;" for name in _METERS)
    return f"{model}\nTimestep,{3600 // STEP_S};ConvergenceLimits,{STEP_S // 60},5;{period}{meters}\n"


class Office:
    """EnergyPlus owns its loop, so it runs in a thread that waits for each step's set points."""

    names = ("Core_ZN", *(f"Perimeter_ZN_{number}" for number in range(1, 5)))
    rated_w = 16_000.0

    def __init__(self, first_day: int, days: int) -> None:
        try:
            import pyenergyplus.api
        except ImportError:
            raise InputError("the office needs EnergyPlus: in the checkout, run pip install '.[office]'") from None
        folder, first = Path(pyenergyplus.api.__file__).parent, _NEW_YEAR + timedelta(first_day)
        self.start, self._work = int(first.timestamp()), tempfile.TemporaryDirectory()
        self.weather = np.loadtxt(folder / _WEATHER, delimiter=",", skiprows=8, usecols=(6, 13))[24 * first_day :].T
        model = Path(self._work.name) / "office.idf"
        model.write_text(_edited((folder / _MODEL).read_text("latin-1"), first, first + timedelta(days)), "latin-1")
        self._api = api = pyenergyplus.api.EnergyPlusAPI()
        self._state = state = api.state_manager.new_state()
        self._setpoints, self._reads = queue.Queue[Array | None](), queue.Queue[Read | None]()
        api.runtime.set_console_output_status(state, False)
        for name in self.names:
            api.exchange.request_variable(state, "Zone Mean Air Temperature", name)
        api.exchange.request_variable(state, "Site Outdoor Air Drybulb Temperature", "Environment")
        api.runtime.callback_begin_zone_timestep_after_init_heat_balance(state, self._before_a_step)
        api.runtime.callback_end_zone_timestep_after_zone_reporting(state, self._after_a_step)
        arguments = ["-w", str(folder / _WEATHER), "-d", self._work.name, str(model)]
        self._thread = threading.Thread(target=self._run, args=[arguments], daemon=True)
        self._thread.start()

    def _run(self, arguments: list[str]) -> None:
        self._api.runtime.run_energyplus(self._state, arguments)
        self._reads.put(None)

    def _is_live(self, state: Any) -> bool:
        exchange = self._api.exchange
        return bool(exchange.kind_of_sim(state) == _WEATHER_RUN and not exchange.warmup_flag(state))

    def _before_a_step(self, state: Any) -> None:
        exchange = self._api.exchange
        if not self._is_live(state):
            return
        if (setpoints_c := self._setpoints.get()) is None:
            self._setpoints.put(None)
            self._api.runtime.stop_simulation(state)
            return
        for name, setpoint_c in zip(self.names, setpoints_c.tolist(), strict=True):
            dial = exchange.get_actuator_handle(state, "Zone Temperature Control", "Heating Setpoint", name)
            exchange.set_actuator_value(state, dial, setpoint_c)

    def _after_a_step(self, state: Any) -> None:
        exchange = self._api.exchange

        def value(variable: str, of: str) -> float:
            return float(exchange.get_variable_value(state, exchange.get_variable_handle(state, variable, of)))

        if self._is_live(state):
            joules = sum(
                share * exchange.get_meter_value(state, exchange.get_meter_handle(state, name))
                for name, share in _METERS.items()
            )
            zones_c = np.array([value("Zone Mean Air Temperature", name) for name in self.names])
            self._reads.put(
                Read(zones_c, value("Site Outdoor Air Drybulb Temperature", "Environment"), joules / STEP_S)
            )

    def advance(self, setpoints_c: Array) -> Read:
        self._setpoints.put(setpoints_c)
        if (read := self._reads.get()) is None:
            raise InputError(f"EnergyPlus failed: {(Path(self._work.name) / 'eplusout.err').read_text()[-400:]}")
        return read

    def close(self) -> None:
        self._setpoints.put(None)
        self._thread.join()
        self._api.state_manager.delete_state(self._state)
        self._work.cleanup()
