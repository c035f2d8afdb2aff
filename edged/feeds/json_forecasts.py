"""Weather and PV as Open-Meteo and Forecast.Solar give them, and edged's own JSON.

Each reader gives None for a document that is not of its format.
"""

from datetime import UTC
from typing import Any, get_args

import numpy as np

from edged.control.times import iso, known_zone
from edged.errors import InputError
from edged.feeds import cells
from edged.feeds.columns import Quantity
from edged.feeds.series import Table, instants, intervals
from edged.units import conversion


class RateLimited(InputError):
    def __init__(self, service: str, retry_at: float | None) -> None:
        when = "later" if retry_at is None else f"at {iso(retry_at)}"
        super().__init__(f"{service} sent no data: its rate limit is reached; retry {when}")
        self.retry_at = retry_at


def _open_meteo_block(data: Any, units: Any, offset_s: float, step_s: float) -> Table:
    times = data.get("time", [])
    if times and isinstance(times[0], str):  # One offset covers the whole reply, even across a clock change.
        found = cells.moments(times)
        times = [at.timestamp() if at.tzinfo else at.replace(tzinfo=UTC).timestamp() - offset_s for at in found]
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


def read_open_meteo(document: Any) -> Table | None:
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
        for name, series in _open_meteo_block(data, units, offset_s, step_s).items():
            # The quarter-hours often end before the hours do.
            table[name] = series.where(np.isfinite(series.values)).over(table[name]) if name in table else series
    if not table and ("hourly" in document or "minutely_15" in document):
        raise InputError("the reply of Open-Meteo has neither temperature_2m nor shortwave_radiation")
    return table or None


def read_forecast_solar(document: Any) -> Table | None:
    if not (isinstance(document, dict) and "result" in document):
        return None
    result, message = document["result"], document.get("message") or {}
    if message.get("code") == 429:
        retry_at = (message.get("ratelimit") or {}).get("retry-at")
        raise RateLimited("Forecast.Solar", cells.moment(retry_at).timestamp() if retry_at else None)
    if not isinstance(result, dict):
        raise InputError(f"Forecast.Solar sent no data: {str(message.get('text') or result)[:200]!r}")
    if "watts" not in result:  # The replies for watts alone and for watt-hours alone look the same.
        raise InputError("the reply of Forecast.Solar has no result.watts; ask for /estimate/ and not a part of it")
    watts, zone = result["watts"], known_zone((message.get("info") or {}).get("timezone", "UTC"))
    return {"pv_w": instants(cells.seconds(cells.moments(list(watts)), zone), list(watts.values()))}


def read_native(document: Any) -> Table | None:
    """`{"start": time, "step_s": seconds, quantity: [values]}`; each value holds for a step."""
    if not (isinstance(document, dict) and {"start", "step_s"} <= set(document)):
        return None
    start, step_s = cells.seconds([cells.moment(str(document["start"]))], "UTC")[0], float(document["step_s"])
    table: Table = {}
    for name in get_args(Quantity):
        if name in document:
            edges = start + step_s * np.arange(len(document[name]) + 1)
            table[name] = intervals(edges[:-1], edges[1:], document[name])
    return table or None
