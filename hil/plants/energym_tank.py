"""Energym's Swiss house with a buffer tank and a hot-water tank, as a home.

The FMU has no backup heater, no frost and nobody who taps water. So the heater's heat goes in through the
FMU's condenser, a defrost gives no heat, and the taps are those of the built-in homes.
"""

import contextlib
import tempfile
from pathlib import Path

from edged.base import HOUR_S, InputError, faults_in, iso
from hil.plants import energym
from hil.plants.fmu.archive import unpack
from hil.plants.fmu.instance import Instance
from hil.plants.fmu.variables import Variables
from hil.plants.home.occupants import doing
from hil.plants.home.tank import MAINS_C, TAP_C
from hil.plants.plant import Reading, Weather, second_of_year
from hil.trial import SETPOINT_C

NAME = "energym:tank"
_FAMILY, _FMU = "swiss_house", "HP_u_Tank_u_DHW_u_RSla_1RC_Sun"
_ZERO_C = 273.15
_INPUTS = ("uHP", "uRSla", "uValveDHW", "uFlowDHW")
_TEMPERATURES = {
    "room": "temRoo.T",
    "outdoor": "TOut.T",
    "flow": "tanSH.vol[4].T",  # Where the floor's water leaves the buffer.
    "return": "sla.vol[1].T",
    "tap": "tanDHW.vol[1].T",
    "above_sensor": "tanDHW.vol[2].T",
    "below_sensor": "tanDHW.vol[3].T",
}
_OUTPUTS = (*_TEMPERATURES.values(), "sunRad1.y", "heaPum.COP")
# With the FMU's own 1 kW and 1 m³, hot water takes so long that the rooms go cold in a frost.
_TANK_M3 = 0.3
_FLOOR_KG_S = 0.2
# `uHP` is also the condenser's flow. At the FMU's own 1 kg/s its circulator gives the water 800 W that nobody meters.
_CONDENSER_KG_S = 0.2
_LOSS_W_PER_K, _USUAL_SUN_W = 100.0, 200.0
_FLOOR_W_PER_K = 700.0  # From the flow to the room.
_WATER_J_PER_KG_K = 4184
_FIRST_TANK_C = 48.0
_COP_FOLLOWS_S = 60
_MOST_OWED_J, _MADE_UP_IN_S = 36_000, 900


class EnergymTank:
    rated_w, backup_w, least_w = 1500.0, 3000.0, 300.0
    usual_cop = 3.5
    highest_flow_c, room_influence, curve_slope = 45.0, 1.5, 0.0

    def __init__(self, checkout: Path | None, weather: str, weather_at: Weather, start: float, seed: int) -> None:
        archive, climate = energym.fmu_file(checkout, _FAMILY, _FMU), energym.weather_file(checkout, weather, _FAMILY)
        self._time, self._seed, self._owed_j = start, seed, 0.0
        self.usual_outdoor_c = sum(weather_at(start + hour * HOUR_S)[0] for hour in range(24)) / 24
        flow_c = self.curve_c(SETPOINT_C, self.usual_outdoor_c)
        first_c = {"vol": SETPOINT_C, "sla": SETPOINT_C, "tanSH": flow_c, "tanDHW": _FIRST_TANK_C}
        with contextlib.ExitStack() as stack, faults_in(NAME):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="edged-fmu-")))
            description = unpack(archive, folder)
            energym.put_weather(climate, folder)
            variables = Variables(description, self.rated_w)
            inputs, outputs = ([variables.reference(name) for name in names] for names in (_INPUTS, _OUTPUTS))
            self._fmu = Instance(folder, description, inputs, outputs)
            stack.callback(self._fmu.close)
            self._fmu.inputs[:] = [0.0, _FLOOR_KG_S, 0.0, 0.0]
            sizes = {"P_nominal": self.rated_w, "gaiHP.k": 1 / _CONDENSER_KG_S, "DHW_tank_vol_m3": _TANK_M3}
            parameters = sizes | {f"{part}.T_start": _ZERO_C + value for part, value in first_c.items()}
            self._fmu.start(second_of_year(start), [variables.setting(*pair) for pair in parameters.items()])
            self._listen()
            self._resources = stack.pop_all()

    def _listen(self) -> None:
        *kelvins, self._solar_w_m2, self._cop = self._fmu.outputs()
        self._c = {name: kelvin - _ZERO_C for name, kelvin in zip(_TEMPERATURES, kelvins, strict=True)}
        self.flow_c = self._c["flow"]

    def curve_c(self, room_c: float, outdoor_c: float) -> float:
        return room_c + max(_LOSS_W_PER_K * (room_c - outdoor_c) - _USUAL_SUN_W, 0) / _FLOOR_W_PER_K

    def read(self) -> Reading:
        c = self._c
        tank_c = (c["above_sensor"] + c["below_sensor"]) / 2
        return Reading(c["room"], c["outdoor"], max(self._solar_w_m2, 0.0), c["return"], tank_c)

    def step(self, power_w: float, seconds: float) -> None:
        self._advance(power_w, False, 0.0, seconds)

    def run(self, compressor_w: float, heater_w: float, duty: str, seconds: float) -> None:
        """Taps mix the tank's water down to `TAP_C`."""
        tapped_w = doing(self._seed, self._time + seconds / 2).tapped_w
        tapped_kg_s = tapped_w / _WATER_J_PER_KG_K / (max(self._c["tap"], TAP_C) - MAINS_C)
        compressor_w *= duty != "defrost"
        to_tank = duty == "hot_water"
        if heater_w and to_tank != bool(self._fmu.inputs[2]) and seconds > _COP_FOLLOWS_S:  # The COP is about to jump.
            self._advance(compressor_w + heater_w / self._cop, to_tank, tapped_kg_s, _COP_FOLLOWS_S)
            seconds -= _COP_FOLLOWS_S
        self._advance(compressor_w + heater_w / self._cop, to_tank, tapped_kg_s, seconds)

    def _advance(self, power_w: float, to_tank: bool, tapped_kg_s: float, seconds: float) -> None:
        """Each change of an input restarts the FMU's solver, which is slow. So small changes wait, and are made up."""
        if seconds <= 0:
            return
        kg_s, *held = self._fmu.inputs
        others, given_w = [_FLOOR_KG_S, float(to_tank), tapped_kg_s], kg_s / _CONDENSER_KG_S * self.rated_w
        if others != held or not power_w or abs(self._owed_j + (power_w - given_w) * seconds) > _MOST_OWED_J:
            given_w = max(power_w + self._owed_j / _MADE_UP_IN_S, 0.0) * (power_w > 0)
            self._fmu.inputs[:] = [_CONDENSER_KG_S * given_w / self.rated_w, *others]
        self._owed_j += (power_w - given_w) * seconds
        try:
            self._fmu.step(seconds)
            self._listen()
        except InputError as error:
            raise InputError(f"{NAME}: on {iso(self._time)} {error}") from None
        self._time += seconds

    def close(self) -> None:
        self._resources.close()
