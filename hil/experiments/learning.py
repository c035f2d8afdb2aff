"""Cold starts in winter under a steady thermostat: how soon edged knows the house, how well, and at what cost."""

import contextlib
import json
import tempfile
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich.table import Table

from edged.base import DAY_S, HOUR_S, KW, InputError
from edged.control.building import History, model_from_json
from edged.control.learning.evidence import response_k_per_kw
from edged.control.learning.select import LEAST_DAYS
from edged.runtime.storage.store import Store
from hil.experiments.batch import side_by_side
from hil.experiments.run import checked, run_reference, run_trial
from hil.field.conditions import Conditions, conditions_for
from hil.plants.choice import make_plant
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


def _cold_start(trial: Trial, folder: Path, on_step: Callable[[], None]) -> dict[str, Any]:
    conditions = conditions_for(trial)
    with tempfile.TemporaryDirectory() as state_dir:
        ours = run_trial(replace(trial, config={"site": {"state_dir": state_dir}}), conditions, folder, on_step)
        response = _learnt(trial, conditions, Path(state_dir))
    alone = run_trial(replace(trial, controller="pump"), conditions, folder / "alone", on_step)
    offered = [offer.start.timestamp() for offer in ours.offers if any(offer.max_reduction_w)]
    # No model is fitted in the first days, so all that edged does in them is to probe.
    steps = min(LEAST_DAYS * DAY_S // STEP_S, trial.steps)
    probing = replace(ours, trial=replace(trial, hours=steps * STEP_S / HOUR_S), deals=[], offers=[])
    probing.steps = dict(list(ours.steps.items())[:steps])
    as_warm = run_reference("pump", probing, conditions, folder / "as_warm", on_step)
    assert as_warm
    return {
        "first_offer_days": (min(offered) - conditions.start) / DAY_S if offered else None,
        "response_k_per_kw": {name: value if np.isfinite(value) else None for name, value in response.items()},
        "holds": bool(response["low"] <= response["true"] <= response["high"]),
        "probing_cost": probing.cost,
        "unprobed_cost": as_warm.cost,
        "edged": ours.kpis(),
        "alone": alone.kpis(),
    }


def _cells(runs: list[dict[str, Any]]) -> list[str]:
    def total(name: str, of: str = "edged") -> float:
        return float(sum(run[of][name] for run in runs))

    days = sorted(run["first_offer_days"] or np.inf for run in runs)
    colder = sum(run["edged"]["below_band_h"] > 0 == run["alone"]["below_band_h"] for run in runs)
    return [
        f"{np.median(days):.1f}, {days[-1]:.1f}",
        f"{sum(day <= 7 for day in days)} of {len(runs)}",
        f"{sum(run['holds'] for run in runs)} of {len(runs)}",
        f"{total('below_band_h'):.1f} ({total('below_band_h', 'alone'):.1f}), {colder}",
        f"{total('backup_kwh'):.0f} ({total('backup_kwh', 'alone'):.0f})",
        f"{total('requests_delivered'):.0f} of {total('requests_accepted'):.0f}",
        f"{sum(run['probing_cost'] for run in runs) / sum(run['unprobed_cost'] for run in runs) - 1:.1%}",
    ]


def run_learning(base: Trial, homes: Collection[str], seeds: range, out: Path) -> Table:
    if unknown := set(homes) - set(HOMES):
        raise InputError(f"--only: there is no home {min(unknown)!r}; use {', '.join(HOMES)}")
    trials = {}
    for name in homes or HOMES:
        for seed in seeds:
            start = _WINTER + DAY_S * int(np.random.default_rng([seed, 5]).integers(_WINTER_DAYS))
            trials[name, seed] = replace(base, **HOMES[name], seed=seed, site=f"h{seed}", start=start, cold_start=True)
        checked(trials[name, seeds[0]])
    jobs = [partial(_cold_start, trial, out / f"{name}-{seed}") for (name, seed), trial in trials.items()]
    done = dict(zip(trials, side_by_side("Simulating", jobs, 4 * base.steps * len(jobs)), strict=True))
    runs = {f"{name}-{seed}": run for (name, seed), run in done.items()}
    (out / "learning.json").write_text(json.dumps({"version": 1, "runs": runs}, indent=1) + "\n")
    table = Table(
        "edged (alone)", "First offer, days: median, latest", "Within 7", "Interval holds",
        "Below band h, runs where alone is not", "Heater kWh", "Kept", "Probing costs", box=None, pad_edge=False,
    )  # fmt: skip
    for name in homes or HOMES:
        table.add_row(name, *_cells([run for (home, _), run in done.items() if home == name]))
    return table
