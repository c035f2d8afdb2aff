"""Weather from Open-Meteo."""

from typing import Any

import numpy as np

from edged.base import InputError, conversion
from edged.feeds.config import Weather
from edged.feeds.series import Table, instants, intervals
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note


def request(feed: Weather, occasion: Occasion) -> Request:
    latitude, longitude = occasion.place
    query = {"latitude": latitude, "longitude": longitude, "hourly": "temperature_2m,shortwave_radiation_instant"}
    query |= {"timezone": "GMT", "timeformat": "unixtime", "past_days": 1, "forecast_days": 4}
    if occasion.token:  # The free service is for non-commercial use.
        return Request(
            feed.url or "https://customer-api.open-meteo.com/v1/forecast", query | {"apikey": occasion.token}
        )
    return Request(feed.url or "https://api.open-meteo.com/v1/forecast", query)


def _block(data: Any, units: Any, offset_s: float, step_s: float) -> Table:
    times = data.get("time", [])
    if times and isinstance(times[0], str):  # One offset covers the whole reply, even across a clock change.
        shown_s, offsets_s = timestamps.moments(lambda: [data["time"]])
        times = shown_s - np.nan_to_num(offsets_s, nan=offset_s)
    table: Table = {}
    if "temperature_2m" in data:
        unit = conversion("outdoor_c", units.get("temperature_2m"))
        table["outdoor_c"] = instants(times, data["temperature_2m"]).scaled(*unit)
    if "shortwave_radiation_instant" in data:
        table["solar_w_m2"] = instants(times, data["shortwave_radiation_instant"])
    elif "shortwave_radiation" in data:  # The mean of the interval *before* its time.
        gaps = np.diff(np.unique(times))
        step_s = gaps.min() if len(gaps) else step_s  # "hourly" may be asked for in steps of 3 or 6 hours.
        table["solar_w_m2"] = intervals(np.subtract(times, step_s), times, data["shortwave_radiation"])
    return table


def read(document: Any, _: Hints, __: Note) -> Table | None:
    if isinstance(document, list) and document and isinstance(document[0], dict) and "latitude" in document[0]:
        if len(document) > 1:
            raise InputError(f"it has the weather of {len(document)} places; ask Open-Meteo for one")
        document = document[0]
    if not isinstance(document, dict):
        return None
    if document.get("error") is True:
        raise InputError(f"Open-Meteo sent no data: {str(document.get('reason'))[:200]!r}")
    table: Table = {}
    offset_s = float(document.get("utc_offset_seconds", 0))
    for block, step_s in (("hourly", 3600), ("minutely_15", 900)):
        data, units = document.get(block) or {}, document.get(f"{block}_units") or {}
        for name, series in _block(data, units, offset_s, step_s).items():
            # The quarter-hours often end before the hours do.
            table[name] = series.where(np.isfinite(series.values)).over(table[name]) if name in table else series
    if not table and ("hourly" in document or "minutely_15" in document):
        raise InputError("the reply of Open-Meteo has neither temperature_2m nor shortwave_radiation")
    return table or None


SOURCE = Source("open_meteo", "outdoor_c", needs_place=True, request=request, read=read)
