"""One frozen view of everything that a plan, an offer or a command is worked out from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edged.control.arrays import Array
from edged.control.calibration import Bounds
from edged.control.dynamics import Dynamics
from edged.control.flexibility.feedback import Feedback
from edged.control.model import GAIN, OUTDOOR, SOLAR, ThermalModel
from edged.control.observations import Outlook, Snapshot
from edged.control.settings import Settings
from edged.control.times import HOUR_S

PV_READING_SHARE = 0.9  # Of the PV that is measured now, this much is counted on until the next reading.
_ERROR_FADES_S = 6 * HOUR_S
_LATE_WEATHER_K = 5.0  # How much wider the bound is where a forecast had to be guessed.


@dataclass(frozen=True, eq=False)
class Weather:
    """The model's inputs as expected, by step, and how far below and above that they may turn out."""

    expected: Array
    below: Array
    above: Array


@dataclass(frozen=True, eq=False)
class Caps:
    """Limits on the heat pump's grid import, by step. Infinite where there is none."""

    promised_w: Array  # Accepted requests.
    offered_w: Array  # The same, if every standing offer were taken in full.
    rebound_w: Array  # After a request. This one yields to comfort.
    baseline_w: Array  # Frozen with a standing offer or an accepted request; else NaN.


@dataclass(frozen=True, eq=False)
class Situation:
    """Arrays start at the running step. Room limits are for the end of each step."""

    settings: Settings
    model: ThermalModel
    bounds: Bounds
    library: Sequence[Feedback]
    start: int
    state: Array
    margin_k: float
    weather: Weather
    errors_seen: Array  # Since the plan was made; the newest is last.
    outlook: Outlook
    spare_pv_w: Array
    sure_pv_w: Array
    low_c: Array
    setpoint_c: Array
    high_c: Array
    most_w: Array  # What the heat pump can draw, within the grid operator's limit.
    caps: Caps
    last_power_w: float | None

    @property
    def dynamics(self) -> Dynamics:
        return self.model.dynamics

    @property
    def room_c(self) -> float:
        return float(self.dynamics.C @ self.state)

    def unheated_c(self, steps: int) -> Array:
        return self.dynamics.room_c(self.state, np.zeros(steps), self.weather.expected[:steps])

    def heat_w(self, power_w: Array) -> Array:
        return np.asarray(self.model.efficiency.heat_w(power_w, self.weather.expected[: len(power_w), OUTDOOR]))

    def power_w(self, heat_w: Array) -> Array:
        return np.asarray(self.model.efficiency.power_w(heat_w, self.weather.expected[: len(heat_w), OUTDOOR]))

    @property
    def heat_ramp_w(self) -> float:
        """The ramp limit is on power. A watt makes least heat at full load, so that rate keeps it everywhere."""
        pump, outdoor_c = self.settings.pump, self.weather.expected[0, OUTDOOR]
        if pump.ramp_w >= pump.rated_w:
            return np.inf
        top_w = self.model.efficiency.heat_w(np.array([pump.rated_w - pump.ramp_w, pump.rated_w]), outdoor_c)
        return float(top_w[1] - top_w[0])

    def coldest_c(self, steps: int) -> Array:
        return (self.weather.expected - self.weather.below)[:steps, OUTDOOR]

    def allowed_w(self, cap_w: Array, pv_w: Array) -> Array:
        """The most power under a cap on import, with this much PV."""
        steps = len(cap_w)
        return np.minimum(self.settings.pump.usable_w(cap_w + pv_w[:steps]), self.most_w[:steps])


def forecast_errors(snapshot: Snapshot, outlook: Outlook) -> Array:
    """Measured less forecast outdoor temperature and sun, now. NaN where there is no sensor."""
    measured = np.array([snapshot.outdoor_c, snapshot.solar_w_m2], dtype=float)
    return np.asarray(measured - [outlook.outdoor_c[0], outlook.solar_w_m2[0]])


def expect_weather(forecast: Array, guessed: Array, bounds: Bounds, errors_now: Array, step_s: int) -> Weather:
    """Correct a forecast by the error seen now, fading to the usual one, and put the bounds around it.

    An error that is outside its bound right now widens that bound.
    """
    expected, below, above = forecast.copy(), np.zeros_like(forecast), np.zeros_like(forecast)
    lead_s = np.arange(len(forecast)) * step_s
    for column, interval, fades_s in (
        (OUTDOOR, bounds.outdoor_k, _ERROR_FADES_S),
        (SOLAR, bounds.solar_w_m2, _ERROR_FADES_S / 6),
    ):
        now = errors_now[column] if np.isfinite(errors_now[column]) else interval.typical
        expected[:, column] += interval.typical + (now - interval.typical) * np.exp(-lead_s / fades_s)
        below[:, column] = expected[:, column] - forecast[:, column] - min(interval.low, now)
        above[:, column] = forecast[:, column] + max(interval.high, now) - expected[:, column]
    for side in (below, above):
        side[:, OUTDOOR] += guessed * _LATE_WEATHER_K
        side[:, GAIN] = bounds.model.gain_w

    # The sun is never negative, does not rise at night, and is not counted on where it was guessed.
    coldest, warmest = ((expected[:, SOLAR] - below[:, SOLAR]) * (1 - guessed), expected[:, SOLAR] + above[:, SOLAR])
    daylight = (forecast[:, SOLAR] > 0) | (lead_s < HOUR_S) & (errors_now[SOLAR] > 0)
    coldest, expected[:, SOLAR], warmest = np.maximum([coldest, expected[:, SOLAR], warmest], 0) * daylight
    below[:, SOLAR], above[:, SOLAR] = expected[:, SOLAR] - coldest, warmest - expected[:, SOLAR]
    return Weather(expected, np.maximum(below, 0), np.maximum(above, 0))


def trust_weather(forecast: Array, bounds: Bounds) -> Weather:
    """The paper's view: the forecast as it is, in a symmetric box."""
    reach = [bounds.outdoor_k.reach, bounds.solar_w_m2.reach, bounds.model.gain_w]
    return Weather(forecast, *[np.tile(reach, (len(forecast), 1))] * 2)


def expect_pv(snapshot: Snapshot, outlook: Outlook, bounds: Bounds) -> tuple[Array, Array]:
    """PV left for the heat pump: what is expected, and what can be counted on."""
    spare = np.maximum(outlook.pv_w - bounds.household_w, 0)
    sure = np.maximum(outlook.pv_w * bounds.pv_share * (1 - outlook.pv_guessed) - bounds.household_high_w, 0)
    spare[0] = sure[0] = PV_READING_SHARE * snapshot.spare_pv_w
    return spare, np.minimum(sure, spare)
