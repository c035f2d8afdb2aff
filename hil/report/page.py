"""The results as a table, and as one self-contained HTML page."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

import numpy as np
from rich.table import Table

from edged.base import DAY_S
from hil.field.tariff import PEAK_HOURS
from hil.plants.choice import has_own_weather, weather_name
from hil.report.figures import as_svg, days_figure, inputs_figure, run_figure
from hil.report.outcome import Outcome
from hil.report.verdict import verdict
from hil.trial import BAND_C, PEAK_PRICE, SETPOINT_C, Trial

_HEADINGS = ("Controller", "Peak kWh", "Cost", "Mean °C", "Lowest °C", "K·h outside", "Shed kWh", "Delivered")
_OF_A_HOME = {"Heater kWh": "backup_kwh", "Cold tank h": "tank_cold_h"}
_MOST_DAYS_IN_FULL = 21
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1c2430;max-width:980px;margin:2rem auto;padding:0 1rem}
svg{width:100%;height:auto}table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
td{white-space:nowrap}td,th{padding:.35rem .6rem;text-align:right;border-bottom:1px solid #dfe4ea}
td:first-child,th:first-child{text-align:left}p{color:#4a5563}h2{margin:2rem 0 0}div{overflow-x:auto}
.verdict{color:inherit;font-size:1.15rem}
"""


def _cells(outcome: Outcome) -> list[str]:
    kpis = outcome.kpis()
    figures = ("peak_import_kwh", "cost", "mean_room_c", "min_room_c", "discomfort_kh", "shed_kwh")
    delivered = f"{kpis['requests_delivered']} of {kpis['requests_accepted']}" if kpis["requests_accepted"] else "–"
    of_a_home = [f"{kpis[name]:.1f}" for name in _OF_A_HOME.values() if outcome.has_tank]
    return [outcome.trial.title, *(f"{kpis[name]:.2f}" for name in figures), delivered, *of_a_home]


def _headings(outcome: Outcome) -> list[str]:
    return [*_HEADINGS, *(_OF_A_HOME if outcome.has_tank else ())]


def results_table(outcomes: Sequence[Outcome]) -> Table:
    table = Table(box=None, pad_edge=False, collapse_padding=outcomes[0].has_tank)
    for heading in _headings(outcomes[0]):
        first = heading == _HEADINGS[0]
        table.add_column(heading.replace(" ", "\n", 1), justify="left" if first else "right", no_wrap=not first)
    for outcome in outcomes:
        table.add_row(*_cells(outcome))
    return table


def _table(headings: Iterable[str], rows: Iterable[Iterable[str]]) -> str:
    body = "".join("<tr>" + "".join(f"<td>{escape(cell)}" for cell in row) for row in rows)
    return f"<div><table><tr>{''.join(f'<th>{escape(heading)}' for heading in headings)}{body}</table></div>"


def _setting(trial: Trial) -> str:
    weather = "its own weather" if has_own_weather(trial) and not trial.plant.startswith("energym:") else None
    world = f"the inputs in {trial.inputs.name}" if trial.inputs else weather or f"the weather of {weather_name(trial)}"
    source = trial.prices or trial.inputs
    prices = f"those of {source.name}" if source else "the built-in tariff's"
    peak = f"each day's {PEAK_HOURS} dearest hours" if trial.prices else f"a price of {PEAK_PRICE} or more before fees"
    span = f"{trial.hours / 24:g} days" if trial.hours > 24 * _MOST_DAYS_IN_FULL else f"{trial.hours:g} hours"
    return (
        f"All of this is simulated: {span} with {world}. Prices are {prices}, plus {trial.fee_per_kwh:g} a kWh and "
        f"then {trial.tax_percent:g}% tax. Every figure is measured at the plant, and times are UTC. Peak is the heat "
        f"pump's grid energy at {peak}. The band is {BAND_C[0]:g} to {BAND_C[1]:g} °C, and the set point "
        f"{SETPOINT_C:g} °C. One K·h is an hour at 1 K outside the band, which the sun can cause too. "
        "Shed is the baseline less the import, under requests."
    )


def _in_full(outcomes: Sequence[Outcome]) -> list[str]:
    parts = [f"<h2>Inputs</h2><p>Peak hours are shaded.</p>{as_svg(inputs_figure(outcomes[0]))}"]
    for outcome in outcomes:
        shading = "<p>Steps under an accepted request are shaded.</p>" * any(deal.accepted for deal in outcome.deals)
        parts.append(f"<h2>{escape(outcome.trial.title)}</h2>{shading}{as_svg(run_figure(outcome))}")
    return parts


def _by_day(runs: Sequence[Outcome], references: Sequence[Outcome]) -> list[str]:
    ours, outcomes = runs[0], [*runs, *references]
    months, of_step = np.unique(ours.times.astype("datetime64[s]").astype("datetime64[M]"), return_inverse=True)
    columns = [[f"{month:%B %Y}" for month in months.tolist()]]
    for outcome in outcomes:
        costs = np.bincount(of_step, outcome.costs())
        means_c = np.bincount(of_step, outcome.column("room_end_c")) / np.bincount(of_step)
        columns.append([f"{cost:.2f} ({mean_c:.1f})" for cost, mean_c in zip(costs, means_c, strict=True)])
    dearest = ours.times[np.argmax(np.convolve(ours.costs(), np.ones(7 * 288), "valid"))]
    return [
        f"<h2>Day by day</h2>{as_svg(days_figure(ours, references))}<h2>Cost by month, and the mean °C</h2>",
        _table(["", *(outcome.trial.title for outcome in outcomes)], zip(*columns, strict=True)),
        f"<h2>The dearest week</h2>{as_svg(run_figure(ours.part(dearest, dearest + 7 * DAY_S)))}",
    ]


def write_report(runs: Sequence[Outcome], references: Sequence[Outcome], folder: Path) -> Path:
    """The references are as warm as the first run."""
    trial, outcomes = runs[0].trial, [*runs, *references]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>edged: results</title><style>{_STYLE}</style><h1>edged on {escape(trial.plant)}</h1>",
        f'<p class="verdict">{escape(" ".join(verdict(runs[0], references)))}',
        _table(_headings(runs[0]), map(_cells, outcomes)),
        f"<p>{escape(_setting(trial))}",
        *(_by_day(runs, references) if trial.hours > 24 * _MOST_DAYS_IN_FULL else _in_full(outcomes)),
    ]
    path = folder / "report.html"
    path.write_text("\n".join(parts), encoding="utf-8")
    return path
