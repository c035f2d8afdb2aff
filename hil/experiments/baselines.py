"""How true the baseline is: against the plant's meter, and against a twin run in which nothing is requested."""

import json
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
from rich.table import Table

from edged.base import HOUR_S, Array, energy_kwh
from hil.experiments.batch import picked, side_by_side
from hil.experiments.run import checked, run_trial
from hil.experiments.street.homes import HOMES, SEASON_H
from hil.trial import STEP_S, Trial

_PUMPS = ("luxtronik", "stiebel")
_HEADINGS = {
    "bias": "Bias",
    "hourly_error": "Hourly error",
    "twin_bias": "Bias in the twin",
    "twin_hourly_error": "Its hourly error",
    "promised_share": "Promised of true shed",
}
Trace = dict[str, Array]


def _trace(trial: Trial, folder: Path, on_step: Callable[[], None]) -> Trace:
    return run_trial(trial, None, folder, on_step).trace()


def _against_the_meter(trace: Trace) -> tuple[float, float]:
    """In the steps with a baseline and no request: the bias, and the RMS error of whole hours, over the mean import."""
    counts = np.isfinite(trace["baseline_w"]) & np.isnan(trace["cap_w"])
    errors_w, per_hour = np.where(counts, trace["baseline_w"] - trace["grid_w"], np.nan), HOUR_S // STEP_S
    hourly_w = errors_w[: len(errors_w) // per_hour * per_hour].reshape(-1, per_hour)
    hourly_w = np.nanmean(hourly_w[np.isfinite(hourly_w).sum(axis=1) >= per_hour - 1], axis=1)
    mean_w = trace["grid_w"][counts].mean()
    return float(errors_w[counts].mean() / mean_w), float(np.sqrt(np.mean(hourly_w**2)) / mean_w)


def judged(selling: Trace, twin: Trace) -> dict[str, float]:
    """The true shed is what the twin imported in the reduced steps, less what was imported there."""
    reduced = np.isfinite(selling["cap_w"])
    promised_kwh = energy_kwh((selling["baseline_w"] - selling["cap_w"])[reduced], STEP_S)
    true_kwh = energy_kwh((twin["grid_w"] - selling["grid_w"])[reduced], STEP_S)
    figures = dict(zip(_HEADINGS, (*_against_the_meter(selling), *_against_the_meter(twin)), strict=False))
    figures |= {"promised_kwh": promised_kwh, "true_shed_kwh": true_kwh}
    figures |= {"promised_share": promised_kwh / true_kwh if true_kwh > 0 else np.inf if promised_kwh else 0}
    return {name: round(float(value), 4) for name, value in figures.items()}


def run_baselines(base: Trial, only: Collection[str], start: float | None, hours: float | None, out: Path) -> Table:
    base = replace(base, start=start or datetime(2025, 10, 1, tzinfo=UTC).timestamp(), hours=hours or SEASON_H)
    every = {f"{pump}-{name}": replace(base, **home, pump=pump) for pump in _PUMPS for name, home in HOMES.items()}
    cases = {name: checked(one) for name, one in picked(every, only).items()}
    jobs = [
        partial(_trace, replace(trial, requests=requests), out / name / folder)
        for name, trial in cases.items()
        for requests, folder in ((True, "selling"), (False, "twin"))
    ]
    done = side_by_side("Simulating", jobs, len(jobs) * base.steps)
    found = {name: judged(selling, twin) for name, selling, twin in zip(cases, done[::2], done[1::2], strict=True)}
    (out / "baselines.json").write_text(json.dumps({"version": 1, "cases": found}, indent=1) + "\n")
    table = Table("", *_HEADINGS.values(), "Promised kWh", box=None, pad_edge=False)
    for name, one in found.items():
        table.add_row(name, *(f"{one[key]:.1%}" for key in _HEADINGS), f"{one['promised_kwh']:.1f}")
    return table
