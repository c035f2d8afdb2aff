"""What edged knows of a building."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from edged.base import HOUR_S, Array, hour_of_day
from edged.control.building.dynamics import Dynamics
from edged.control.building.response import Response

OUTDOOR, SOLAR, GAIN = range(3)  # The model's inputs: °C, W/m², and other heat in the room.
REFERENCE_OUTDOOR_C = 7.0
HEATER_WORTH = 0.5  # In a frost, a watt in the backup heater warms about as much as this in the compressor.


@dataclass(frozen=True)
class Efficiency:
    """How the COP varies, as a map between electric power and *heat*.

    A site has no heat meter, so heat is counted in the electric watts that make it at light load and
    7 °C outdoors. The dynamics are linear in heat, and this map is monotonic, so a cap on power is a
    cap on heat.
    """

    gain_per_k: float = 0.0  # Relative rise of the COP with outdoor temperature.
    droop_per_w: float = 0.0  # Its relative fall with load.

    def relative_cop(self, outdoor_c: Any) -> Any:
        return np.exp(self.gain_per_k * (outdoor_c - REFERENCE_OUTDOOR_C))

    def heat_w(self, power_w: Any, outdoor_c: Any) -> Any:
        return self.relative_cop(outdoor_c) * power_w / (0.5 + np.sqrt(0.25 + self.droop_per_w * power_w))

    def power_w(self, heat_w: Any, outdoor_c: Any) -> Any:
        light = heat_w / self.relative_cop(outdoor_c)
        return light * (1 + self.droop_per_w * light)

    def with_heater_w(self, heating_w: float, backup_w: float) -> float:
        """The compressor's power that would give as much heat. The heater's part of it does not lower the COP."""
        per_watt = 1 / (0.5 + math.sqrt(0.25 + self.droop_per_w * max(heating_w - backup_w, 0)))
        return float(self.power_w(per_watt * as_compressor_w(heating_w, backup_w), REFERENCE_OUTDOOR_C))

    def doubted(self) -> list["Efficiency"]:
        """How far off it may be. A home's record says little of either figure."""
        return [Efficiency(self.gain_per_k * rise, self.droop_per_w * fall) for rise in (0.5, 1.5) for fall in (0.5, 2)]


@dataclass(frozen=True)
class Noise:
    """Standard deviations for the estimator. The two rates are per square root of an hour."""

    sensor_k: float = 0.05
    room_k: float = 0.05
    drift_k_per_h: float = 0.02


@dataclass(frozen=True)
class ModelError:
    """Predictions are as good as if the room were off by `margin_k` and its gains by `gain_w`."""

    margin_k: float = 0.3
    gain_w: float = 150.0


@dataclass(frozen=True, eq=False)
class ThermalModel:
    dynamics: Dynamics
    step_s: int
    kind: str = "given"
    efficiency: Efficiency = field(default_factory=Efficiency)
    daily_gain_w: Array = field(default_factory=lambda: np.zeros(24))
    timezone: str = "UTC"  # Of the hours in `daily_gain_w`.
    noise: Noise = field(default_factory=Noise)
    error: ModelError = field(default_factory=ModelError)
    response: Response = field(default_factory=Response)

    def inputs(self, times: Array, outdoor_c: Array, solar_w_m2: Array) -> Array:
        return np.column_stack([outdoor_c, solar_w_m2, self.daily_gain_w[hour_of_day(times, self.timezone)]])

    def at_step(self, step_s: int) -> "ThermalModel":
        if step_s == self.step_s:
            return self
        return replace(self, dynamics=self.dynamics.stretched(step_s / self.step_s), step_s=step_s)

    def rise_k_per_w(self) -> float:
        """After two hours of a watt more heat."""
        return float(self.dynamics.responses(round(2 * HOUR_S / self.step_s))[0].sum())

    def holding_heat_w(self, room_c: float | Array, inputs: Array) -> Array:
        """The heat that would hold the room there for good, under each row of inputs. It may be negative."""
        rise = self.dynamics.steady_rise()
        return np.asarray((room_c - inputs @ rise[1:]) / rise[0])

    def holding_power_w(self, room_c: float, outdoor_c: Array) -> Array:
        """The power that holds the room there for good, with no sun."""
        rise = self.dynamics.steady_rise()
        lift_k = room_c - rise[1 + OUTDOOR] * outdoor_c - rise[1 + GAIN] * self.daily_gain_w.min()
        return np.asarray(self.efficiency.power_w(np.maximum(lift_k, 0) / rise[0], outdoor_c))

    def fault(self) -> str | None:
        """Why this cannot be a heated building, if so. The guarantee rests on these properties."""
        if np.abs(np.linalg.eigvals(self.dynamics.A)).max() >= 1:
            return "it is unstable: left alone, the room would never settle"
        heating, _ = self.dynamics.responses(1000)
        if heating.max() <= 0 or heating.min() < -1e-6 * heating.max():
            return "it is unphysical: more power would at some time make the room colder"
        rise = self.dynamics.steady_rise()
        if not 0.5 <= rise[1 + OUTDOOR] <= 1.5:
            return f"it is unphysical: 1 K more outdoors would end as {rise[1 + OUTDOOR]:.2f} K more indoors"
        if rise[1 + SOLAR] < 0 or rise[1 + GAIN] <= 0:
            return "it is unphysical: sun or other gains would cool the room"
        return None


def as_compressor_w(heating_w: Any, backup_w: Any) -> Any:
    """The compressor's power that would warm as much as this heating, of which the heater had up to `backup_w`."""
    return heating_w - (1 - HEATER_WORTH) * np.minimum(np.fmax(backup_w, 0), heating_w)
