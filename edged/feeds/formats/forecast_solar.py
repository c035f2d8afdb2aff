"""PV forecasts from Forecast.Solar."""

from typing import Any
from urllib.parse import quote

from edged.base import InputError, known_zone
from edged.feeds.config import PvForecast
from edged.feeds.series import Table, instants
from edged.feeds.source import Occasion, RateLimited, Request, Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note


def request(feed: PvForecast, occasion: Occasion) -> Request:
    latitude, longitude = occasion.place
    panels = f"{round(feed.tilt_deg)}/{round(feed.azimuth_deg - 180)}/{(feed.peak_power_w or 0) / 1000:g}"
    service = [feed.url or "https://api.forecast.solar", quote(occasion.token, safe=""), "estimate"]
    return Request("/".join(filter(None, service)) + f"/{latitude:.4f}/{longitude:.4f}/{panels}", {"time": "utc"})


def read(document: Any, _: Hints, __: Note) -> Table | None:
    if not (isinstance(document, dict) and "result" in document):
        return None
    result, message = document["result"], document.get("message") or {}
    if message.get("code") == 429:
        retry_at = (message.get("ratelimit") or {}).get("retry-at")
        raise RateLimited("Forecast.Solar", timestamps.moment(retry_at).timestamp() if retry_at else None)
    if not isinstance(result, dict):
        raise InputError(f"Forecast.Solar sent no data: {str(message.get('text') or result)[:200]!r}")
    if any(isinstance(inner, list) for inner in result.values()):  # Other services have a `result` too.
        return None
    if "watts" not in result:  # The replies for watts alone and for watt-hours alone look the same.
        raise InputError("the reply of Forecast.Solar has no result.watts; ask for /estimate/ and not a part of it")
    watts, zone = result["watts"], known_zone((message.get("info") or {}).get("timezone", "UTC"))
    return {"pv_w": instants(timestamps.read(list(watts), zone), list(watts.values()))}


SOURCE = Source("forecast_solar", "pv_w", ("peak_power_w",), needs_place=True, request=request, read=read)
