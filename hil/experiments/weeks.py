"""Many seeded weeks on Energym, over plants, weathers and seasons, each beside a PI thermostat at the same mean."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
from rich.table import Table

from hil.experiments.batch import run_all, side_by_side
from hil.experiments.run import run_reference
from hil.plants.energym import WEATHERS
from hil.report.outcome import Outcome
from hil.trial import Trial

_PLANTS = ("SimpleHouseRad-v0", "SimpleHouseRSla-v0", "SwissHouseRSlaA2W-v0")
_SEASON = (datetime(2019, 10, 20, tzinfo=UTC), 165)  # Its first day, and its length: to early April.
_HEADINGS = ("Delivered", "K·h", "PI K·h", "Offered", "Shed kWh", "Cost", "PI cost")


def week(seed: int, energym: Path | None, hours: float) -> Trial:
    """The seed decides everything, so no week is picked by hand."""
    start = _SEASON[0] + timedelta(days=int(np.random.default_rng(seed).integers(_SEASON[1])))
    start = start.replace(year=2019) if (start.month, start.day) != (2, 29) else datetime(2019, 3, 1, tzinfo=UTC)
    plant, weather = _PLANTS[seed % len(_PLANTS)], list(WEATHERS)[seed // len(_PLANTS) % len(WEATHERS)]
    return Trial(f"energym:{plant}", energym, weather=weather, start=start.timestamp(), hours=hours, seed=seed)


def _cells(ours: Sequence[Outcome], thermostat: Sequence[Outcome]) -> list[str]:
    def total(outcomes: Sequence[Outcome], name: str) -> float:
        return sum(outcome.kpis()[name] for outcome in outcomes)

    return [
        f"{total(ours, 'requests_delivered')} of {total(ours, 'requests_accepted')}",
        *(f"{total(outcomes, 'discomfort_kh'):.2f}" for outcomes in (ours, thermostat)),
        f"{total(ours, 'offered_share') / len(ours):.0%}",
        f"{total(ours, 'shed_kwh'):.1f}",
        *(f"{total(outcomes, 'cost'):.2f}" for outcomes in (ours, thermostat)),
    ]


def run_weeks(seeds: range, energym: Path | None, hours: float, in_process: bool, out: Path) -> Table:
    weeks = {out / f"seed{seed}": replace(week(seed, energym, hours), in_process=in_process) for seed in seeds}
    ours = run_all(weeks)
    folders = (folder / "thermostat" for folder in weeks)
    jobs = [partial(run_reference, "thermostat", one, None, at) for one, at in zip(ours, folders, strict=True)]
    thermostat = [one for one in side_by_side("Comparing", jobs, 3 * len(jobs) * ours[0].trial.steps) if one]
    table, rows = Table("Seed", "Plant", "Weather", "Start", *_HEADINGS, box=None, pad_edge=False), []
    for one, reference in zip(ours, thermostat, strict=True):
        trial, day = one.trial, f"{datetime.fromtimestamp(one.times[0], UTC):%Y-%m-%d}"
        plant = trial.plant.partition(":")[2]
        about = {"seed": str(trial.seed), "plant": plant, "weather": trial.weather, "start": day}
        table.add_row(*about.values(), *_cells([one], [reference]))
        rows.append(about | {"edged": one.kpis(), "thermostat": reference.kpis()})
    table.add_row("All", "", "", "", *_cells(ours, thermostat), style="bold")
    (out / "weeks.json").write_text(json.dumps(rows, indent=1) + "\n")
    return table
