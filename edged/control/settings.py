"""The options of the one controller. The two modes are presets of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from edged.base import DAY_S, DAYS, Array, Calendar, Section
from edged.control.building import Response
from edged.control.outlook import Comfort, Uncertainty, Wishes, Zone
from edged.control.pump import HotWater, Pump
from edged.control.site import Battery, GridTerms
from edged.control.solving import SolverName

# The paper's planner weighs a step as (T − 21)² + 0.1 price·W + 0.01 (ΔW)² + 10⁴ ε. At 300 s a step
# that is 1,200 times a cost in the tariff's currency, with these prices.
_PAPER = {
    "promise": "exact",
    "plan_steps": 144,
    "smoothing_per_kw2": 1e4 / 1200,
    "shared_slack": True,
    "robust_tracking": False,
    "follow_plan": False,
    "adapt": False,
}
_MIRROR_C = 21.0  # Any would do. With this one, a summer's figures look like a winter's.
_SAFETY_CEILING_C = 32.0  # From here heat endangers the old and the ill. It is the safety floor of cooling.


def mirrored_c(celsius: Any) -> Any:
    return 2 * _MIRROR_C - celsius


class Options(Section):
    """The `[control]` section. docs/configuration.md explains each key."""

    mode: Literal["guaranteed", "paper"] = "guaranteed"
    watch_only: bool = False
    solver: SolverName = "auto"
    solver_deadline_s: float = Field(default=60, gt=0, le=3600)
    step_s: int = Field(default=300, ge=1, le=900)
    offer_steps: int = Field(default=24, ge=2, le=96)
    lead_steps: int = Field(default=1, ge=0, le=12)
    track_steps: int = Field(default=24, ge=2, le=96)
    plan_steps: int = Field(default=432, ge=24, le=864)
    plan_block_steps: int = Field(default=1, ge=1, le=12)
    smoothing_per_kw2: float = Field(default=0.002, ge=0)
    shared_slack: bool = False
    robust_tracking: bool = True
    follow_plan: bool = True
    adapt: bool = True
    promise: Literal["cap", "exact"] = "cap"
    alpha: float = Field(default=0.1, ge=0)
    causal: bool = False
    request_ramp: bool = True
    rebound_steps: int = Field(default=12, ge=0, le=48)
    rebound_share: float = Field(default=0.25, ge=0, le=1)

    @model_validator(mode="before")
    @classmethod
    def _preset(cls, given: Any) -> Any:
        return _PAPER | given if isinstance(given, dict) and given.get("mode") == "paper" else given

    @model_validator(mode="after")
    def _fits(self) -> "Options":
        if 3600 % self.step_s:
            raise ValueError("step_s must divide an hour; the usual value is 300")
        needed = self.lead_steps + self.offer_steps + self.track_steps + self.rebound_steps
        if self.plan_steps < needed:
            raise ValueError(f"plan_steps must be at least {needed}, to cover an offer and what follows it")
        if self.plan_steps % self.plan_block_steps:
            raise ValueError("plan_steps must be a multiple of plan_block_steps")
        if self.promise == "cap" and self.lead_steps == 0:
            raise ValueError("lead_steps must be at least 1 for a cap: a step that has begun cannot be offered")
        return self


@dataclass(frozen=True)
class Settings:
    options: Options
    pump: Pump
    comfort: Comfort
    uncertainty: Uncertainty
    timezone: str = "UTC"
    early_s: float = 0.0  # The next step's cap is written from this long before it starts.
    assessment_error: tuple[float, float] = (0.0, 0.0)  # For the paper's study: added to the forecast of an offer.
    hot_water: HotWater = HotWater()
    learns: bool = False  # Otherwise a model is taken at its word, since no better one will come.
    probe_seed: int | None = None  # None: it never probes.
    holidays: str | None = None
    battery: Battery | None = None
    meters_at_grid: bool = False  # Its battery takes commands, so offers are for the whole site.
    grid: GridTerms = GridTerms()
    zones: tuple[Zone, ...] = ()
    cools: bool | None = None  # Then every temperature here is mirrored. None for a pump that never does.

    @cached_property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.holidays)

    def side(self, celsius: Any) -> Any:
        """Into the mirror while the pump cools, or back."""
        return mirrored_c(celsius) if self.cools else celsius

    @cached_property
    def usual_c(self) -> float:
        """What the pump holds by itself, by the configuration."""
        comforts = [zone.comfort for zone in self.zones] or [self.comfort]
        return float(self.side(np.mean([one.cools_to_c if self.cools else one.setpoint_c for one in comforts])))

    @property
    def floor_c(self) -> float:
        ceiling_c = max(_SAFETY_CEILING_C, self.comfort.high_c + 2, self.comfort.away_cool_setpoint_c + 2)
        return float(mirrored_c(ceiling_c)) if self.cools else self.comfort.safety_floor_c

    def bands(self, times: Array, wishes: Wishes) -> Array:
        """The lower limit, set point and upper limit, by zone and time. A wish for the house moves every zone."""
        house, turned_k, bands = self.comfort, dict(wishes.zones_k), []
        for zone in self.zones:
            own, cooler_k = zone.comfort, (wishes.cool_setpoint_c or house.cools_to_c) - house.cools_to_c
            setpoint_c = own.setpoint_c + wishes.setpoint_c - house.setpoint_c + turned_k.get(zone.name, 0)
            its = replace(wishes, setpoint_c=setpoint_c, cool_setpoint_c=own.cools_to_c + cooler_k)
            bands.append(own.band(times, self.calendar, its, self.cools))
        by_zone = np.stack(bands or [house.band(times, self.calendar, wishes, self.cools)], axis=1)
        return mirrored_c(by_zone[::-1]) if self.cools else by_zone

    def band(self, times: Array, wishes: Wishes) -> Array:
        """Of the zones' mean."""
        bands = self.bands(times, wishes)
        return np.asarray(bands.mean(axis=1)) if self.zones else bands[:, 0]

    def band_at(self, time: float, wishes: Wishes) -> tuple[float, float, float]:
        low_c, setpoint_c, high_c = self.band(np.array([float(time)]), wishes)[:, 0].tolist()
        return low_c, setpoint_c, high_c

    def heats_from_c(self, time: float, wishes: Wishes) -> float:
        return replace(self, cools=False).band_at(time, wishes)[1]

    def knows_enough(self, response: Response) -> bool:
        """Switching costs more than a narrower interval earns, so with that probing ends once offers begin."""
        return response.is_settled if self.pump.modulates else response.stage == "offers"

    def tank_wanted_c(self, ends: Array, wishes: Wishes) -> Array:
        """How warm the owner wants the tank at the ends of these steps. Infinite: as warm as edged makes it."""
        wanted_c, step_s = np.full(len(ends), -np.inf), self.options.step_s
        for one in self.hot_water.ready:
            day, late_s = np.divmod(
                self.calendar.local(ends) - 60 * (60 * one.by.hour + one.by.minute) + step_s - 1, DAY_S
            )
            is_due = (late_s < step_s) & np.isin(self.calendar.weekday(day), [DAYS.index(name) for name in one.days])
            wanted_c[is_due & ~np.asarray(wishes.is_away(ends))] = one.at_least_c  # type: ignore[arg-type]
        wanted_c[(ends <= wishes.hot_water_by) & (wishes.hot_water_by < ends + step_s)] = np.inf
        return wanted_c
