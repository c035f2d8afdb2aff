"""The saving that the page shows at a month's end, beside the one that is measured."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hil.experiments.street.homes import HOMES
from hil.experiments.street.measure import Case, OnStep
from hil.field.conditions import Conditions
from hil.report.outcome import Outcome
from hil.rig.in_process import open_rig_here
from hil.trial import Trial

_MONTHS = {"november": (2025, 11), "january": (2026, 1), "march": (2026, 3)}
_HOURS = 28 * 24


def _with_its_page(trial: Trial, conditions: Conditions, folder: Path, on_step: OnStep) -> tuple[Outcome, Any]:
    async def run() -> tuple[Outcome, Any]:
        async with open_rig_here(trial, conditions, folder) as rig:
            for _ in range(trial.steps):
                await rig.step()
                on_step()
            return rig.result(), rig.daemon.facts()

    ours, facts = asyncio.run(run())
    ours.write(folder)
    said = {f"page_{name}": (facts["saving"] or {}).get(name) for name in ("percent", "low_percent", "high_percent")}
    return ours, said | {"page_cost": facts["cost"]["month"], "cost": round(ours.cost, 2)}


def months(base: Trial) -> list[Case]:
    starts = {month: datetime(*first, 1, tzinfo=UTC).timestamp() for month, first in _MONTHS.items()}
    return [
        Case(f"{name}-{month}", replace(base, **home, hours=_HOURS, start=start), {}, (), run=_with_its_page)
        for name, home in HOMES.items()
        for month, start in starts.items()
    ]
