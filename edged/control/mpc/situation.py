"""One frozen view of everything that a plan, an offer or a command is worked out from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from edged.base import DAY_S, Array
from edged.control.building import OUTDOOR, Dynamics, ThermalModel
from edged.control.flexibility.feedback import Feedback
from edged.control.learning.habits import Habits
from edged.control.mpc.shortfall import Shortfall
from edged.control.outlook import Bounds, Outlook, Weather
from edged.control.promises import Caps, Correction
from edged.control.pump import Run
from edged.control.settings import Settings
from edged.control.tank import Waiting

_ROOM_TO_MOVE_K = 0.6
_WORST_AT_ANY_HOUR = 0.7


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
    upset_k: Array  # What an open window or a charge of the tank may take from the room, on top of that.
    weather: Weather
    errors_seen: Array  # Since the plan was made; the newest is last.
    outlook: Outlook
    spare_pv_w: Array
    sure_pv_w: Array
    low_c: Array
    setpoint_c: Array
    high_c: Array
    most_w: Array  # What the compressor can be made to draw, within the grid operator's limit.
    caps: Caps
    last_power_w: float | None
    limit_w: Array  # The grid operator's.
    compressor_w: float  # The most that it can be counted on for, without the backup heater.
    reach_w: Array  # The same in the air of each step.
    habits: Habits
    waiting: Waiting
    run: Run
    unexplained_gain_w: float = 0.0  # The estimator's, which is part of the expected weather.
    owed_kh: float = 0.0
    is_at_limit: bool = False  # By what the pump and the room have shown, whatever the model says.
    boldness: float = 1.0
    correction: Correction = Correction()

    @property
    def dynamics(self) -> Dynamics:
        return self.model.dynamics

    @property
    def room_c(self) -> float:
        return float(self.dynamics.C @ self.state)

    @property
    def highest_low_c(self) -> Array:
        """With no promise to keep, margins lift the band's lower limit no further than this."""
        return np.maximum(self.setpoint_c - _ROOM_TO_MOVE_K, self.low_c)

    @property
    def kept_k(self) -> Array:
        """What a saving leaves for an upset. One may come at an unusual hour, and a little money is not worth that."""
        return self.upset_k.clip(_WORST_AT_ANY_HOUR * self.upset_k[: DAY_S // self.model.step_s].max())

    def upset_from_the_first_k(self, cap_w: Array) -> Array:
        """Before a cap the pump is free to answer an upset, so an offer needs no room for one there."""
        return np.asarray(self.upset_k[: len(cap_w)] * np.logical_or.accumulate(np.isfinite(cap_w)))

    def shortfall(self, steps: int) -> Shortfall:
        usual_w = self.model.holding_heat_w(float(self.setpoint_c[0]), self.weather.expected[:steps]).clip(0)
        tank_w = self.heat_w(np.full(steps, self.charge_w * self.habits.tank.charges_beside))
        return Shortfall(self.model.response.unforeseen, usual_w, tank_w)

    def missed_w(self, cap_w: Array, allowed_w: Array) -> Array:
        return np.asarray(self.shortfall(len(allowed_w)).of(allowed_w) * np.isfinite(cap_w))

    @property
    def charge_w(self) -> float:
        return min(self.habits.tank.charge_w, self.compressor_w)

    def cost(self, power_w: Array) -> Array:
        """Of each step, in watts times the price. PV is used first, and costs what it would earn."""
        steps = len(power_w)
        price, pv_w = self.outlook.price_per_kwh[:steps], np.minimum(power_w, self.spare_pv_w[:steps])
        return np.asarray(price * (power_w - pv_w) + np.minimum(self.outlook.export_per_kwh[:steps], price) * pv_w)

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
        return self.weather.expected[:steps, OUTDOOR] - self.weather.below[:steps, OUTDOOR]

    def allowed_w(self, cap_w: Array, pv_w: Array) -> Array:
        """The most power under a cap on import, with this much PV."""
        steps = len(cap_w)
        return np.minimum(self.settings.pump.usable_w(cap_w + pv_w[:steps]), self.most_w[:steps])

    def rebound_heat_w(self, steps: int) -> Array:
        """The most heat under the limits that follow a request, with the PV that is expected."""
        return self.heat_w(np.minimum(self.caps.rebound_w[:steps] + self.spare_pv_w[:steps], self.most_w[:steps]))

    def horizon(self, *caps_w: Array) -> int:
        """Steps to the end of the last cap, and of the slow fall that may follow it. Zero with no cap."""
        capped, after = np.isfinite(reduce(np.minimum, caps_w)).nonzero()[0], self.settings.options.track_steps // 2
        return min(int(capped[-1]) + 1 + after, len(caps_w[0])) if len(capped) else 0

    def baseline_w(self, planned_w: Array, room_c: Array) -> Array:
        """The import to expect under a plan. It is never above a promised cap, so that nothing is sold twice."""
        most_w = np.minimum(
            self.caps.promised_w[: len(planned_w)], np.maximum(self.limit_w[: len(planned_w)], planned_w)
        )
        return np.floor(np.minimum(self.correction.expected_w(planned_w, room_c), most_w))

    def offerable_w(self, planned_w: Array, room_c: Array) -> Array:
        """The part of the baseline that may be sold. What the correction adds is not counted on."""
        return np.minimum(self.baseline_w(planned_w, room_c), np.floor(planned_w))
