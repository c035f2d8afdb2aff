"""A built-in home: air, walls, heating water, perhaps a screed, and a tank."""

import math

from edged.base import HOUR_S
from hil.plants.home.houses import Build
from hil.plants.home.occupants import MEAN_GAIN_W, doing
from hil.plants.home.tank import Tank
from hil.plants.plant import Reading, Weather
from hil.trial import SETPOINT_C

_LONGEST_STEP_S = 60
_USUAL_SUN_W_M2 = 70.0
_APPROACH_K = 7.0
_LEAST_LIFT_K = 15.0
_COIL_W_PER_K = 900.0
_DEFROST_TAKES = 2.5  # Watts from the heating water, for each watt drawn.
_OPEN_WINDOW_W_PER_K = 200.0
_TOO_WARM_C, _SHADED_SHARE = 23.0, 0.3  # From there, people draw the blinds and air the house.
_SENSIBLE_SHARE = 0.7
_WALLS_SHARE = 0.5  # Of the sun, and of the loss.


def cop(flow_c: float, outdoor_c: float, carnot_share: float) -> float:
    return carnot_share * (flow_c + 273.15) / (max(flow_c - outdoor_c, _LEAST_LIFT_K) + _APPROACH_K)


class BuiltInHome:
    curve_slope = 0.0  # `curve_c` takes its place.

    def __init__(self, build: Build, weather: Weather, start: float, seed: int, cools: bool = False) -> None:
        """It starts as its pump would have left it after days like the first."""
        self.build, self._weather, self._time, self._seed = build, weather, start, seed
        self._tank, self._cools = Tank(build.tank_l), cools
        self.rated_w, self.backup_w, self.least_w = build.rated_w, build.backup_w, build.least_w
        self.usual_cop = cop(self.curve_c(SETPOINT_C, 7), 7, build.carnot_share)
        self.highest_flow_c, self.room_influence = build.highest_flow_c, build.room_influence
        self.usual_outdoor_c = outdoor_c = sum(weather(start + hour * HOUR_S)[0] for hour in range(24)) / 24
        self._air_c = air_c = max(SETPOINT_C + 3 * cools, min(outdoor_c + 3, _TOO_WARM_C + 1))
        self._walls_c = air_c - _WALLS_SHARE * build.loss_w_per_k * max(air_c - outdoor_c, 0) / build.walls_w_per_k
        self._screed_c, self._water_c, self.flow_c = self._steady_c(air_c, outdoor_c)

    def _steady_c(self, room_c: float, outdoor_c: float) -> tuple[float, float, float]:
        """The screed, the water and the flow."""
        build = self.build
        leak_w_per_k = _WALLS_SHARE * build.loss_w_per_k
        loss_w_per_k = build.loss_w_per_k - leak_w_per_k**2 / (leak_w_per_k + build.walls_w_per_k)
        load_w = max(loss_w_per_k * (room_c - outdoor_c) - MEAN_GAIN_W - _USUAL_SUN_W_M2 * build.window_m2, 0)
        screed_c = room_c + (load_w / build.screed_w_per_k if build.screed_j_per_k else 0)
        water_c = screed_c + (load_w / build.emitter_w) ** (1 / build.emitter_exponent)
        return screed_c, water_c, water_c + load_w / build.circuit_w_per_k / 2

    def curve_c(self, room_c: float, outdoor_c: float) -> float:
        return self._steady_c(room_c, outdoor_c)[2]

    def read(self) -> Reading:
        return_c = 2 * self._water_c - self.flow_c
        return Reading(self._air_c, *self._weather(self._time), return_c, self._tank.sensor_c)

    @property
    def stored_j(self) -> float:
        """In the house and the tank, above 0 °C. Only the optimum may look."""
        build = self.build
        solid_j = build.walls_j_per_k * self._walls_c + build.screed_j_per_k * self._screed_c
        return solid_j + build.air_j_per_k * self._air_c + build.water_j_per_k * self._water_c + self._tank.stored_j

    def step(self, power_w: float, seconds: float) -> None:
        self.run(power_w, 0, "heating", seconds)

    def _heat_w(self, power_w: float, sink_c: float, w_per_k: float, outdoor_c: float) -> float:
        """The flow is warmer than the sink by what it carries, so a harder run has a lower COP."""
        heat_w = power_w * cop(sink_c + 3, outdoor_c, self.build.carnot_share)
        return power_w * cop(sink_c + heat_w / w_per_k, outdoor_c, self.build.carnot_share)

    def _cooled_w(self, power_w: float, outdoor_c: float) -> float:
        """By fans. Both coils are further from their air at a higher load, and part of the work dries the air."""
        load = power_w / self.rated_w
        coil_c = self._air_c - 8 - 8 * load
        lift_k = max(outdoor_c + 6 + 8 * load - coil_c, _LEAST_LIFT_K)
        return _SENSIBLE_SHARE * power_w * self.build.carnot_share * (coil_c + 273.15) / lift_k

    def run(self, compressor_w: float, heater_w: float, duty: str, seconds: float) -> None:
        parts, to_flow_w_per_k = math.ceil(seconds / _LONGEST_STEP_S), 2 * self.build.circuit_w_per_k
        outdoor_c, solar_w_m2 = self._weather(self._time + seconds / 2)
        for _ in range(parts):
            part_s, to_water_w, to_tank_w, cooled_w = seconds / parts, heater_w, 0.0, 0.0
            if duty == "hot_water":
                to_water_w = 0.0
                to_tank_w = heater_w + self._heat_w(compressor_w, self._tank.coil_c, _COIL_W_PER_K, outdoor_c)
            elif duty == "defrost":
                to_water_w -= _DEFROST_TAKES * compressor_w
            elif self._cools:
                cooled_w = self._cooled_w(compressor_w, outdoor_c)
            elif compressor_w:
                to_water_w += self._heat_w(compressor_w, self._water_c, to_flow_w_per_k, outdoor_c)
            gain_w, window_open, tapped_w = doing(self._seed, self._time + part_s / 2)
            self._tank.step(to_tank_w, tapped_w * self.build.tapped_share, part_s)
            self._warm(to_water_w, gain_w - cooled_w, window_open, outdoor_c, solar_w_m2, part_s)
            self.flow_c = self._water_c + (to_water_w > 0) * to_water_w / to_flow_w_per_k
            self._time += part_s

    def _warm(
        self, heat_w: float, gain_w: float, window_open: bool, outdoor_c: float, solar_w_m2: float, seconds: float
    ) -> None:
        build, air_c = self.build, self._air_c
        too_warm = min(air_c - _TOO_WARM_C, 1) if air_c > _TOO_WARM_C else 0
        sun_w = build.window_m2 * solar_w_m2 * (1 - (1 - _SHADED_SHARE) * too_warm)
        open_w_per_k = _OPEN_WINDOW_W_PER_K * (window_open or too_warm * (outdoor_c < air_c and not self._cools))
        above_k = self._water_c - (self._screed_c if build.screed_j_per_k else air_c)
        emitted_w = to_air_w = build.emitter_w * math.copysign(abs(above_k) ** build.emitter_exponent, above_k)
        if build.screed_j_per_k:
            to_air_w = build.screed_w_per_k * (self._screed_c - air_c)
            self._screed_c += seconds * (emitted_w - to_air_w) / build.screed_j_per_k
        to_walls_w = build.walls_w_per_k * (air_c - self._walls_c) + _WALLS_SHARE * sun_w
        walls_lose_w = _WALLS_SHARE * build.loss_w_per_k * (self._walls_c - outdoor_c)
        air_loses_w = ((1 - _WALLS_SHARE) * build.loss_w_per_k + open_w_per_k) * (air_c - outdoor_c)
        self._water_c += seconds * (heat_w - emitted_w) / build.water_j_per_k
        self._walls_c += seconds * (to_walls_w - walls_lose_w) / build.walls_j_per_k
        self._air_c += seconds * (to_air_w + gain_w + sun_w - to_walls_w - air_loses_w) / build.air_j_per_k

    def close(self) -> None:
        pass
