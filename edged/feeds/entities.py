"""Prices and weather from Home Assistant's integrations, over the connection that the devices use."""

import contextlib
import json
from collections.abc import Awaitable, Callable
from datetime import datetime
from typing import Any

import numpy as np

from edged.base import HOUR_S, InputError, conversion, faults_in, step_of
from edged.feeds.config import Feed, Prices
from edged.feeds.formats.home_assistant import has_rows, nord_pool_calls
from edged.feeds.pv import sun_under_clouds
from edged.feeds.reader import parse
from edged.feeds.series import Table, instants, intervals, priced
from edged.feeds.source import Place
from edged.feeds.tables.columns import Note
from edged.home_assistant.link import Home

Offload = Callable[..., Awaitable[Any]]  # Runs a function in another process. Raises InputError if it cannot.
_CLOUDS = {"sunny": 0, "clear-night": 0, "partlycloudy": 50, "windy": 50}  # In percent. Any other weather has 100.


async def prices_from(home: Home, feed: Prices, now: float, note: Note) -> Table:
    """A sensor with no list of prices gives the present one. Later hours are then guessed from earlier days."""
    if feed.entity is None:
        today, tomorrow = nord_pool_calls(feed, now)
        prices = (await _nord_pool(home, feed, today))["price_per_kwh"]
        with contextlib.suppress(InputError):  # They come in the afternoon.
            prices = (await _nord_pool(home, feed, tomorrow))["price_per_kwh"].over(prices)
        return {"price_per_kwh": prices}
    state = home.state(feed.entity)
    with faults_in(feed.entity):
        if has_rows(state.attributes):
            return parse(json.dumps({"attributes": state.attributes}), feed, note)
        unit = feed.units.get("price_per_kwh") or state.attributes.get("unit_of_measurement")
        try:
            present = intervals([step_of(now, 300)], [step_of(now, 300) + 900], [float(state.value)])
        except ValueError:
            raise InputError(f"it says {state.value[:40]!r}, which is no price") from None
        return priced(present, str(unit))


async def _nord_pool(home: Home, feed: Prices, data: dict[str, Any]) -> Table:
    return parse(json.dumps(await home.call("nordpool.get_prices_for_date", respond=True, **data)), feed)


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
