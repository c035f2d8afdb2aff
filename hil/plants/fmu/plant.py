"""An FMU and its map, as a plant."""

import contextlib
import math
import tempfile
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from edged.base import InputError, faults_in, iso
from hil.plants.fmu.archive import unpack
from hil.plants.fmu.instance import Instance
from hil.plants.fmu.mapfile import FmuMap, Link, divides_a_step
from hil.plants.fmu.variables import Port, Variables
from hil.plants.plant import Reading, Weather, second_of_year
from hil.trial import STEP_S

_FIXED_STEP_S = 60.0
_WEATHER = ("outdoor_c", "solar_w_m2")
_PLAUSIBLE = {"room_c": (-10, 45), "outdoor_c": (-60, 55), "solar_w_m2": (-20, 2000), "water_c": (-10, 95)}


def _fmu_time(zero: str | datetime, start: float) -> float:
    if not isinstance(zero, datetime):
        return second_of_year(start) if zero == "new_year" else 0.0
    if start < zero.timestamp():
        raise InputError(
            f"time_zero: the FMU is needed from {iso(start)}, before its time begins; "
            "give a later --start, with 11 days before it for the history"
        )
    return start - zero.timestamp()


def _fixed_step_s(description: Any) -> float | None:
    if description.coSimulation.canHandleVariableCommunicationStepSize:
        return None
    seconds = float(getattr(description.defaultExperiment, "stepSize", None) or _FIXED_STEP_S)
    if not divides_a_step(seconds):
        raise InputError(
            f"step_s: the FMU cannot vary its step, and its own of {seconds:g} s does not divide the harness's "
            f"{STEP_S} s; set step_s to one that does, or export the FMU with such a step"
        )
    return seconds


def _ports(variables: Variables, table: str, links: dict[str, Link | None]) -> dict[str, Port]:
    ports = {}
    for name, link in links.items():
        if link:
            with faults_in(f"{table}.{name}"):
                ports[name] = variables.port(name, link, written=table == "write")
    return ports


class FmuPlant:
    def __init__(
        self,
        name: str,
        fmu_map: FmuMap,
        weather: Weather,
        start: float,
        prepare: Callable[[Path], object] | None = None,
    ) -> None:
        """`name` heads its errors. `prepare` may change the unpacked copy before it is loaded."""
        self.rated_w, self.curve_slope = fmu_map.rated_power_w, fmu_map.curve_slope
        self._name, self._weather, self._time = name, weather, start
        self._owed_s = self._owed_j = 0.0
        with contextlib.ExitStack() as stack:
            with faults_in(name):
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edged-fmu-")))
                with faults_in(fmu_map.fmu):
                    description = unpack(fmu_map.fmu, folder)
                if prepare:
                    prepare(folder)
                self._open(fmu_map, folder, description, stack)
            self._check_first_reading(fmu_map)
            self._resources = stack.pop_all()

    def _open(self, fmu_map: FmuMap, folder: Path, description: Any, stack: contextlib.ExitStack) -> None:
        variables, settings = Variables(description, self.rated_w), []
        read, write = _ports(variables, "read", dict(fmu_map.read)), _ports(variables, "write", dict(fmu_map.write))
        for name, value in fmu_map.parameters.items():
            with faults_in(f"parameters.{name}"):
                settings.append(variables.setting(name, value))
        inputs = [port.reference for port in write.values()]
        if len(set(inputs)) < len(inputs):
            raise InputError("write: two keys name the same variable; give each its own input")
        self._heard = [(name, read[name]) for name in fmu_map.heard]
        self._hears_weather = fmu_map.heard.keys() >= set(_WEATHER)
        self._command = write.pop("power_w")
        self._fed = [(slot, _WEATHER.index(name), port) for slot, (name, port) in enumerate(write.items(), start=1)]
        self._step_s, time = fmu_map.step_s or _fixed_step_s(description), _fmu_time(fmu_map.time_zero, self._time)
        with faults_in(fmu_map.fmu):
            self._fmu = Instance(folder, description, inputs, [port.reference for _, port in self._heard])
        stack.callback(self._fmu.close)
        self._feed(self._time)
        self._fmu.start(time, settings)

    def _check_first_reading(self, fmu_map: FmuMap) -> None:
        for name, value in self._values().items():
            low, high = _PLAUSIBLE[name]
            if not low <= value <= high:
                unit, others = ("°C", "C, K or F") if name.endswith("_c") else ("W/m²", "W/m2 or kW/m2")
                variable = fmu_map.heard[name].variable
                raise InputError(
                    f"{self._name}: read.{name}: {variable!r} starts at {value:.5g} {unit}, which cannot be; give its "
                    f'unit as {{ variable = "{variable}", unit = "..." }} with {others}, '
                    "or set its start value in [parameters]"
                )

    def _values(self) -> dict[str, float]:
        with faults_in(self._name):
            raw = self._fmu.outputs()
        return {name: value * port.scale + port.offset for (name, port), value in zip(self._heard, raw, strict=True)}

    def read(self) -> Reading:
        values = self._values()
        if not math.isfinite(sum(values.values())):
            lost = next(name for name, value in values.items() if not abs(value) < 1e300)
            raise InputError(
                f"{self._name}: read.{lost}: the FMU gave {values[lost]} at its time {self._fmu.time:.10g} s"
            )
        if not self._hears_weather:
            values = dict(zip(_WEATHER, self._weather(self._time), strict=True)) | values
        room_c, outdoor_c, water_c = values["room_c"], values["outdoor_c"], values.get("water_c")
        if water_c is None:
            # The water that, by the heating curve, holds the room where it is. The pump's own control
            # then settles with the room at its set point, whatever the size of the house or the pump.
            water_c = room_c + self.curve_slope * max(room_c - outdoor_c, 0.0)
        return Reading(room_c, outdoor_c, max(values["solar_w_m2"], 0.0), water_c)

    def _feed(self, time: float) -> None:
        if self._fed:
            weather = self._weather(time)
            for slot, index, port in self._fed:
                self._fmu.inputs[slot] = (weather[index] - port.offset) / port.scale

    def _advance(self, power_w: float, seconds: float) -> None:
        self._fmu.inputs[0] = power_w / self._command.scale
        self._feed(self._time + seconds / 2)
        try:
            self._fmu.step(seconds)
        except InputError as error:
            raise InputError(f"{self._name}: on {iso(self._time)} {error}") from None
        self._time += seconds

    def step(self, power_w: float, seconds: float) -> None:
        power_w, fixed_s = min(max(power_w, 0.0), self.rated_w), self._step_s
        if fixed_s is None:
            if seconds > 0:
                self._advance(power_w, seconds)
            return
        # Time short of a whole step waits for the next call, and so does its energy.
        while self._owed_s + seconds >= fixed_s * (1 - 1e-6):
            rest_s = fixed_s - self._owed_s
            self._advance(min((self._owed_j + power_w * rest_s) / fixed_s, self.rated_w), fixed_s)
            seconds, self._owed_s, self._owed_j = max(seconds - rest_s, 0.0), 0.0, 0.0
        self._owed_s, self._owed_j = self._owed_s + seconds, self._owed_j + power_w * seconds

    def close(self) -> None:
        self._resources.close()
