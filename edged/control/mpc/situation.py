"""One frozen view of everything that a plan, an offer or a command is worked out from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edged.base import HOUR_S, Array, Index, Mask
from edged.control.building import OUTDOOR, Dynamics, ThermalModel
from edged.control.flexibility.feedback import Feedback
from edged.control.outlook import Bounds, Outlook, Snapshot, Spread, Weather, Wishes
from edged.control.promises import Caps, Correction
from edged.control.pump import BOOST_K, FLOW_K_PER_ROOM_K, WORTH_CHARGING_K, Effect, Habits, Heater, Running, pushed_w
from edged.control.settings import Settings
from edged.control.simulate import Blocks, Horizon
from edged.control.site import Demand, Household
from edged.control.site.household import slots_of


@dataclass(frozen=True, eq=False)
class Situation:
    """Arrays start at the running step. Room limits are for the end of each step."""

    settings: Settings
    model: ThermalModel
    habits: Habits
    bounds: Bounds
    library: Sequence[Feedback]
    correction: Correction
    snapshot: Snapshot
    state: Array
    running: Running
    last_power_w: float | None
    held_s: float  # For so long hot water has been held back.
    owed_kh: float | None  # By how much the room has been below its set point. None until it first gets there.
    weather: Weather
    errors_seen: Array  # Since the plan was made; the newest is last.
    outlook: Outlook
    hours: Index  # On the local clock.
    spare_pv_w: Array
    sure_pv_w: Array
    low_c: Array
    setpoint_c: Array
    high_c: Array
    caps: Caps
    limit_w: Array  # The grid operator's.
    may_probe: bool
    is_new: bool  # There is no model, and too short a record to have tried for one.
    wishes: Wishes
    household: Household
    demand: Demand
    bands_c: Array  # Each zone's own, by zone and step.
    has_lever: Mask  # By zone.
    spread: Spread
    shift_k: float  # As written.

    @property
    def start(self) -> int:
        return self.snapshot.time

    @property
    def dynamics(self) -> Dynamics:
        return self.model.dynamics

    @property
    def room_c(self) -> float:
        return float(self.dynamics.C @ self.state)

    @cached_property
    def most_w(self) -> Array:
        """What the compressor can draw within the grid operator's limit."""
        return np.minimum(self.settings.pump.usable_w(self.limit_w), self.habits.flat_out_w)

    @property
    def can_charge(self) -> bool:
        return self.snapshot.can_charge and self.snapshot.tank_c is not None and bool(self.habits.tank.drawn_w.any())

    @property
    def stored_wh(self) -> float | None:
        battery, percent = self.settings.battery, self.snapshot.battery_percent
        return battery.stored_wh(percent) if battery and percent is not None else None

    @property
    def steers_battery(self) -> bool:
        return self.snapshot.steers_battery and self.stored_wh is not None

    @cached_property
    def times(self) -> Array:
        return self.start + self.model.step_s * np.arange(len(self.low_c), dtype=float)

    @cached_property
    def slots(self) -> Index:
        return slots_of(self.times, self.settings.calendar)

    @cached_property
    def others_w(self) -> Array:
        """The household less the PV. What is unusual now, such as a car that charges, fades within hours."""
        usual_w, now = self.household.mean_w[self.slots] - self.outlook.pv_w, self.snapshot
        off_w = 0.0 if now.household_w is None else now.household_w - (now.pv_w or 0) - usual_w[0]
        return np.asarray(usual_w + off_w * np.exp((self.start - self.times) / HOUR_S))

    @property
    def may_boost(self) -> bool:
        """Whether SG Ready's boost is there to be counted on, since it does not call the heater."""
        shift = self.settings.pump.lever(Effect.SHIFTS)
        return shift is not None and shift.name == "state" and self.habits.heater.highest_shift_k(0) >= BOOST_K

    @property
    def fills_to_c(self) -> float | None:
        """How warm edged can make sure that the tank is."""
        if self.can_charge:
            return self.habits.tank.highest_c - WORTH_CHARGING_K
        return self.habits.tank.starts_c + BOOST_K if self.may_boost and self.snapshot.tank_c is not None else None

    @property
    def released_k(self) -> float:
        """The shift that the owner's own setting of a thermostat amounts to."""
        thermostat_c = self.snapshot.thermostat_c
        return 0.0 if thermostat_c is None else FLOW_K_PER_ROOM_K * (thermostat_c - self.habits.usual_c)

    @cached_property
    def shift_range_k(self) -> tuple[float, float]:
        """A thermostat's counts from the set points that are wished for, or a cooler room, down to the safety floor."""
        lever, floor_c = self.settings.pump.lever(Effect.SHIFTS), self.settings.floor_c
        least_k, most_k = (lever.least, lever.most) if lever else (0.0, 0.0)
        if self.snapshot.thermostat_c is None:
            return least_k, most_k
        ends_c = np.array([floor_c, min(self.setpoint_c.min(), self.room_c), self.setpoint_c.max()])
        floor_k, from_k, to_k = (FLOW_K_PER_ROOM_K * (ends_c - self.habits.usual_c)).tolist()
        dew_k = self.released_k + max(self.shift_k + self.snapshot.dew_margin_k, 0)
        return max(from_k + least_k, floor_k), min(to_k + most_k, dew_k)

    def horizon(self, blocks: Blocks, is_cold: bool = False, is_warm: bool = False) -> Horizon:
        """In the expected weather; or in the coldest or warmest, with a lever that does no more than is sure."""
        steps, habits, tank_c = blocks.edges[-1], self.habits, self.snapshot.tank_c
        inputs = self.weather.expected[:steps] - self.weather.below[:steps] * is_cold
        inputs, is_doubted = inputs + self.weather.above[:steps] * is_warm, is_cold or is_warm
        unheated_c = blocks.last(self.dynamics.room_c(self.state, np.zeros(steps), inputs))
        lowest_k, highest_k = self.shift_range_k
        # Only a heater that has been seen to answer a cold room stands in the way of a low set point.
        coldest_c = habits.usual_c - habits.heater.cold_k
        is_wished_lower = min(self.setpoint_c.min(), self.room_c + Heater.cold_k) < habits.usual_c - Heater.cold_k
        if self.snapshot.thermostat_c is not None or (is_wished_lower and math.isinf(habits.heater_seen.cold_k)):
            coldest_c = -math.inf  # A thermostat's aim moves with the lever.
        running = replace(self.running, bias_w=min(self.running.bias_w, 0)) if is_doubted else self.running
        return Horizon(
            self.model, self.settings.pump, habits, blocks, running, np.append(self.room_c, unheated_c),
            blocks.mean(inputs[:, OUTDOOR]), habits.tank.mean_c if tank_c is None else tank_c,
            blocks.mean(habits.tank.drawn_w[self.hours[:steps]]), self.released_k, lowest_k,
            highest_k * (habits.own.sure_share if is_doubted else 1), coldest_c,
        )  # fmt: skip

    def at_the_meter(self, horizon: Horizon) -> Horizon:
        """With the rest of the site, where that matters to the plan."""
        battery = None if self.stored_wh is None else self.settings.battery
        if not (battery or self.settings.grid.per_kw_month):
            return horizon
        others_w = horizon.blocks.mean(self.others_w)
        return replace(horizon, others_w=others_w, battery=battery, stored_wh=self.stored_wh or 0.0)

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

    def allowed_w(self, cap_w: Array, pv_w: Array) -> Array:
        """The most power under a cap on import and the grid operator's limit, with this much PV."""
        steps = cap_w.shape[-1]
        return self.settings.pump.usable_w(np.minimum(cap_w + pv_w[:steps], self.limit_w[:steps]))

    def pushed_w(self, least_w: Array) -> Array:
        """The power to ask for so that the import is at least this, with the PV that is expected."""
        return np.asarray(pushed_w(self.settings.pump, self.habits, least_w, self.spare_pv_w))

    def baseline_w(self, planned_w: Array) -> Array:
        """The import to expect under a plan. It is never above a promised cap, so that nothing is sold twice."""
        most_w = np.minimum(
            self.caps.metered_w[: len(planned_w)], np.maximum(self.limit_w[: len(planned_w)], planned_w)
        )
        return np.floor(np.minimum(self.correction.expected_w(planned_w), most_w))
