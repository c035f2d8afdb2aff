"""PV and weather from Solcast. Each value is the mean of the period that ends at its time."""

import re
from typing import Any

from edged.base import HOUR_S, KW, InputError
from edged.feeds.config import PvForecast
from edged.feeds.series import Table, instants, intervals
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note
from edged.files import is_rows_with

_MEANS = {"pv_estimate": ("pv_w", KW), "pv_power_rooftop": ("pv_w", KW), "ghi": ("solar_w_m2", 1)}


def request(feed: PvForecast, occasion: Occasion) -> Request:
    url = feed.url or f"https://api.solcast.com.au/rooftop_sites/{feed.resource_id}/forecasts"
    return Request(url, {"format": "json", "hours": 48}, {"Authorization": f"Bearer {occasion.token}"})


def _seconds(period: str) -> int:
    if not (found := re.fullmatch(r"PT([1-9]\d{0,3})([MH])", period)):
        raise InputError(f"the period {period[:20]!r} is not in minutes or hours")
    return int(found[1]) * (60 if found[2] == "M" else 3600)


def read(document: Any, _: Hints, __: Note) -> Table | None:
    rows: Any = document.get("forecasts") or document.get("estimated_actuals") if isinstance(document, dict) else None
    if not is_rows_with(rows, "period_end", "period"):
        return None
    ends = timestamps.read([row["period_end"] for row in rows], "UTC")
    starts, table = ends - [_seconds(row["period"]) for row in rows], Table()
    for key, (name, scale) in _MEANS.items():
        if key in rows[0]:
            table[name] = intervals(starts, ends, [row[key] for row in rows]).scaled(scale)
    if "air_temp" in rows[0]:
        table["outdoor_c"] = instants((starts + ends) / 2, [row["air_temp"] for row in rows])
    return table


# A free account has ten calls a day. Eight leave two for `edged check`.
SOURCE = Source("solcast", "pv_w", ("resource_id", "token_file"), request=request, read=read, least_wait_s=3 * HOUR_S)
