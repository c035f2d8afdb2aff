"""The options of the one controller. The two modes are presets of them."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import Field, model_validator

from edged.base import Array, Section
from edged.control.building import Response
from edged.control.outlook import Comfort, Uncertainty, Wishes
from edged.control.pump import HotWater, Pump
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

    def band(self, times: Array, wishes: Wishes) -> tuple[Array, Array, Array]:
        return self.comfort.band(times, self.timezone, wishes)

    def knows_enough(self, response: Response) -> bool:
        """Switching costs more than a narrower interval earns, so with that probing ends once offers begin."""
        return response.is_settled if self.pump.modulates else response.stage == "offers"

    def band_at(self, time: float, wishes: Wishes) -> tuple[float, float, float]:
        if not self.comfort.periods:
            return self.comfort.usual_band(wishes)
        low_c, setpoint_c, high_c = self.band(np.array([float(time)]), wishes)
        return float(low_c[0]), float(setpoint_c[0]), float(high_c[0])
