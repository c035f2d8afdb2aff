"""Prices from Home Assistant's integrations: lists of rows, each with a start and a price."""

import re
from dataclasses import replace
from typing import Any

from edged.base import InputError, known_unit
from edged.feeds.config import Prices
from edged.feeds.series import Table, held, intervals, priced
from edged.feeds.source import Occasion, Request, Source, market_days
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note, listed
from edged.feeds.tables.names import unit_in
from edged.feeds.tables.rows import lists_in

_STARTS, _ENDS = (
    ("start", "start_time", "hour", "time", "from", "date", "datetime", "startsAt"),
    ("end", "end_time", "till"),
)
_PRICE = re.compile(r"value(_inc_vat)?|price\w*|per_kwh")
_DAYS = re.compile(r"(raw_|prices_)?(today|tomorrow)")
_AREA = re.compile(r"[A-Z]{2}[A-Z0-9_-]{0,4}")


def nord_pool_calls(config_entry: str | None, area: str | None, now: float) -> list[dict[str, Any]]:
    data = {"config_entry": config_entry} | ({"areas": area} if area else {})
    return [data | {"date": day} for day in market_days(now)]


def request(feed: Prices, occasion: Occasion) -> Request:
    """A sensor's state, or with `config_entry` the built-in Nord Pool integration's action, for today and tomorrow."""
    asked = Request(feed.url or "", headers={"Authorization": f"Bearer {occasion.token}"})
    if feed.config_entry is None:
        return asked
    url = f"{asked.url.partition('/api/')[0].rstrip('/')}/api/services/nordpool/get_prices_for_date"
    today, tomorrow = (
        Request(url, {"return_response": ""}, asked.headers, body)
        for body in nord_pool_calls(feed.config_entry, feed.area, occasion.now)
    )
    return replace(today, then=tomorrow)


def _keys(rows: Any) -> tuple[str, str] | None:
    """Of the start and the price."""
    row = rows[0] if isinstance(rows, list) and rows and isinstance(rows[0], dict) else {}
    start, price = next((key for key in _STARTS if key in row), None), next(filter(_PRICE.fullmatch, row), None)
    return (start, price) if start and price else None


def has_rows(attributes: dict[str, Any]) -> bool:
    return any(map(_keys, lists_in(attributes).values()))


def _rows(document: Any, wanted: str | None) -> tuple[str, Any]:
    """With the name that they stand under."""
    if not isinstance(document, dict):
        return "", document
    lists = {name: rows for name, rows in lists_in(document).items() if _keys(rows)}
    if wanted in lists:
        return wanted, lists[wanted]
    if days := [name for name in lists if _DAYS.fullmatch(name)]:
        return days[0], [row for name in days for row in lists[name]]
    if len(lists) > 1:
        raise InputError(f"it has prices under each of {listed(list(lists))}; ask for one area, or name it in columns")
    if document and all(rows == [] for rows in document.values()):
        raise InputError("it holds no prices yet; tomorrow's come in the afternoon")
    return next(iter(lists.items()), ("", None))


def _stated_unit(attributes: Any, under: str, key: str) -> str | None:
    if unit := unit_in("price_per_kwh", key):
        return unit
    if key == "value_inc_vat":  # Octopus's integration has pounds, where its service has pence.
        return "/kWh"
    if _AREA.fullmatch(under):
        return "/MWh"
    stated: str | None = str(attributes.get("unit_of_measurement") or attributes.get("unit"))
    if not known_unit("price_per_kwh", stated or ""):
        stated = "/kWh" if _DAYS.fullmatch(under) else None
    in_cents = attributes.get("price_in_cents") or attributes.get("use_cent")
    return f"ct/{stated.rpartition('/')[2]}" if stated and in_cents else stated


def read(document: Any, hints: Hints, _: Note) -> Table | None:
    """Rows that are known or said to be of something else are left to the reader of tables."""
    if hints.provides not in (None, "price_per_kwh") or hints.columns.keys() - {"price_per_kwh"}:
        return None
    if isinstance(document, dict):
        document = document.get("attributes") or document.get("service_response") or document
    under, rows = _rows(document, wanted := hints.columns.get("price_per_kwh"))
    if not (keys := _keys(rows)):
        return None
    keys = (keys[0], wanted) if wanted and wanted in rows[0] else keys
    zone, end = hints.timezone or "UTC", next((key for key in _ENDS if key in rows[0]), None)
    starts, values = timestamps.read([row[keys[0]] for row in rows], zone), [row[keys[1]] for row in rows]
    prices = (
        intervals(starts, timestamps.read([row[end] for row in rows], zone), values) if end else held(starts, values)
    )
    stated = _stated_unit(document if isinstance(document, dict) else {}, under, keys[1])
    if not (unit := hints.units.get("price_per_kwh") or stated):
        advice = "give its unit, as in --unit price_per_kwh=/kWh, ct/kWh or /MWh"
        raise InputError(f"it does not say what its {keys[1]!r} is for; if that is a price, {advice}")
    return priced(prices, unit)


SOURCE = Source("home_assistant", None, ("url", "token_file"), request=request, read=read)
