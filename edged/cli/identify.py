"""`edged identify`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import TextIO

import numpy as np
from rich.console import Console
from rich.table import Table

from edged.base import InputError, file_faults
from edged.control.building import model_to_json
from edged.control.learning.prediction import SETTLE_S, prediction_errors
from edged.feeds.tables.columns import Hints
from edged.offline.identification import Identification, identify_from
from edged.offline.picture import Line, chart, standalone

_PARAMETERS = {
    "heat_loss_w_per_k": ("Heat loss", "W per K"),
    "room_capacity_kwh_per_k": ("Capacity of the room itself", "kWh per K"),
    "time_constant_1_h": ("Slowest time constant", "h"),
    "time_constant_2_h": ("Second time constant", "h"),
    "time_constant_3_h": ("Third time constant", "h"),
    "solar_gain_w_per_w_m2": ("Gain from the sun", "W per W/m²"),
    "internal_gain_mean_w": ("Internal gains, mean", "W"),
    "internal_gain_swing_w": ("Internal gains, daily swing", "W"),
    "cop_rise_percent_per_k": ("COP rise with outdoor temperature", "% per K"),
    "cop_fall_at_peak_percent": ("COP fall at the highest power", "%"),
}


def _plot(result: Identification) -> str:
    part = max(result.judged_on.stretches(), key=lambda stretch: int((stretch.times >= result.since).sum()))
    errors = prediction_errors(result.found.model, part, [2], max(result.since, part.start + SETTLE_S))[-7 * 288 :, 0]
    shown = part.part(slice(-max(len(errors), 2), None))
    predicted = shown.room_c - errors if len(errors) > 1 else np.full(2, np.nan)
    span = (shown.times[0], shown.times[-1])
    room = [Line("Measured", shown.times, shown.room_c, 1), Line("Predicted 2 h before", shown.times, predicted, 2)]
    return standalone(
        [
            chart(f"Room, °C: {result.rmse_2h_k:.2f} K RMS on the {result.validated_on}", room, span),
            chart("Heat pump, W", [Line("Heating", shown.times, shown.heating_w, 1, steps=True)], span),
            chart("Outdoors, °C", [Line("Measured", shown.times, shown.outdoor_c, 1)], span),
        ]
    )


def identify_file(
    path: Path, out: Path, validate: Path | None, as_json: bool, hints: Hints, note: Callable[[str], None], to: TextIO
) -> None:
    plot = out.parent / f"{out.name.removesuffix('.json')}.svg"
    if {out.resolve(), plot.resolve()} & {file.resolve() for file in (path, validate) if file}:
        raise InputError(f"--out {out} would overwrite the history; choose another name")
    result = identify_from(path, validate, hints, note)
    with file_faults():
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(model_to_json(result.found.model) + "\n")
        plot.write_text(_plot(result), encoding="utf-8")
    if as_json:
        print(json.dumps(result.summary() | {"model_file": str(out), "plot_file": str(plot)}), file=to)
        return

    tried = Table("Model", "Error 2 h ahead", "Over all leads", "", title="RMS error on held-out days", box=None)
    for candidate in result.found.candidates:
        errors = ["", ""] if candidate.fault else [f"{k:.3f} K" for k in (candidate.rmse_2h_k, candidate.score_k)]
        tried.add_row(candidate.kind, *errors, candidate.fault or "chosen" * (candidate is result.found.chosen))
    building = Table("", "", "", title="The building", box=None, show_header=False)
    for name, value in result.found.parameters.items():
        label, unit = _PARAMETERS[name]
        building.add_row(label, f"{value:.3g}" if abs(value) < 100 else f"{value:.0f}", unit)
    console = Console(file=to, markup=False, highlight=False)
    console.print(
        tried, "", building, "Watts are electric, at light load and 7 °C. Multiply by that COP for heat.", sep="\n"
    )
    summary = result.summary()
    stays = f"saying that the room stays as it is misses by {summary['persistence_2h_k']:.3f} K"
    print(f"\nTwo hours ahead, on the {result.validated_on}: {result.rmse_2h_k:.3f} K RMS; {stays}.", file=to)
    rise = "{estimate:.2g} K ({low:.2g} to {high:.2g} K)".format(**summary["response_k_per_kw"])
    print(f"1 kW more for two hours warms the room by {rise}.\n{result.verdict}\n", file=to)
    print(f"Model: {out}\nPlot:  {plot}", file=to)
