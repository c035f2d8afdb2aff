"""What the page's charts show. uPlot draws them in the browser."""

import math
from typing import Any

import numpy as np

from edged.base import KW, from_celsius
from edged.web.languages import N_, _

SPANS = {"day": N_("Day"), "month": N_("Month"), "year": N_("Year")}
# By its title, each chart's series: the name, the label, the colour and how it is drawn.
_OF_A_DAY = {
    N_("Room"): [
        ("high_c", N_("Warmest"), 3, "limit"),
        ("low_c", N_("Coolest"), 3, "limit"),
        ("room_c", N_("Measured"), 1, "line"),
        ("planned_c", N_("Planned"), 1, "dashed"),
    ],
    N_("Power"): [
        ("pv_w", N_("Solar"), 3, "steps"),
        ("grid_w", N_("Heat pump, from the grid"), 1, "steps"),
        ("planned_w", N_("Planned"), 1, "dashed"),
        ("cap_w", N_("Promised limit"), 4, "steps"),
    ],
    N_("Price per kWh"): [("price_per_kwh", N_("Price"), 2, "steps")],
}
_OF_MANY = {
    N_("Heat pump's energy"): [("used_kwh", N_("In all"), 3, "bars"), ("grid_kwh", N_("From the grid"), 1, "bars")],
    N_("Heat pump's cost"): [("cost", N_("Cost"), 2, "bars")],
    N_("Mean temperature"): [("room_c", N_("Room"), 1, "points"), ("outdoor_c", N_("Outdoors"), 2, "points")],
}


def described(series: dict[str, Any], span: str, temperature_unit: str) -> dict[str, Any]:
    charts = []
    for title, wanted in (_OF_A_DAY if span == "day" else _OF_MANY).items():
        lines, unit = [], {"c": temperature_unit, "w": "kW"}.get(wanted[0][0].rpartition("_")[2], "")
        for name, label, colour, kind in wanted:
            values = from_celsius(series[name], unit) / (KW if unit == "kW" else 1)
            if np.isfinite(values).any():
                known = [one if math.isfinite(one) else None for one in np.round(values, 3).tolist()]
                lines.append({"label": _(label), "colour": colour, "kind": kind, "values": known})
        unit = "kWh" if wanted[0][0] == "used_kwh" else unit
        charts += [{"title": ", ".join(filter(None, (_(title), unit))), "lines": lines}] * bool(lines)
    return {"times": series["times"].tolist(), "now": series["now"], "timezone": series["timezone"], "charts": charts}
