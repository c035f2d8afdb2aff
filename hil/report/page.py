"""The results as a table, and as one self-contained HTML page."""

from collections.abc import Sequence
from html import escape
from pathlib import Path

from rich.table import Table

from hil.plants.choice import weather_name
from hil.report.figures import as_svg, inputs_figure, run_figure
from hil.report.outcome import Outcome
from hil.trial import BAND_C, PEAK_PRICE, SETPOINT_C

_HEADINGS = ("Controller", "Peak kWh", "Cost", "Lowest °C", "K·h outside", "Mean K off", "Shed kWh", "Delivered")
_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1c2430;max-width:980px;margin:2rem auto;padding:0 1rem}
svg{width:100%;height:auto}table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums}
td,th{padding:.35rem .6rem;text-align:right;border-bottom:1px solid #dfe4ea}
td:first-child,th:first-child{text-align:left}p{color:#4a5563}h2{margin:2rem 0 0}div{overflow-x:auto}
"""


def _cells(outcome: Outcome) -> list[str]:
    kpis = outcome.kpis()
    figures = ("peak_import_kwh", "cost", "min_room_c", "discomfort_kh", "mean_abs_error_k", "shed_kwh")
    delivered = f"{kpis['requests_delivered']} of {kpis['requests_accepted']}" if kpis["requests_accepted"] else "–"
    return [outcome.trial.title, *(f"{kpis[name]:.2f}" for name in figures), delivered]


def results_table(outcomes: Sequence[Outcome]) -> Table:
    table = Table(box=None, pad_edge=False)
    for heading in _HEADINGS:
        first = heading == _HEADINGS[0]
        table.add_column(heading.replace(" ", "\n", 1), justify="left" if first else "right", no_wrap=True)
    for outcome in outcomes:
        table.add_row(*_cells(outcome))
    return table


def write_report(outcomes: Sequence[Outcome], folder: Path) -> Path:
    trial = outcomes[0].trial
    world = f"the inputs in {trial.inputs.name}" if trial.inputs else f"the weather of {weather_name(trial)}"
    rows = "".join("<tr>" + "".join(f"<td>{escape(cell)}" for cell in _cells(outcome)) for outcome in outcomes)
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>edged: results</title><style>{_STYLE}</style><h1>edged on {escape(trial.plant)}</h1>",
        f"<p>{trial.hours:g} hours with {escape(world)}. Every figure is measured at the plant. Times are UTC.",
        f"<div><table><tr>{''.join(f'<th>{heading}' for heading in _HEADINGS)}{rows}</table></div>",
        f"<p>Peak is the heat pump's grid energy at prices of {PEAK_PRICE} or more. The band is {BAND_C[0]:g} to "
        f"{BAND_C[1]:g} °C, and the set point {SETPOINT_C:g} °C. Shed is the baseline less the import, under requests.",
        f"<h2>Inputs</h2><p>Peak hours are shaded.</p>{as_svg(inputs_figure(outcomes[0]))}",
    ]
    for outcome in outcomes:
        shading = "<p>Steps under an accepted request are shaded.</p>" * any(deal.accepted for deal in outcome.deals)
        parts.append(f"<h2>{escape(outcome.trial.title)}</h2>{shading}{as_svg(run_figure(outcome))}")
    path = folder / "report.html"
    path.write_text("\n".join(parts), encoding="utf-8")
    return path
