"""A model as it is stored: in a model file, a configuration or the database."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from edged.base import Section, TimeZone, faults_in
from edged.control.building.dynamics import Dynamics
from edged.control.building.model import Efficiency, ModelError, Noise, ThermalModel
from edged.control.building.response import Response

_Positive = Annotated[float, Field(gt=0)]
_NonNegative = Annotated[float, Field(ge=0)]


class ModelDocument(Section):
    """A model file. `D` has columns for outdoor temperature, sun and, if wanted, other gains."""

    version: Literal[1, 2] = 2
    kind: str = Field(default="given", max_length=32)
    step_s: int = Field(default=300, ge=1, le=3600)
    A: list[list[float]] = Field(min_length=1, max_length=16)
    B: list[float]
    D: list[list[float]]
    C: list[float]
    cop_gain_per_k: float = Field(default=0, ge=-0.2, le=0.2)
    cop_droop_per_w: _NonNegative = 0
    daily_gain_w: list[float] = Field(default=[0.0] * 24, min_length=24, max_length=24)
    timezone: TimeZone = "UTC"
    sensor_noise_k: _Positive = Noise.sensor_k
    room_noise_k: _Positive = Noise.room_k
    drift_noise_k_per_h: _Positive = Noise.drift_k_per_h
    error_margin_k: _NonNegative = ModelError.margin_k
    error_gain_w: _NonNegative = ModelError.gain_w
    response_low_share: float = Field(default=1, ge=0, le=1)
    response_high_share: float = Field(default=1, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, given: Any) -> Any:
        """Version 2 may have two notes on the home, which the site now learns from its own record."""
        notes = ("dip_share", "restarts_with_heater")
        return {key: value for key, value in given.items() if key not in notes} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _is_a_building(self) -> "ModelDocument":
        n = len(self.A)
        if {len(self.B), len(self.C), len(self.D), *map(len, self.A)} != {n}:
            raise ValueError(f"A has {n} rows, so it needs {n} columns, and B, C and D need {n} entries")
        if {len(row) for row in self.D} not in ({2}, {3}):
            raise ValueError("each row of D needs 2 values (outdoor, sun), or each 3 (and other gains)")
        if fault := self.model().fault():
            raise ValueError(f"the model cannot be used, since {fault}")
        return self

    def model(self) -> ThermalModel:
        B, D = np.array(self.B), np.array(self.D)
        return ThermalModel(
            Dynamics(np.array(self.A), B, np.column_stack([D, B])[:, :3], np.array(self.C)),
            self.step_s,
            self.kind,
            Efficiency(self.cop_gain_per_k, self.cop_droop_per_w),
            np.array(self.daily_gain_w),
            self.timezone,
            Noise(self.sensor_noise_k, self.room_noise_k, self.drift_noise_k_per_h),
            ModelError(self.error_margin_k, self.error_gain_w),
            Response(self.response_low_share, self.response_high_share),
        )


def model_to_json(model: ThermalModel) -> str:
    return ModelDocument(
        kind=model.kind,
        step_s=model.step_s,
        **{name: getattr(model.dynamics, name).tolist() for name in "ABDC"},
        cop_gain_per_k=model.efficiency.gain_per_k,
        cop_droop_per_w=model.efficiency.droop_per_w,
        daily_gain_w=model.daily_gain_w.tolist(),
        timezone=model.timezone,
        sensor_noise_k=model.noise.sensor_k,
        room_noise_k=model.noise.room_k,
        drift_noise_k_per_h=model.noise.drift_k_per_h,
        error_margin_k=model.error.margin_k,
        error_gain_w=model.error.gain_w,
        response_low_share=model.response.low,
        response_high_share=model.response.high,
    ).model_dump_json(indent=1)


def model_from_json(text: str) -> ThermalModel:
    with faults_in():
        return ModelDocument.model_validate_json(text).model()
