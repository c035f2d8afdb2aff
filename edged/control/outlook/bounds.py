"""How wrong the forecasts and the model may be."""

from dataclasses import dataclass, field

import numpy as np
from pydantic import Field

from edged.base import Array, Section
from edged.control.building import ModelError

LEADS_H = (0.25, 1.0, 2.0, 4.0, 6.0)  # From an open window to the longest caps.


class Uncertainty(Section):
    """The `[uncertainty]` section. A bound that is left out is calibrated on site."""

    coverage: float = Field(default=0.99, ge=0.5, lt=1)
    outdoor_k: float | None = Field(default=None, ge=0, le=30)
    solar_w_m2: float | None = Field(default=None, ge=0, le=1500)
    pv_share: float | None = Field(default=None, ge=0, le=1)
    model_margin_k: float | None = Field(default=None, ge=0, le=5)
    model_gain_w: float | None = Field(default=None, ge=0)


@dataclass(frozen=True)
class Interval:
    """Where the outcome less the forecast lies."""

    low: float
    typical: float
    high: float

    @property
    def reach(self) -> float:
        return max(abs(self.low), abs(self.high))


@dataclass(frozen=True, eq=False)
class Bounds:
    outdoor_k: Interval = Interval(-3.0, 0.0, 3.0)
    solar_w_m2: Interval = Interval(-150.0, 0.0, 150.0)
    pv_share: float = 0.3  # Of the forecast, that can be counted on.
    household_w: float = 0.0  # Typical, and then the most.
    household_high_w: float = 0.0
    model: ModelError = ModelError()
    # The room's one margin, by the local hour and `LEADS_H`.
    margin_k: Array = field(default_factory=lambda: np.full((24, len(LEADS_H)), ModelError.margin_k))

    @property
    def reach(self) -> Array:
        """A symmetric bound on each model input."""
        return np.array([self.outdoor_k.reach, self.solar_w_m2.reach, self.model.gain_w])

    def box(self) -> Array:
        """The reach, rounded up so that stored policies stay valid for long."""
        grain = np.array([0.5, 25.0, 25.0])
        return np.asarray(np.ceil(self.reach / grain - 1e-9) * grain)
