"""Run the benchmarks, print them, and give them as one document."""

import asyncio
import os
import platform
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table

from edged.base import InputError, faults_in
from edged.control.flexibility.case import Case
from edged.control.settings import Options
from edged.offline.assessment import cases_in
from hil.bench import assessment, control, daemon, fleet, records, steps
from hil.bench.cases import built, random_case, winter_day_case
from hil.bench.timing import growth

Rows = dict[str, dict[str, Any]]
_HORIZONS = (24, 48, 96, 240)


def _case_sets(files: Sequence[Path]) -> dict[str, list[Case]]:
    if not files:
        bounds = ((0, 0), (2, 50), (5, 100))
        day = [built(winter_day_case(hour, bound=bound)) for bound in bounds for hour in range(0, 24, 2)]
        return {"winter day": day, "random": [built(random_case(seed)) for seed in range(30)]}
    sets = {}
    for file in files:
        documents = [case for _, case in cases_in(file)]
        with faults_in(file):
            sets[file.name] = [built(case) for case in documents]
    return sets


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return "" if value is None else str(value)
    return f"{value:.0f}" if value >= 100 else f"{value:.3g}"


def _table(title: str, rows: Rows) -> Table:
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    table = Table("", *(name.replace("_", "\n") for name in names), title=title, title_justify="left", box=None)
    for label, row in rows.items():
        table.add_row(label, *(_cell(row.get(name)) for name in names))
    return table


def run_suite(files: Sequence[Path], only: Sequence[str], baseline_cases: int, other: Path | None) -> dict[str, Any]:
    sets = _case_sets(files)
    parts: dict[str, Callable[[], Rows]] = {
        "steps": lambda: steps.default_mode(48),
        "day": lambda: daemon.day(other),
        "memory": daemon.memory,
        "records": records.growth,
        "assessment": lambda: {
            name: assessment.against_baseline(cases, baseline_cases) for name, cases in sets.items()
        },
        "tracker": lambda: {"one step": control.tracker_step()},
        "feedback": lambda: {
            f"{name}, by {time}": row
            for name, cases in sets.items()
            for time, row in assessment.fixed_feedback_loss(cases).items()
        },
        "growth": lambda: (
            growth("shortcuts", partial(assessment.at_horizon, hard=False), _HORIZONS)
            | growth("full policy", partial(assessment.at_horizon, hard=True), _HORIZONS)
        ),
        "planner": lambda: growth("plan", control.plan_at, (*_HORIZONS, Options().plan_steps)),
        "fleet": lambda: asyncio.run(fleet.growth()),
    }
    if unknown := set(only) - set(parts):
        raise InputError(f"--only {min(unknown)}: use {', '.join(parts)}")
    results: dict[str, Any] = {"version": 1, "machine": {"cores": os.cpu_count(), "processor": platform.machine()}}
    console = Console(markup=False, width=140)
    for name in only or parts:
        with console.status(name):
            results[name] = parts[name]()
        console.print(_table(name.capitalize(), results[name]), "")
    return results
