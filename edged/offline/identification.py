"""Identify a model from a history: a file, or a pandas DataFrame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from edged.base import InputError, faults_in
from edged.control.building import History
from edged.control.learning.prediction import persistence_k, prediction_errors, rms
from edged.control.learning.select import CANNOT_TELL, Identified, identify
from edged.feeds.history import history_in
from edged.feeds.tables.columns import Hints


@dataclass(frozen=True)
class Identification:
    found: Identified
    judged_on: History
    since: float
    rmse_2h_k: float
    validated_on: str

    @property
    def verdict(self) -> str:
        response = self.found.model.response
        if response.stage == "own_control":
            return f"{CANNOT_TELL}. Until then, edged leaves the heat pump on its own control."
        goes_on = "" if response.is_settled else ", and probe to learn more"
        does = "steer and make offers" if response.stage == "offers" else "only shift heating gently"
        return f"What heating does is known to ±{response.within:.0%}. With this model edged will {does}{goes_on}."

    def summary(self) -> dict[str, Any]:
        model = self.found.model
        return {
            "kind": model.kind,
            "rmse_2h_k": self.rmse_2h_k,
            "persistence_2h_k": persistence_k(self.judged_on, self.since),
            "response_k_per_kw": {
                name: share * self.found.response_k_per_kw
                for name, share in {"estimate": 1, "low": model.response.low, "high": model.response.high}.items()
            },
            "stage": model.response.stage,
            "verdict": self.verdict,
            "validated_on": self.validated_on,
            "parameters": self.found.parameters,
            "error_bound": vars(model.error),
            "candidates": [
                {"kind": tried.kind, "refused": tried.fault}
                | {name: None if tried.fault else getattr(tried, name) for name in ("score_k", "rmse_2h_k")}
                for tried in self.found.candidates
            ],
        }


def identify_from(source: object, validate: object, hints: Hints, note: Callable[[str], None]) -> Identification:
    history, name = history_in(source, "history", hints, note)
    other_days, other_name = (None, "") if validate is None else history_in(validate, "validate", hints, note)
    with faults_in(name):
        found = identify(history, hints.timezone or "UTC")
    if other_days is None:
        return Identification(found, history, found.held_out_since, found.chosen.rmse_2h_k, "held-out days")
    errors = prediction_errors(found.model, other_days, [2])
    if not errors.size:
        raise InputError(f"{other_name}: the data is too short to validate on: it needs 5 hours without a gap")
    return Identification(found, other_days, 0, rms(errors), "validation file")
