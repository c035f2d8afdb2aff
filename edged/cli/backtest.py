"""`edged backtest`."""

import json
import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import DAY_S, InputError, faults_in, file_faults
from edged.control.learning.select import CANNOT_TELL
from edged.feeds.history import history_in
from edged.feeds.reader import read_prices
from edged.feeds.tables.columns import Hints
from edged.offline.backtest.estimate import Backtest, Terms, backtest
from edged.offline.picture import Line, chart, standalone


def _picture(found: Backtest, timezone: str) -> str:
    """The last week of the longest stretch."""
    one = max(found.replays, key=lambda one: len(one.room_c))
    shown = slice(-7 * DAY_S // one.record.step_s, None)
    record = one.record.part(shown)
    times, other_w = record.times, record.column("other_w")
    charts = {
        "Room, °C": [Line("Recorded", times, record.room_c, 5), Line("With edged", times, one.room_c[shown], 1)],
        "Heat pump, kW": [
            Line("Recorded", times, (record.heating_w + other_w) / 1000, 5, steps=True),
            Line("With edged", times, (one.heating_w[shown] + other_w) / 1000, 1, steps=True),
        ],
        "Price per kWh": [Line("", times, record.column("price_per_kwh"), 2, steps=True)],
    }
    return standalone([chart(title, lines, (times[0], times[-1]), timezone) for title, lines in charts.items()])


def _rests_on(found: Backtest) -> list[str]:
    response, comfort = found.model.response, found.comfort
    known = f"A model fitted to this record, which knows what heating does to the room to ±{response.within:.0%}."
    has_pv = any(np.any(one.record.column("spare_pv_w")) for one in found.replays)
    return [
        f"{CANNOT_TELL}. Until then, the upper end may be far too high." if response.stage == "own_control" else known,
        f"The same heat in all, so the same mean of {comfort.setpoint_c:.1f} °C. It may swing from {comfort.low_c:.1f} "
        f"to {comfort.high_c:.1f} °C, by day and night alike.",
        f"A heat pump that edged can steer up to {found.compressor_w / 1000:.1f} kW, the most in the record. One that "
        "can only be switched saves less.",
        "The weather and the prices are known 36 hours ahead. The lower end allows for real forecasts.",
        "Hot water is made when it was. The upper end adds what cheaper hours could save on it, if it is flagged.",
        "PV that the house does not use is free." if has_pv else "No PV, since the record has none.",
        "Each offer is counted as if no other had been taken. No payment for them is counted, and keeping them costs.",
    ]


def _summary(found: Backtest) -> dict[str, Any]:
    per_cost = 100 / abs(found.cost) if found.cost else 0
    return {
        "days": round(found.days, 1),
        "cost": round(found.cost, 2),
        "mean_room_c": found.comfort.setpoint_c,
        "saving": {name: round(value, 2) for name, value in found.saving._asdict().items()},
        "saving_percent": {name: round(value * per_cost, 1) for name, value in found.saving._asdict().items()},
        "offered_kwh_per_day": {name: round(value, 1) for name, value in found.offered_kwh_per_day._asdict().items()},
        "stage": found.model.response.stage,
        "rests_on": _rests_on(found),
    }


def _as_text(summary: dict[str, Any]) -> str:
    text = (
        "In these {days:g} days the heat pump's power cost {cost:.2f}. At the same mean temperature, edged would have "
        "saved {saving[low]:.2f} to {saving[high]:.2f}, or {saving_percent[low]:g}% to {saving_percent[high]:g}%. "
        "It would have offered {offered_kwh_per_day[low]:g} to {offered_kwh_per_day[high]:g} kWh a day."
    )
    reasons = (textwrap.fill(line, 100, initial_indent="- ", subsequent_indent="  ") for line in summary["rests_on"])
    return "\n".join([textwrap.fill(text.format(**summary), 100), "\nThis is an estimate. It rests on:", *reasons])


def backtest_files(
    path: Path, prices: Path, out: Path, as_json: bool, hints: Hints, note: Callable[[str], None], **terms: Any
) -> str:
    if out.resolve() in (path.resolve(), prices.resolve()):
        raise InputError(f"--out {out} would overwrite the history or the prices; choose another name")
    for name, value in terms.items():
        if not math.isfinite(value or 0):
            raise InputError(f"--{name.replace('_', '-')} takes a number")
    price_units = {name: unit for name, unit in hints.units.items() if name == "price_per_kwh"}
    tariff = read_prices(prices, Hints(timezone=hints.timezone, units=price_units), note)
    history, name = history_in(path, "history", hints, note)
    with faults_in(name):
        found = backtest(history, Terms(tariff, **terms), hints.timezone or "UTC", note)
    with file_faults():
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(_picture(found, hints.timezone or "UTC"), encoding="utf-8")
    summary = _summary(found) | {"plot_file": str(out)}
    return json.dumps(summary) if as_json else f"{_as_text(summary)}\n\nPicture: {out}"
