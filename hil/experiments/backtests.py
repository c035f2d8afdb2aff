"""Hold `edged backtest` against a closed loop: the same home and days, first left alone and then steered."""

import json
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from rich.table import Table

from edged.base import iso
from edged.cli.backtest import backtest_files
from edged.control.pump import Command
from edged.feeds.tables.columns import Hints
from hil.experiments.batch import side_by_side
from hil.experiments.run import checked, output_folder, run_reference, run_trial
from hil.experiments.street.homes import HOMES
from hil.field.conditions import Conditions, conditions_for
from hil.references.drive import Site, drive
from hil.references.levers import Wishes
from hil.trial import Trial

_STARTS = ((2025, 11, 3), (2026, 1, 5), (2026, 3, 2))


def _owners_export(trial: Trial, conditions: Conditions, path: Path, on_step: Callable[[], None]) -> None:
    rows = ["time,heat_pump_w,backup_w,room_c,outdoor_c,solar_w_m2,pv_w,hot_water,defrost"]

    def only_record(site: Site, step: int) -> Wishes:
        draw, read, pv_w = site.pump.draw(Command(), site.truth, site.time), site.sensed, conditions.pv_w[step]
        values = (draw.power_w, draw.backup_w, read.room_c, read.outdoor_c, read.solar_w_m2, pv_w)
        flags = (draw.duty == "hot_water", draw.duty == "defrost")
        rows.append(",".join([iso(site.time), *(f"{value:.2f}" for value in (*values, *flags))]))
        return {}

    drive(trial, conditions, only_record, on_step)
    path.write_text("\n".join(rows) + "\n")


def _one(trial: Trial, folder: Path, on_step: Callable[[], None]) -> dict[str, Any]:
    conditions, export = conditions_for(trial), output_folder(folder) / "export.csv"
    _owners_export(trial, conditions, export, on_step)
    assert trial.prices
    tariff = {"fee_per_kwh": trial.fee_per_kwh, "tax_percent": trial.tax_percent}
    said = backtest_files(export, trial.prices, folder / "backtest.svg", True, Hints(), lambda _: None, **tariff)
    ours = run_trial(replace(trial, requests=False), conditions, folder / "edged", on_step)
    alone = run_reference("pump", ours, conditions, folder / "pump", on_step)
    assert alone
    return {"backtest": json.loads(said), "saved_percent": round(100 * (1 - ours.cost / alone.cost), 1)}


def run_backtests(base: Trial, out: Path) -> Table:
    trials = {
        f"{name}-{start:%b}".lower(): checked(replace(base, **home, start=start.timestamp()))
        for name, home in HOMES.items()
        for start in (datetime(*day, tzinfo=UTC) for day in _STARTS)
    }
    jobs = [partial(_one, trial, out / name) for name, trial in trials.items()]
    found = dict(zip(trials, side_by_side("Simulating", jobs, 5 * base.steps * len(jobs)), strict=True))
    (out / "backtests.json").write_text(json.dumps({"version": 1, "cases": found}, indent=1) + "\n")
    table = Table("", "Backtest", "Its model", "Saved in the loop", "Within", box=None, pad_edge=False)
    for name, one in found.items():
        said, saved = one["backtest"]["saving_percent"], one["saved_percent"]
        holds = "yes" if said["low"] <= saved <= said["high"] else "no"
        table.add_row(name, "{low}% to {high}%".format(**said), one["backtest"]["stage"], f"{saved}%", holds)
    return table
