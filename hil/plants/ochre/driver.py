"""OCHRE's house behind two pipes. OCHRE's own interpreter runs this file, so it imports nothing of the harness.

Each line in is a JSON list: a call's name, then its arguments. Each line out is its result, or `{"error": ...}`.
OCHRE's controls say what they want, the harness says what they get, and OCHRE works out the heat of that.
"""

import json
import os
import sys
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

_STEP = timedelta(minutes=5)
_NEW_YEAR = datetime.fromisoformat("2018-01-01")  # Its files have no 29 February.
_YEAR, _WARM_UP = timedelta(days=365), timedelta(days=1)
_WITHIN_W, _MOST_TRIES = 1.0, 8


def _heat_for(power_w: float, power_of: Callable[[float], float], most_heat_w: float, most_w: float) -> float:
    """The secant method, on a curve that starts at zero and is nearly straight."""
    last, heat_w = (0.0, 0.0), most_heat_w * min(power_w / most_w, 1) if power_w > 0 and most_w > 0 else 0.0
    for _ in range(_MOST_TRIES if 0 < heat_w < most_heat_w else 0):
        drawn_w = power_of(heat_w)
        if abs(drawn_w - power_w) <= _WITHIN_W or drawn_w == last[1]:
            break
        slope = (heat_w - last[0]) / (drawn_w - last[1])
        last, heat_w = (heat_w, drawn_w), min(max(heat_w + slope * (power_w - drawn_w), 0.0), most_heat_w)
    return heat_w


class Rooms:
    """The heat pump and its backup heater, or its cooling, under OCHRE's thermostat for five-minute steps."""

    def __init__(self, heater: Any) -> None:
        self._heater = heater

    def begin(self) -> None:
        self._eir, self._asked = self._heater.eir, dict[tuple[float, float], float]()
        self.most_w = self._trial({"Capacity": 1e6, "ER Capacity": 0})
        self._most_heat_w = self._heater.capacity_max

    def _trial(self, signal: dict[str, float]) -> float:
        """The watts under that signal. OCHRE carries the last efficiency over, so that is put back first."""
        heater = self._heater
        self._forget()
        heater.mode = heater.update_external_control(signal)
        heater.calculate_power_and_heat()
        return float(1000 * heater.electric_kw)

    def _forget(self) -> None:
        self._heater.eir, self._heater.ext_capacity, self._heater.er_ext_capacity = self._eir, None, None

    def wanted_w(self, setpoint_c: float) -> tuple[float, float]:
        """By the compressor and by the heater, each with its share of the fan."""
        total_w = self._trial({"Setpoint": setpoint_c})
        compressor_w = min(self.most_w, total_w) if "ER" in self._heater.mode else total_w
        self._asked[compressor_w, total_w - compressor_w] = setpoint_c
        return compressor_w, total_w - compressor_w

    def signal(self, compressor_w: float, heater_w: float) -> dict[str, float]:
        for (its_w, its_heater_w), setpoint_c in self._asked.items():
            if abs(its_w - compressor_w) + abs(its_heater_w - heater_w) < 1e-6:
                self._forget()
                return {"Setpoint": setpoint_c}

        def both(heat_w: float, backup_w: float) -> dict[str, float]:
            return {"Capacity": heat_w, "ER Capacity": backup_w}

        heat_w = _heat_for(compressor_w, lambda w: self._trial(both(w, 0)), self._most_heat_w, self.most_w)
        ample_w = 2 * getattr(self._heater, "er_capacity_rated", 0)
        backup_w = _heat_for(heater_w, lambda w: self._trial(both(heat_w, w)) - compressor_w, ample_w, ample_w)
        self._forget()
        return both(heat_w, backup_w)


class WaterHeater:
    """It keeps its on-off thermostat. OCHRE's choice at five-minute steps would trickle all day."""

    def __init__(self, heater: Any) -> None:
        self._heater, self._usual_c, self._mode = heater, heater.setpoint_temp, "Off"
        self._thermostat = heater.update_internal_control
        heater.update_internal_control = lambda: self._mode

    @property
    def sensor_c(self) -> float:
        """The blend of two layers that its thermostat goes by."""
        layers_c = self._heater.model.states
        return float(0.75 * layers_c[self._heater.t_upper_idx] + 0.25 * layers_c[self._heater.t_lower_idx])

    def _decide(self, raised_k: float) -> str:
        heater = self._heater
        heater.current_schedule["Water Heating Setpoint (C)"] = min(self._usual_c + raised_k, heater.max_temp)
        heater.use_ideal_capacity = False
        mode = self._thermostat() or heater.mode
        heater.use_ideal_capacity = True  # So that it can run for a part of the step.
        heater.update_cop_and_capacity(heater.current_schedule["Zone Wet Bulb Temperature (C)"])
        return str(mode)

    def _compressor_w(self) -> float:
        return float(self._heater.hp_capacity / self._heater.hp_cop + self._heater.fan_power)

    def wanted_w(self, raised_k: float) -> tuple[float, float]:
        """Its compressor's, if it may run and the tank needs heat; and its element's, if that is called instead."""
        mode, heater = self._decide(raised_k), self._heater
        compressor_w = self._compressor_w() * (mode != "Off" and not heater.er_only_mode)
        return compressor_w, heater.capacity_rated * (mode in ("Upper On", "Lower On"))

    def give(self, raised_k: float, compressor_w: float, element_w: float) -> None:
        mode, heater = self._decide(raised_k), self._heater
        self._mode = "Heat Pump On" if mode == "Off" and compressor_w + element_w > 0 else mode
        shares = dict.fromkeys(heater.modes, 0.0)
        shares["Heat Pump On"] = compressor_w / self._compressor_w()
        shares["Lower On" if mode == "Lower On" else "Upper On"] = element_w / heater.capacity_rated
        heater.duty_cycle_by_mode = shares


