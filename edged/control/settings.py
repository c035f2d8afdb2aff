"""The options of the one controller. The two modes are presets of them."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from edged.base.arrays import Array
from edged.base.section import Section
from edged.control.outlook.comfort import Comfort
from edged.control.solving.solvers import SolverName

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
_COMFORT_PRICE = {"paper": 0.01, "guaranteed": 0.015}


class Options(Section):
    """The `[control]` section. docs/configuration.md explains each key."""

    mode: Literal["guaranteed", "paper"] = "guaranteed"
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


class Uncertainty(Section):
    """The `[uncertainty]` section. A bound that is left out is calibrated on site."""

    coverage: float = Field(default=0.99, ge=0.5, lt=1)
    outdoor_k: float | None = Field(default=None, ge=0, le=30)
    solar_w_m2: float | None = Field(default=None, ge=0, le=1500)
    pv_share: float | None = Field(default=None, ge=0, le=1)
    model_margin_k: float | None = Field(default=None, ge=0, le=5)
    model_gain_w: float | None = Field(default=None, ge=0)


@dataclass(frozen=True)
class Pump:
    """What the heat pump can be made to do."""

    rated_w: float
    steering: Literal["power", "cap", "switch"] = "power"
    ramp_w: float = np.inf
    min_power_w: float = 0.0  # It runs at this or more, or not at all.
    lowest_cap_w: float | None = 0.0  # None: it cannot be capped.
    min_run_steps: int = 1
    min_rest_steps: int = 1
    longest_block_steps: int = 10**6
    push_w: float = np.inf  # Pushed, it draws this much more than it takes to hold the set point.
    notice_s: int = 0  # A cap must be written this long before it counts.

    @property
    def ripple_w(self) -> float:
        """How far a pump that cycles runs ahead of what is wanted, or behind it, in W for one step."""
        return 0.2 * self.rated_w if self.steering == "switch" else self.min_power_w * self.min_rest_steps / 2

    def usable_w(self, limit_w: Array) -> Array:
        """The most that it can draw without passing a limit."""
        least = self.rated_w if self.steering == "switch" else self.min_power_w
        return np.where(limit_w >= least, np.minimum(limit_w, self.rated_w), 0.0)


@dataclass(frozen=True)
class Settings:
    options: Options
    pump: Pump
    comfort: Comfort
    uncertainty: Uncertainty
    timezone: str = "UTC"

    @property
    def comfort_price(self) -> float:
        """What an hour at 1 K from the set point is worth, in the tariff's currency."""
        return self.comfort.price_per_degree_hour or _COMFORT_PRICE[self.options.mode]
