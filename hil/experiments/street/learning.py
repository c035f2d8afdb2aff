"""Cold starts in winter under a steady thermostat: how soon edged knows the house, and how well."""

import contextlib
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S, HOUR_S, KW
from edged.control.building import History, model_from_json
from edged.control.learning.evidence import response_k_per_kw
from edged.runtime.storage.store import Store
from hil.experiments.run import run_trial
from hil.experiments.street.measure import Case, OnStep
from hil.field.conditions import Conditions
from hil.plants.choice import make_plant
from hil.report.outcome import Outcome
from hil.trial import STEP_S, Trial

HOMES: dict[str, dict[str, Any]] = {
    "light": {"plant": "home:light", "own_control": "thermostat"},
    "heavy": {"plant": "home:heavy", "own_control": "thermostat", "room_step_k": 0.5},
    "ochre": {"plant": "ochre"},
}
_WINTER, _WINTER_DAYS = datetime(2025, 12, 1, tzinfo=UTC).timestamp(), 80
_SETTLES_STEPS, _RISES_STEPS = 3 * HOUR_S // STEP_S, 2 * HOUR_S // STEP_S


def true_k_per_kw(trial: Trial, conditions: Conditions, record: History) -> float:
    """Two copies of the plant, a quarter above and below the record's usual power, in its most usual weather."""
    power_w, steps = float(np.nanmean(record.heating_w)), _SETTLES_STEPS + _RISES_STEPS
    means_c = np.convolve(conditions.outdoor_c[: trial.steps], np.ones(_RISES_STEPS) / _RISES_STEPS, "valid")
    first = int(np.abs(means_c[_SETTLES_STEPS:] - np.nanmean(record.outdoor_c)).argmin())
    weather = (conditions.outdoor_c[first : first + steps + 1], np.zeros(steps + 1))
    rooms_c = []
    for share in (0.75, 1.25):
        with contextlib.closing(make_plant(trial, conditions.season + first * STEP_S, weather)) as plant:
            for step in range(steps):
                plant.step(power_w * (share if step >= _SETTLES_STEPS else 1), STEP_S)
            rooms_c.append(plant.read().room_c)
    return (rooms_c[1] - rooms_c[0]) * KW / (power_w / 2)


def _learnt(trial: Trial, conditions: Conditions, state_dir: Path) -> dict[str, float]:
    store, start = Store(state_dir, read_only=True), int(conditions.start)
    with contextlib.closing(store.db):
        text, record = store.latest_model(""), store.history(start, start + trial.steps * STEP_S, STEP_S)
    if text is None:
        return {"true": true_k_per_kw(trial, conditions, record), "low": 0.0, "high": np.inf}
    model = model_from_json(text)
    k_per_kw, response = response_k_per_kw(model, record), model.response
    ends = {"low": response.low * k_per_kw, "high": response.high * k_per_kw}
    return {"true": true_k_per_kw(trial, conditions, record)} | ends


def _cold_start(trial: Trial, conditions: Conditions, folder: Path, on_step: OnStep) -> tuple[Outcome, dict[str, Any]]:
    with tempfile.TemporaryDirectory() as state_dir:
        ours = run_trial(replace(trial, config={"site": {"state_dir": state_dir}}), conditions, folder, on_step)
        response = _learnt(trial, conditions, Path(state_dir))
    offered = [offer.start.timestamp() for offer in ours.offers if any(offer.max_reduction_w)]
    return ours, {
        "first_offer_days": round((min(offered) - conditions.start) / DAY_S, 1) if offered else None,
        "interval_holds": bool(response["low"] <= response["true"] <= response["high"]),
        **{f"{name}_k_per_kw": round(value, 3) if np.isfinite(value) else None for name, value in response.items()},
    }


def cold_starts(base: Trial, seeds: range) -> list[Case]:
    cases = []
    for name, home in HOMES.items():
        for seed in seeds:
            start = _WINTER + DAY_S * int(np.random.default_rng([seed, 5]).integers(_WINTER_DAYS))
            trial = replace(base, **home, seed=seed, site=f"h{seed}", start=start, cold_start=True)
            cases.append(Case(f"{name}-{seed}", trial, {"home": name}, (), run=_cold_start))
    return cases
