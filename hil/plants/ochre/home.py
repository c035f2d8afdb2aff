"""OCHRE's house, as the harness sees it."""

from pathlib import Path
from typing import NamedTuple

from hil.plants.apart import Driver, driver_for
from hil.plants.ochre.environment import environment_at
from hil.plants.plant import Reading, Weather, second_of_year
from hil.trial import SETPOINT_C, STEP_S, in_summer_c


class Loads(NamedTuple):
    """In watts. The last two are the water heater's."""

    compressor: float = 0.0
    heater: float = 0.0
    tank_compressor: float = 0.0
    element: float = 0.0


class _State(NamedTuple):
    room_c: float
    outdoor_c: float
    tank_c: float
    compressor_most_w: float
    drawn_w: float  # In the last step, by OCHRE's own count.


class OchreHome:
    """OCHRE is started only when the house is first looked at."""

    rated_w = 4300.0  # Both compressors and their fans, at their rating points.
    backup_w = 16200.0  # The backup heater's 11.7 kW, and the water heater's element.
    most_heater_w = 12900.0  # The backup heater with its share of the fan.
    usual_cop = 2.3
    least_w = curve_slope = 0.0

    def __init__(self, folder: Path | None, weather: Weather, start: float, steps: int, seed: int, cools: bool) -> None:
        self._environment, self._weather, self._time = environment_at(folder), weather, start
        self._opening = (
            second_of_year(start),
            steps,
            seed % 2**32,
            in_summer_c(SETPOINT_C) if cools else SETPOINT_C,
            cools,
        )
        self._cools = cools
        self._driver: Driver | None = None
        self._wanted: dict[tuple[float, float], Loads] = {}
        self._owed_s, self._owed_j = 0.0, [0.0] * len(Loads._fields)

    def _running(self) -> Driver:
        if self._driver is None:
            place = self._environment
            files = [str(file) for file in (place.house, place.schedule, place.weather)]
            self._driver = driver_for("OCHRE", place.python, Path(__file__).with_name("driver.py"))
            self._state = _State(*self._driver.call("open", files, *self._opening))
        return self._driver

    @property
    def state(self) -> _State:
        self._running()
        return self._state

    def read(self) -> Reading:
        """It heats with air, and the air that returns is the room's."""
        state = self.state
        return Reading(state.room_c, state.outdoor_c, self._weather(self._time)[1], state.room_c, state.tank_c)

    def wanted(self, setpoint_c: float, tank_raised_k: float) -> Loads:
        """By OCHRE's controls, in this step. Beside the element, the tank's compressor is a second choice."""
        if (key := (in_summer_c(setpoint_c) if self._cools else setpoint_c, tank_raised_k)) not in self._wanted:
            self._wanted[key] = Loads(*self._running().call("wanted", *key))
        return self._wanted[key]

    def run(self, loads: Loads, tank_raised_k: float, seconds: float) -> None:
        """OCHRE takes whole steps, each at its mean loads. Time short of one waits for the next call."""
        while seconds > 1e-6:
            part_s = min(seconds, STEP_S - self._owed_s)
            self._owed_j = [joules + watts * part_s for joules, watts in zip(self._owed_j, loads, strict=True)]
            self._owed_s, seconds = self._owed_s + part_s, seconds - part_s
            if self._owed_s >= STEP_S - 1e-6:
                means_w = (joules / self._owed_s for joules in self._owed_j)
                self._state = _State(*self._running().call("step", tank_raised_k, *means_w))
                self._time, self._owed_s, self._owed_j = self._time + STEP_S, 0.0, [0.0] * len(loads)
                self._wanted.clear()

    def battery(self, given_w: float) -> float:
        """For one step. Gives its state of charge."""
        return self._running().call("battery", given_w)[0]

    def step(self, power_w: float, seconds: float) -> None:
        self.run(Loads(min(power_w, self.state.compressor_most_w)), 0.0, seconds)

    def close(self) -> None:
        if self._driver:
            self._driver.release()
        self._driver = None


class OchreCells:
    """OCHRE's battery. It takes whole steps too."""

    capacity_wh, power_w, percent = 10_000.0, 5000.0, 50.0

    def __init__(self, home: OchreHome) -> None:
        self._home, self._owed_s, self._owed_j = home, 0.0, 0.0

    def run(self, given_w: float, seconds: float) -> None:
        self._owed_s, self._owed_j = self._owed_s + seconds, self._owed_j + given_w * seconds
        if self._owed_s >= STEP_S - 1e-6:
            self.percent, self._owed_s, self._owed_j = self._home.battery(self._owed_j / self._owed_s), 0.0, 0.0
