"""How each web service is asked, and the asking. No error repeats an address: it may hold a token."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

import aiohttp

from edged.control.times import DAY_S
from edged.errors import InputError
from edged.feeds.config import Feed, Prices, PvForecast
from edged.feeds.json_forecasts import RateLimited
from edged.feeds.reader import parse
from edged.feeds.series import Table
from edged.files.paths import read_secret
from edged.files.text import MIB, decode

MAX_REPLY = 4 * MIB
_TIMEOUT_S = 20

Place = tuple[float, float]


@dataclass(frozen=True, repr=False)
class _Request:
    url: str
    query: dict[str, Any] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)


def _request(feed: Feed, place: Place, now: float) -> _Request:
    token = read_secret(feed.token_file) if feed.token_file else ""
    start, end = (int(now // DAY_S + days) * DAY_S for days in (-1, 3))
    if isinstance(feed, PvForecast):
        where = f"{place[0]:.4f}/{place[1]:.4f}/{round(feed.tilt_deg)}/{round(feed.azimuth_deg - 180)}"
        parts = [feed.url or "https://api.forecast.solar", quote(token, safe=""), "estimate", where]
        return _Request("/".join(filter(None, parts)) + f"/{(feed.peak_power_w or 0) / 1000:g}", {"time": "utc"})
    if not isinstance(feed, Prices):
        query = {"latitude": place[0], "longitude": place[1], "hourly": "temperature_2m,shortwave_radiation_instant"}
        query |= {"timezone": "GMT", "timeformat": "unixtime", "past_days": 1, "forecast_days": 4}
        return _Request(feed.url or "https://api.open-meteo.com/v1/forecast", query)
    if feed.source == "entsoe":
        first, last = (datetime.fromtimestamp(edge, UTC).strftime("%Y%m%d%H%M") for edge in (start, end))
        query = {"securityToken": token, "documentType": "A44", "in_Domain": feed.area, "out_Domain": feed.area}
        return _Request(
            feed.url or "https://web-api.tp.entsoe.eu/api", query | {"periodStart": first, "periodEnd": last}
        )
    if feed.source == "energy_charts":
        return _Request(
            feed.url or "https://api.energy-charts.info/price", {"bzn": feed.area, "start": start, "end": end}
        )
    if feed.source == "awattar":
        url = feed.url or f"https://api.awattar.{str(feed.area).lower()}/v1/marketdata"
        return _Request(url, {"start": start * 1000, "end": end * 1000})
    return _Request(feed.url or "", headers={"Authorization": f"Bearer {token}"})


async def fetch(feed: Feed, place: Place, now: float) -> Table:
    request, body = _request(feed, place, now), b""
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_TIMEOUT_S)) as session,
            session.get(request.url, params=request.query, headers=request.headers) as reply,
        ):
            async for chunk in reply.content.iter_chunked(65536):
                if len(body := body + chunk) > MAX_REPLY:
                    raise InputError(f"the reply is larger than {MAX_REPLY // MIB} MiB")
    except InputError:
        raise
    except (aiohttp.ClientError, TimeoutError, ValueError) as error:
        raise InputError(f"the service cannot be reached ({type(error).__name__})") from None
    if reply.status in (401, 403):
        raise InputError(f"the service refused the token (HTTP {reply.status}); check token_file")
    try:
        return parse(decode(body), feed)
    except RateLimited:
        raise
    except InputError as error:
        if reply.status == 429:
            wait = reply.headers.get("Retry-After", "")
            raise RateLimited("the service", now + min(int(wait), DAY_S) if wait.isdecimal() else None) from None
        said = str(error).replace(read_secret(feed.token_file), "***") if feed.token_file else str(error)
        raise InputError(said if reply.ok else f"HTTP {reply.status}: {said}") from None