class House:
    def __init__(self, files: list[str], second_of_year: float, steps: int, seed: int, setpoint_c: float, cools: bool):
        """It has been left alone for the day before."""
        self._use, self._unused = ("HVAC Heating", "HVAC Cooling")[:: -1 if cools else 1]
        self._battery: Any = None
        self._files, self._seed, self._left = files, seed, _WARM_UP + (steps + 1) * _STEP
        start = (timedelta(seconds=second_of_year) - _WARM_UP) % _YEAR
        early = _STEP * (start == _YEAR - _STEP)  # A dwelling needs two steps.
        self._left += early
        self._build(_NEW_YEAR + start - early)
        self._begin()
        for _ in range((_WARM_UP + early) // _STEP):
            *rooms_w, compressor_w, element_w = self.wanted(setpoint_c, 0)
            self.step(0, rooms_w[0], rooms_w[1], compressor_w * (not element_w), element_w)

    def _build(self, start: datetime) -> None:
        from ochre import Dwelling

        hpxml, schedule, weather = self._files
        duration = max(min(self._left, _NEW_YEAR + _YEAR - start), 2 * _STEP)
        self._dwelling = dwelling = Dwelling(
            start_time=start, time_res=_STEP, duration=duration, seed=self._seed, verbosity=0, save_results=False,
            hpxml_file=hpxml, hpxml_schedule_file=schedule, weather_file=weather,
        )  # fmt: skip
        self._left -= duration
        dwelling.sub_simulators.remove(dwelling.get_equipment_by_end_use(self._unused))
        self._heaters = [dwelling.get_equipment_by_end_use(use) for use in (self._use, "Water Heating")]
        self._rooms, self._water = Rooms(self._heaters[0]), WaterHeater(self._heaters[1])

    def _into_the_new_year(self) -> None:
        """OCHRE cannot cross it. So a new dwelling takes over the old one's temperatures."""
        envelope, water_heater = self._dwelling.envelope, self._heaters[1]
        self._build(_NEW_YEAR)
        for old, new in ((envelope, self._dwelling.envelope), (water_heater.model, self._heaters[1].model)):
            new.states, new.outputs = old.states.copy(), old.outputs.copy()
        for name, zone in self._dwelling.envelope.zones.items():
            zone.temperature = envelope.zones[name].temperature
            for old, new in zip(envelope.zones[name].surfaces, zone.surfaces, strict=True):
                new.temperature = old.temperature
        self._heaters[1].mode = water_heater.mode

    def _begin(self) -> None:
        self._dwelling.update_inputs()
        self._rooms.begin()

    def state(self) -> list[float]:
        """The room, outdoors, the tank, the most that the rooms' compressor can draw now, and the last draw."""
        envelope, drawn_w = self._dwelling.envelope, 1000 * self._drawn_kw
        outdoor_c = envelope.current_schedule["Ambient Dry Bulb (C)"]
        return [envelope.indoor_zone.temperature, outdoor_c, self._water.sensor_c, self._rooms.most_w, drawn_w]

    def wanted(self, setpoint_c: float, tank_raised_k: float) -> list[float]:
        return [*self._rooms.wanted_w(setpoint_c), *self._water.wanted_w(tank_raised_k)]

    def step(self, tank_raised_k: float, rooms_w: float, heater_w: float, tank_w: float, element_w: float) -> None:
        self._water.give(tank_raised_k, tank_w, element_w)
        self._dwelling.update_model({self._use: self._rooms.signal(rooms_w, heater_w)})
        self._drawn_kw = sum(heater.electric_kw for heater in self._heaters)
        self._dwelling.update_results()
        if self._dwelling.current_time >= _NEW_YEAR + _YEAR:
            self._into_the_new_year()
        self._begin()

    def battery(self, given_w: float) -> list[float]:
        """It stands beside the house, so that the harness can work out the site's meter."""
        from ochre import Battery

        self._battery = self._battery or Battery(
            start_time=_NEW_YEAR, time_res=_STEP, duration=_YEAR, verbosity=0, save_results=False,
            capacity_kwh=10, capacity=5, soc_init=0.5, soc_min=0.05, soc_max=1, enable_degradation=False,
        )  # fmt: skip
        self._battery.update({"P Setpoint": -given_w / 1000})
        return [100 * float(self._battery.soc)]


def main() -> None:
    replies = os.fdopen(os.dup(1), "w")
    sys.stdout = Path(os.devnull).open("w")  # noqa: SIM115 - OCHRE prints as long as it runs.
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        try:
            if name == "open":
                house = House(*arguments)
            elif name == "step":
                house.step(*arguments)
            asked = getattr(house, name)(*arguments) if name in ("wanted", "battery") else house.state()
            reply: object = [float(x) for x in asked]
        except Exception as error:  # Whatever OCHRE raises, the harness has to name it.
            reply = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(reply), file=replies, flush=True)


if __name__ == "__main__":
    main()
