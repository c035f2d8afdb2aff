"""One frozen view of everything that a plan, an offer or a command is worked out from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edged.base import Array
from edged.control.building import OUTDOOR, Dynamics, ThermalModel
from edged.control.flexibility.feedback import Feedback
from edged.control.outlook import Bounds, Outlook, Weather
from edged.control.promises import Caps
from edged.control.settings import Settings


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

    def rebound_heat_w(self, steps: int) -> Array:
        """The most heat under the limits that follow a request, with the PV that is expected."""
        return self.heat_w(np.minimum(self.caps.rebound_w + self.spare_pv_w, self.most_w)[:steps])

    def horizon(self, *caps_w: Array) -> int:
        """Steps to the end of the last cap, and of the slow fall that may follow it. Zero with no cap."""
        capped, after = np.flatnonzero(np.isfinite(caps_w).any(axis=0)), self.settings.options.track_steps // 2
        return min(int(capped[-1]) + 1 + after, len(caps_w[0])) if len(capped) else 0

    def offerable_w(self, planned_w: Array) -> Array:
        """A plan's import as an offer's baseline: never above a promised cap, so that nothing is sold twice."""
        return np.floor(np.minimum(planned_w, self.caps.promised_w[: len(planned_w)]))
