"""The results as a table, and as one self-contained HTML page."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rich.table import Table

from edged.base import DAY_S
from hil.field.tariff import PEAK_HOURS
from hil.plants.choice import has_own_weather, weather_name
from hil.report.figures import as_svg, days_figure, inputs_figure, run_figure
from hil.report.outcome import Outcome
from hil.report.templates import write_page
from hil.report.verdict import verdict
from hil.trial import BAND_C, PEAK_PRICE, SETPOINT_C, Trial

_HEADINGS = ("Controller", "Peak kWh", "Cost", "Mean °C", "Lowest °C", "K·h outside", "Shed kWh", "Delivered")
_OF_A_HOME = {"Heater kWh": "backup_kwh", "Cold tank h": "tank_cold_h"}
_OF_BOPTEST = {"BOPTEST €/m²": "cost_tot", "BOPTEST K·h": "tdis_tot"}
_MOST_DAYS_IN_FULL = 21


class _Part(NamedTuple):
    title: str
    svg: str = ""
    says: str = ""
    table: tuple[Sequence[str], Sequence[Sequence[str]]] | None = None


def _cells(outcome: Outcome) -> list[str]:
    kpis = outcome.kpis()
    figures = ("peak_import_kwh", "cost", "mean_room_c", "min_room_c", "discomfort_kh", "shed_kwh")
    delivered = f"{kpis['requests_delivered']} of {kpis['requests_accepted']}" if kpis["requests_accepted"] else "–"
    of_a_home = [f"{kpis[name]:.1f}" for name in _OF_A_HOME.values() if outcome.has_tank]
    of_boptest = [f"{outcome.boptest[name]:.3f}" for name in _OF_BOPTEST.values() if outcome.boptest]
    return [outcome.trial.title, *(f"{kpis[name]:.2f}" for name in figures), delivered, *of_a_home, *of_boptest]


def _headings(outcome: Outcome) -> list[str]:
    return [*_HEADINGS, *(_OF_A_HOME if outcome.has_tank else ()), *(_OF_BOPTEST if outcome.boptest else ())]


def results_table(outcomes: Sequence[Outcome]) -> Table:
    table = Table(box=None, pad_edge=False, collapse_padding=len(_headings(outcomes[0])) > len(_HEADINGS))
    for heading in _headings(outcomes[0]):
        first = heading == _HEADINGS[0]
        table.add_column(heading.replace(" ", "\n", 1), justify="left" if first else "right", no_wrap=not first)
    for outcome in outcomes:
        table.add_row(*_cells(outcome))
    return table


def _setting(trial: Trial, on_boptest: bool) -> str:
    weather = "its own weather" if has_own_weather(trial) and not trial.plant.startswith("energym:") else None
    world = f"the inputs in {trial.inputs.name}" if trial.inputs else weather or f"the weather of {weather_name(trial)}"
    source = trial.prices or trial.inputs
    prices = f"those of {source.name}" if source else "BOPTEST's" if on_boptest else f"the tariff “{trial.tariff}”"
    by_rank = trial.prices or on_boptest or trial.tariff != "peak"
    peak = f"each day's {PEAK_HOURS} dearest hours" if by_rank else f"a price of {PEAK_PRICE} or more before fees"
    span = f"{trial.hours / 24:g} days" if trial.hours > 24 * _MOST_DAYS_IN_FULL else f"{trial.hours:g} hours"
    return (
        f"All of this is simulated: {span} with {world}. Prices are {prices}, plus {trial.fee_per_kwh:g} a kWh and "
        f"then {trial.tax_percent:g}% tax. Every figure is measured at the plant, and times are UTC. Peak is the heat "
        f"pump's grid energy at {peak}. The band is {BAND_C[0]:g} to {BAND_C[1]:g} °C, and the set point "
        f"{SETPOINT_C:g} °C. One K·h is an hour at 1 K outside the band, which the sun can cause too. "
        "Shed is the baseline less the import, under requests."
    )


def _in_full(outcomes: Sequence[Outcome]) -> list[_Part]:
    parts = [_Part("Inputs", as_svg(inputs_figure(outcomes[0])), "Peak hours are shaded.")]
    for outcome in outcomes:
        shading = "Steps under an accepted request are shaded." * any(deal.accepted for deal in outcome.deals)
        parts.append(_Part(outcome.trial.title, as_svg(run_figure(outcome)), shading))
    return parts


def _by_day(runs: Sequence[Outcome], references: Sequence[Outcome]) -> list[_Part]:
    ours, outcomes = runs[0], [*runs, *references]
    months, of_step = np.unique(ours.times.astype("datetime64[s]").astype("datetime64[M]"), return_inverse=True)
    columns = [[f"{month:%B %Y}" for month in months.tolist()]]
    for outcome in outcomes:
        costs = np.bincount(of_step, outcome.costs())
        means_c = np.bincount(of_step, outcome.column("room_end_c")) / np.bincount(of_step)
        columns.append([f"{cost:.2f} ({mean_c:.1f})" for cost, mean_c in zip(costs, means_c, strict=True)])
    dearest = ours.times[np.argmax(np.convolve(ours.costs(), np.ones(7 * 288), "valid"))]
    by_month = ["", *(outcome.trial.title for outcome in outcomes)], list(zip(*columns, strict=True))
    return [
        _Part("Day by day", as_svg(days_figure(ours, references))),
        _Part("Cost by month, and the mean °C", table=by_month),
        _Part("The dearest week", as_svg(run_figure(ours.part(dearest, dearest + 7 * DAY_S)))),
    ]


def write_report(runs: Sequence[Outcome], references: Sequence[Outcome], folder: Path) -> Path:
    """The references are as warm as the first run."""
    trial, outcomes = runs[0].trial, [*runs, *references]
    return write_page(
        folder, "run.html", plant=trial.plant, verdict=" ".join(verdict(runs[0], references)),
        headings=_headings(runs[0]), rows=map(_cells, outcomes), setting=_setting(trial, bool(runs[0].boptest)),
        parts=_by_day(runs, references) if trial.hours > 24 * _MOST_DAYS_IN_FULL else _in_full(outcomes),
    )  # fmt: skip
