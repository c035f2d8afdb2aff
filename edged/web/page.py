"""The status page. The template escapes every piece of text, whatever its origin."""

from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from edged.base import stretches_of
from edged.web import wording
from edged.web.charts import Line, chart

_SIZES = {"wide": (880, slice(None)), "narrow": (340, slice(96, 264))}  # A phone shows fewer hours.
_WHILE_LEARNING = {"learning", "fallback_own_control", "fallback_thermostat"}
_TEMPLATES = Environment(
    loader=PackageLoader(__package__, ""), autoescape=True, trim_blocks=True, undefined=StrictUndefined
)


def _charts(series: dict[str, Any], timezone: str, size: str) -> list[Markup]:
    width, shown = _SIZES[size]
    now, series = series["now"], {name: values[shown] for name, values in series.items() if name != "now"}
    times, promised = series["times"], np.isfinite(series["cap_w"])
    series["baseline_w"] = np.where(promised, series["baseline_w"], np.nan)  # Elsewhere it is the plan again.

    def power(label: str, name: str, colour: int, dashed: bool = False) -> Line:
        return Line(label, times, series[name] / 1000, colour, steps=True, dashed=dashed)

    charts = {
        "Room, °C": [
            Line("Comfort band", times, series["high_c"], 3, down_to=series["low_c"]),
            Line("Measured", times, series["room_c"], 1),
            Line("Planned", times, series["planned_c"], 1, dashed=True),
        ],
        "Heat pump's grid power, and PV, kW": [
            power("PV", "pv_w", 3),
            power("Grid", "grid_w", 1),
            power("Plan", "planned_w", 1, dashed=True),
            power("Baseline", "baseline_w", 5),
            power("Cap", "cap_w", 4),
        ],
        "Price per kWh": [Line("", times, series["price_per_kwh"], 2, steps=True)],
    }
    shaded = times[0] + (times[1] - times[0]) * stretches_of(promised)
    drawn = (
        chart(title, lines, (times[0], times[-1]), timezone, now, width, shaded) for title, lines in charts.items()
    )
    return list(map(Markup, drawn))


def page(facts: dict[str, Any], series: dict[str, Any]) -> str:
    codes = {problem["code"] for problem in facts["problems"]}
    trouble = ("calm", "Learning") if "learning" in codes and codes <= _WHILE_LEARNING else ("bad", "Needs attention")
    mood, badge = trouble if codes else ("good", "All is well")
    charts = {size: _charts(series, facts["timezone"], size) for size in _SIZES}
    parts = {"facts": facts, "wording": wording, "charts": charts, "mood": mood, "badge": badge}
    return _TEMPLATES.get_template("page.html").render(parts)
