"""The paper's kinds of plot, for one run."""

import io
import re
from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.figure import Figure

from edged.base import DAY_S, energy_kwh, stretches_of
from hil.market.deal import step_times
from hil.report.outcome import Outcome
from hil.trial import BAND_C, LOWEST_TANK_C, SETPOINT_C, STEP_S

_BLUE, _ORANGE, _GREEN, _RED, _GREY = "#1667c4", "#c85a00", "#1f8a4c", "#b3261e", "#6b7280"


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
    figure, panels = _panels(outcome, ["Price per kWh", "Outdoors, °C", "PV, kW"], outcome.column("is_peak") > 0)
    panels[0].step(at, trace["price_per_kwh"], where="post", color=_BLUE)
    panels[1].plot(at, trace["outdoor_c"], color=_BLUE)
    panels[2].plot(at, trace["pv_w"] / 1000, color=_GREEN)
    return figure


def run_figure(outcome: Outcome) -> Figure:
    trace, at = outcome.trace(), _dates(outcome.times)
    labels = ["Offered, kW"] * bool(outcome.offers) + ["Grid power, kW", "Room, °C"] + ["Tank, °C"] * outcome.has_tank
    figure, panels = _panels(outcome, labels, np.isfinite(trace["cap_w"]))
    for ahead, label, colour in ((True, "Offer ahead", _ORANGE), (False, "Rolling offer", _BLUE)):
        offered_w = dict.fromkeys(outcome.steps, 0.0)
        for offer in (offer for offer in outcome.offers if bool(offer.query_id) == ahead):
            offered_w |= {t: w for t, w in zip(step_times(offer), offer.max_reduction_w, strict=True) if t in offered_w}
        if any(offered_w.values()):
            kw = np.array(list(offered_w.values())) / 1000
            panels[0].fill_between(at, kw, step="post", color=colour, alpha=0.6, linewidth=0, label=label)
    power, room = panels[bool(outcome.offers) :][:2]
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
    if outcome.has_tank:
        power.fill_between(at, trace["backup_w"] / 1000, step="post", color=_ORANGE, linewidth=0, label="Backup heater")
        panels[-1].plot(_dates(outcome.times + outcome.trial.step_s), trace["tank_c"], color=_BLUE, label="Tank")
        panels[-1].axhline(LOWEST_TANK_C, color=_RED, linestyle="--", linewidth=1, label="Lowest")
    _legends(panels)
    return figure


def as_svg(figure: Figure) -> str:
    out = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(out, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return re.sub(r"^.*?(?=<svg)", "", out.getvalue(), flags=re.DOTALL)


def days_figure(ours: Outcome, references: Sequence[Outcome]) -> Figure:
    """For a run too long to show step by step."""
    labels = ["Outdoors, °C", "Room, °C", "Saved so far, against"][: 2 + bool(references)]
    labels += ["Tank, °C", "Heater, kWh a day"] * ours.has_tank
    figure, panels = _panels(ours, labels, np.zeros(len(ours.steps), dtype=bool))
    days = np.arange(0, len(ours.steps), DAY_S // STEP_S)
    at, lengths = _dates(ours.times[days] + DAY_S / 2), np.diff(days, append=len(ours.steps))
    room_c = ours.column("room_end_c")
    panels[0].plot(at, np.add.reduceat(ours.column("outdoor_c"), days) / lengths, color=_BLUE, label="Daily mean")
    coldest_c, warmest_c = np.minimum.reduceat(room_c, days), np.maximum.reduceat(room_c, days)
    panels[1].fill_between(at, coldest_c, warmest_c, color=_BLUE, alpha=0.2, linewidth=0, label="Daily range")
    panels[1].plot(at, np.add.reduceat(room_c, days) / lengths, color=_BLUE, label="Daily mean")
    panels[1].hlines(BAND_C, at[0], at[-1], color=_RED, linestyle="--", linewidth=1, label="Comfort band")
    for other, colour in zip(references, (_GREY, _ORANGE, _GREEN, _RED), strict=False):
        saved = np.add.reduceat(other.costs() - ours.costs(), days).cumsum()
        panels[2].plot(at, saved, color=colour, label=other.trial.title)
    if ours.has_tank:
        panels[-2].plot(at, np.minimum.reduceat(ours.column("tank_c"), days), color=_BLUE, label="Daily lowest")
        panels[-2].axhline(LOWEST_TANK_C, color=_RED, linestyle="--", linewidth=1)
        panels[-1].bar(at, np.add.reduceat(ours.column("backup_w"), days) * energy_kwh([1], STEP_S), color=_ORANGE)
    _legends(panels)
    return figure


def _legends(panels: Any) -> None:
    for panel in panels:
        if panel.get_legend_handles_labels()[0]:
            panel.legend(loc="lower left", bbox_to_anchor=(0, 0.95), ncols=4, frameon=False, fontsize=9)
