"""The weather from Home Assistant's integrations, over the connection that the devices use."""

from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any

import numpy as np

from edged.base import HOUR_S, InputError, conversion, faults_in, step_of
from edged.feeds.config import Feed
from edged.feeds.pv import sun_under_clouds
from edged.feeds.series import Table, instants
from edged.feeds.source import Place
from edged.home_assistant.link import Home

Offload = Callable[..., Awaitable[Any]]  # Runs a function in another process. Raises InputError if it cannot.
_CLOUDS = {"sunny": 0, "clear-night": 0, "partlycloudy": 50, "windy": 50}  # In percent. Any other weather has 100.


async def weather_from(home: Home, feed: Feed, place: Place, now: float, offload: Offload) -> Table:
    """Its forecasts have no irradiance, so that is worked out from the clouds."""
    assert feed.entity
    state, answer = home.state(feed.entity), await home.call("weather.get_forecasts", feed.entity, True, type="hourly")
    try:
        rows = [{"condition": state.value} | state.attributes, *answer[feed.entity]["forecast"]]
        times = np.array([now, *(datetime.fromisoformat(row["datetime"]).timestamp() for row in rows[1:])])
        degrees = np.array([row.get("temperature") for row in rows], dtype=float)
        clouds = [
            _CLOUDS.get(str(row.get("condition")), 100) if row.get("cloud_coverage") is None else row["cloud_coverage"]
            for row in rows
        ]
        cover, until = instants(times, clouds), times[1:].max()
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"{feed.entity} gives no hourly forecast") from None
    with faults_in(feed.entity):
        scale, zero = conversion("outdoor_c", str(state.attributes.get("temperature_unit", home.temperature_unit)))
    table = {"outdoor_c": instants(times, degrees).scaled(scale, zero)}
    if any(place):
        quarters = np.arange(step_of(now, 900), min(until, now + 72 * HOUR_S), 900.0)
        share = np.nan_to_num(cover.at(np.maximum(quarters, now)), nan=100) / 100
        table["solar_w_m2"] = instants(quarters, await offload(sun_under_clouds, quarters, share, place))
    return table
