"""The saving that the page shows at a month's end, beside the one that is measured."""

import asyncio
import math
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hil.experiments.street.homes import HOMES
from hil.experiments.street.measure import Case, OnStep
from hil.field.conditions import Conditions
from hil.references.yardstick import Yardstick
from hil.report.outcome import Outcome
from hil.rig.in_process import open_rig_here
from hil.trial import Trial

_MONTHS = {"november": (2025, 11), "january": (2026, 1), "march": (2026, 3)}
_HOURS = 28 * 24


def with_its_page(trial: Trial, conditions: Conditions, folder: Path, on_step: OnStep) -> tuple[Outcome, Any]:
    async def run() -> tuple[Outcome, Any]:
        async with open_rig_here(trial, conditions, folder) as rig:
            for _ in range(trial.steps):
                await rig.step()
                on_step()
            return rig.result(), rig.daemon.facts()

    ours, facts = asyncio.run(run())
    ours.write(folder)
    said = {f"page_{name}": (facts["saving"] or {}).get(name) for name in ("percent", "low_percent", "high_percent")}
    since = datetime.fromisoformat(facts["cost"]["since"]).timestamp()
    month = ours.part(since, math.inf)
    said |= {"page_cost": facts["cost"]["month"], "cost": round(month.cost, 2)}
    if trial.battery != "none":  # Its run need not be of one month, so the twin is of the page's own days.
        twin = Yardstick(trial, conditions, trial.steps - len(month.steps), lambda: None)
        said["twin_percent"] = round(100 * (1 - month.cost / twin.cost_as_warm_as(ours)), 1)
    return ours, said


def months(base: Trial) -> list[Case]:
    starts = {month: datetime(*first, 1, tzinfo=UTC).timestamp() for month, first in _MONTHS.items()}
    return [
        Case(f"{name}-{month}", replace(base, **home, hours=_HOURS, start=start), {}, (), run=with_its_page)
        for name, home in HOMES.items()
        for month, start in starts.items()
    ]
