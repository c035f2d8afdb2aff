"""The table of results, and one self-contained HTML page with the paper's kinds of plot."""

import io
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure
from rich.table import Table

from edged.control.arrays import stretches_of
from hil.buyer import step_times
from hil.conditions import weather_name
from hil.outcome import Outcome
from hil.trial import BAND_C, PEAK_PRICE, SETPOINT_C

_BLUE, _ORANGE, _GREEN, _RED, _GREY = "#1667c4", "#c85a00", "#1f8a4c", "#b3261e", "#6b7280"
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


def _dates(times: Any) -> Any:
    return (np.asarray(times) * 1000).astype("datetime64[ms]")


def _panels(outcome: Outcome, labels: Sequence[str], shaded: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(9.6, 0.4 + 1.75 * len(labels)), layout="constrained")
    panels, times = figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0], outcome.times
    edges = np.append(times, times[-1] + outcome.trial.step_s)
    for panel, label in zip(panels, labels, strict=True):
        panel.set_ylabel(label)
        panel.spines[["top", "right"]].set_visible(False)
        for start, end in edges[stretches_of(shaded)]:
            panel.axvspan(*_dates([start, end]), color="#e4e7ec", linewidth=0, zorder=0)
    locator = matplotlib.dates.AutoDateLocator()  # type: ignore[no-untyped-call]
    panels[-1].xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
    panels[-1].set_xlim(*_dates(edges[[0, -1]]))
    return figure, panels


def inputs_figure(outcome: Outcome) -> Figure:
    trace, at = outcome.trace(), _dates(outcome.times)
    figure, panels = _panels(outcome, ["Price per kWh", "Outdoors, °C", "PV, kW"], trace["price_per_kwh"] >= PEAK_PRICE)
    panels[0].step(at, trace["price_per_kwh"], where="post", color=_BLUE)
    panels[1].plot(at, trace["outdoor_c"], color=_BLUE)
    panels[2].plot(at, trace["pv_w"] / 1000, color=_GREEN)
    return figure


def run_figure(outcome: Outcome) -> Figure:
    trace, at = outcome.trace(), _dates(outcome.times)
    labels = ["Offered, kW"] * bool(outcome.offers) + ["Grid power, kW", "Room, °C"]
    figure, panels = _panels(outcome, labels, np.isfinite(trace["cap_w"]))
    for ahead, label, colour in ((True, "Offer ahead", _ORANGE), (False, "Rolling offer", _BLUE)):
        offered_w = dict.fromkeys(outcome.steps, 0.0)
        for offer in (offer for offer in outcome.offers if bool(offer.query_id) == ahead):
            offered_w |= {t: w for t, w in zip(step_times(offer), offer.max_reduction_w, strict=True) if t in offered_w}
        if any(offered_w.values()):
            kw = np.array(list(offered_w.values())) / 1000
            panels[0].fill_between(at, kw, step="post", color=colour, alpha=0.6, linewidth=0, label=label)
    power, room = panels[-2:]
    for name, label, look in (
        ("baseline_w", "Baseline", {"color": _GREY, "linestyle": "--", "linewidth": 1}),
        ("cap_w", "Cap", {"color": _RED, "linewidth": 2.6}),
        ("grid_w", "Drawn from the grid", {"color": _BLUE, "linewidth": 1.2}),
    ):
        if np.isfinite(trace[name]).any():
            power.step(at, trace[name] / 1000, where="post", label=label, **look)
    room.plot(_dates(outcome.times + outcome.trial.step_s), trace["room_end_c"], color=_BLUE, label="Room")
    room.hlines(BAND_C, at[0], at[-1], color=_RED, linestyle="--", linewidth=1, label="Comfort band")
    room.axhline(SETPOINT_C, color=_GREY, linewidth=0.6)
    for panel in panels:
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="lower left", bbox_to_anchor=(0, 0.95), ncols=3, frameon=False, fontsize=9)
    return figure


def _svg(figure: Figure) -> str:
    out = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(out, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return re.sub(r"^.*?(?=<svg)", "", out.getvalue(), flags=re.DOTALL)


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
        f"<h2>Inputs</h2><p>Peak hours are shaded.</p>{_svg(inputs_figure(outcomes[0]))}",
    ]
    for outcome in outcomes:
        shading = "<p>Steps under an accepted request are shaded.</p>" * any(deal.accepted for deal in outcome.deals)
        parts.append(f"<h2>{escape(outcome.trial.title)}</h2>{shading}{_svg(run_figure(outcome))}")
    path = folder / "report.html"
    path.write_text("\n".join(parts), encoding="utf-8")
    return path
