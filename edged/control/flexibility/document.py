"""Cases and answers as JSON documents, in the format that `edged assess` reads and prints."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from edged.base import Array, InputError, faults_in
from edged.control.building import Dynamics
from edged.control.flexibility.case import Assessment, Box, Case, Polytope

MAX_STEPS = 288
MAX_STATES = 64
MAX_INPUTS = 16
MAX_FACETS = 4096

_Number = Annotated[float, Field(ge=-1e12, le=1e12)]
_Size = Annotated[float, Field(ge=0, le=1e12)]
_Row = list[_Number]


class _Part(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, strict=True)


class _Model(_Part):
    A: list[_Row] = Field(min_length=1, max_length=MAX_STATES)
    B: _Row
    D: list[_Row]
    C: _Row


class _Window(_Part):
    start: int = Field(ge=0)
    steps: int = Field(ge=1)


class _Polytope(_Part):
    H: list[_Row] = Field(min_length=1, max_length=MAX_FACETS)
    g: _Row


class CaseDocument(_Part):
    model: _Model
    x0: _Row
    forecast: list[_Row] = Field(min_length=1, max_length=MAX_STEPS)
    forecast_error_bound: list[_Size] | list[list[_Size]] | None = None
    forecast_error_polytope: _Polytope | None = None
    baseline_w: list[_Size]
    res_available_w: list[_Size]
    comfort_c: _Row | list[_Row]
    power_max_w: _Size
    ramp_max_w: _Size | None
    window: _Window
    alpha: _Size
    direction: Literal["down", "up"] = "down"
    request_ramp: bool = True
    causal: bool = False
    longest_window_for_w: float | None = Field(default=None, gt=0)

    def case(self) -> Case:
        n, steps, p = len(self.model.A), len(self.forecast), len(self.forecast[0])
        if not 1 <= p <= MAX_INPUTS:
            raise InputError(f"forecast: a row has {p} inputs; give 1 to {MAX_INPUTS}")
        dynamics = Dynamics(
            _shaped("model.A", self.model.A, (n, n)),
            _shaped("model.B", self.model.B, (n,)),
            _shaped("model.D", self.model.D, (n, p)),
            _shaped("model.C", self.model.C, (n,)),
        )
        with np.errstate(all="ignore"):
            if not np.abs(dynamics.observer(steps + 1)).max() < 1e9:
                raise InputError("model.A: the model grows more than a billionfold over the horizon")
        band = np.broadcast_to(_shaped("comfort_c", self.comfort_c, (2,), (steps, 2)), (steps, 2))
        if (band[:, 0] > band[:, 1]).any():
            raise InputError("comfort_c: the band is reversed; give the lower limit first")
        stop = self.window.start + self.window.steps
        if stop > steps:
            raise InputError(f"window: it ends at step {stop}, past the horizon of {steps} steps")
        return Case(
            dynamics=dynamics,
            state=_shaped("x0", self.x0, (n,)),
            forecast=_shaped("forecast", self.forecast, (steps, p)),
            errors=self._errors(steps, p),
            baseline_w=_shaped("baseline_w", self.baseline_w, (steps,)),
            res_available_w=_shaped("res_available_w", self.res_available_w, (steps,)),
            low_c=band[:, 0],
            high_c=band[:, 1],
            power_max_w=self.power_max_w,
            ramp_max_w=math.inf if self.ramp_max_w is None else self.ramp_max_w,
            window=slice(self.window.start, stop),
            alpha=self.alpha,
            upward=self.direction == "up",
            request_ramp=self.request_ramp,
            causal=self.causal,
        )

    def _errors(self, steps: int, p: int) -> Box | Polytope:
        bound, polytope = self.forecast_error_bound, self.forecast_error_polytope
        if bound is not None and polytope is None:
            return Box(np.broadcast_to(_shaped("forecast_error_bound", bound, (p,), (steps, p)), (steps, p)))
        if polytope is None or bound is not None:
            raise InputError("forecast_error_bound: give either this or forecast_error_polytope")
        facets = len(polytope.H)
        H = _shaped("forecast_error_polytope.H", polytope.H, (facets, p), (facets, steps * p))
        g = _shaped("forecast_error_polytope.g", polytope.g, (facets,))
        Polytope(H, g).extremes(np.eye(H.shape[1]))  # Refuses a set that is empty or unbounded.
        if H.shape[1] == steps * p:
            return Polytope(H, g)
        if facets * steps > MAX_FACETS:
            raise InputError(f"forecast_error_polytope.H: more than {MAX_FACETS} rows over the horizon")
        return Polytope(np.kron(np.eye(steps), H).astype(float), np.tile(g, steps))


def _shaped(field: str, values: Any, *shapes: tuple[int, ...]) -> Array:
    wanted = " or ".join("×".join(map(str, shape)) for shape in shapes)
    try:
        array = np.array(values, dtype=float)
    except ValueError:
        raise InputError(f"{field}: its rows differ in length; expected {wanted} values") from None
    if array.shape not in shapes:
        raise InputError(f"{field}: expected {wanted} values, found {'×'.join(map(str, array.shape))}")
    return array


def read_case(fields: Mapping[str, Any]) -> CaseDocument:
    with faults_in():
        return CaseDocument.model_validate(fields)


def answer_document(answer: Assessment, with_policy: bool) -> dict[str, Any]:
    document: dict[str, Any] = {
        "status": answer.status,
        "gamma1_w": answer.gamma1_w,
        "gamma2_w": answer.gamma2_w,
        "objective_w": answer.objective_w,
        "gap_w": round(answer.gap_w, 6),
    }
    if with_policy:
        policy = answer.policy
        document["policy"] = policy and {name: (getattr(policy, name) + 0.0).tolist() for name in "vKP"}
    return document
