"""The saving that the page shows at a month's end, beside the one that a twin run measures."""

import asyncio
import json
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from rich.table import Table

from hil.experiments.batch import picked, side_by_side
from hil.experiments.homes import HOMES
from hil.experiments.run import checked, output_folder, run_reference
from hil.field.conditions import Conditions, conditions_for
from hil.report.outcome import Outcome
from hil.rig.in_process import open_rig_here
from hil.trial import Trial

_MONTHS = {"november": (2025, 11), "january": (2026, 1), "march": (2026, 3)}
_HOURS = 28 * 24


async def _with_its_page(
    trial: Trial, conditions: Conditions, folder: Path, on_step: Callable[[], None]
) -> tuple[Outcome, Any]:
    async with open_rig_here(trial, conditions, output_folder(folder)) as rig:
        for _ in range(trial.steps):
            await rig.step()
            on_step()
        return rig.result(), rig.daemon.facts()


def _compared(trial: Trial, folder: Path, on_step: Callable[[], None]) -> dict[str, Any]:
    ours, facts = asyncio.run(_with_its_page(trial, conditions := conditions_for(trial), folder, on_step))
    alone = run_reference("pump", ours, conditions, folder / "pump", on_step)
    assert alone
    ours.write(folder)
    measured = {"cost": round(ours.cost, 2), "percent": round(100 * (1 - ours.cost / alone.cost), 1)}
    return {"page": {"cost": facts["cost"]["month"]} | (facts["saving"] or {}), "twin": measured}


def run_savings(base: Trial, only: Collection[str], out: Path) -> Table:
    every = {
        f"{name}-{month}": replace(base, **home, hours=_HOURS, start=datetime(*first, 1, tzinfo=UTC).timestamp())
        for name, home in HOMES.items()
        for month, first in _MONTHS.items()
    }
    cases = {name: checked(one) for name, one in picked(every, only).items()}
    jobs = [partial(_compared, trial, out / name) for name, trial in cases.items()]
    found = dict(
        zip(cases, side_by_side("Simulating", jobs, 4 * sum(one.steps for one in cases.values())), strict=True)
    )
    (out / "savings.json").write_text(json.dumps({"version": 1, "cases": found}, indent=1) + "\n")
    table = Table("", "Cost on the page", "At the plant", "Saving on the page", "Its range", "By the twin", box=None)
    for name, one in found.items():
        page, twin = one["page"], one["twin"]
        said = (
            (f"{page['percent']}%", f"{page['low_percent']} to {page['high_percent']}%")
            if "percent" in page
            else ("", "")
        )
        table.add_row(name, str(page["cost"]), str(twin["cost"]), *said, f"{twin['percent']}%")
    return table
