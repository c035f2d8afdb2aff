"""Runs beside their references, from the checks to the report."""

import json
import textwrap
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path

from rich.console import Console

from edged.base import DAY_S, HOUR_S, step_after, step_of
from edged.feeds.reader import read_prices
from edged.feeds.tables.columns import Hints
from hil.experiments.batch import run_all, run_references
from hil.experiments.run import checked
from hil.field.conditions import conditions_for
from hil.report.page import results_table, write_report
from hil.report.verdict import verdict
from hil.trial import STEP_S, Trial

_END_OF_A_WINTER = datetime(2026, 5, 1, tzinfo=UTC)


def heating_season(prices: Path | None, start: float | None) -> tuple[float, float]:
    """Its start, and the hours to the next end of April. By default it is the last that the prices reach through."""
    market = read_prices(prices, Hints(), lambda _: None) if prices else None
    if start is None:
        reach = datetime.fromtimestamp(market.ends[-1] + DAY_S, UTC) if market else _END_OF_A_WINTER
        start = datetime(reach.year - 1 - (reach.month < 5), 10, 1, tzinfo=UTC).timestamp()
        if market and 0 < market.starts[0] - start < DAY_S:  # A file's days are local ones.
            start = step_after(market.starts[0], STEP_S)
    first = datetime.fromtimestamp(start, UTC)
    end = datetime(first.year + (first.month >= 5), 5, 1, tzinfo=UTC).timestamp()
    if market and 0 < end - market.ends[-1] < DAY_S and start < market.ends[-1]:
        end = step_of(market.ends[-1], STEP_S)
    return start, (end - start) / HOUR_S


def run_and_report(trials: Mapping[Path, Trial], out: Path, compare: bool, one_process: bool = False) -> None:
    """The references are as warm as the first trial."""
    first = checked(next(iter(trials.values())))
    conditions = conditions_for(first) if len(trials) == 1 else None
    runs = run_all(trials, conditions)
    references = run_references(runs[0], conditions, out, one_process) if compare else []
    said = verdict(runs[0], references)
    if compare:
        beside = {one.trial.controller: one.kpis() for one in references}
        summary = {"version": 1, "verdict": said, "run": runs[0].kpis(), "references": beside}
        (out / "comparison.json").write_text(json.dumps(summary, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
        print(textwrap.fill(" ".join(said), 100), end="\n\n")
    Console(markup=False).print(results_table([*runs, *references]))
    print(f"\nReport: {write_report(runs, references, out).resolve()}")
