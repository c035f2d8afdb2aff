"""Day-ahead prices from Home Assistant's Nord Pool integrations."""

from typing import Any

from edged.base import InputError
from edged.feeds.config import Prices
from edged.feeds.series import Table, intervals, priced
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, listed
from edged.files import is_rows_with


def request(feed: Prices, occasion: Occasion) -> Request:
    return Request(feed.url or "", headers={"Authorization": f"Bearer {occasion.token}"})


def _only_area(document: Any) -> Any:
    if not isinstance(document, dict):
        return document
    areas = [name for name, rows in document.items() if is_rows_with(rows, "start", "end", "price")]
    if len(areas) > 1:
        raise InputError(f"it has prices under each of {listed(areas)}; ask for one area")
    if document and all(rows == [] for rows in document.values()):
        raise InputError("it holds no prices yet; tomorrow's come in the afternoon")
    return document[areas[0]] if areas else None


def read(document: Any, hints: Hints) -> Table | None:
    """An action's reply has `price` per MWh, under the area's name. A sensor has `value`, mostly per kWh."""
    unit, zone = hints.units.get("price_per_kwh"), hints.timezone or "UTC"
    if isinstance(document, dict):
        document = document.get("attributes") or document.get("service_response") or document
    if isinstance(document, dict) and "raw_today" in document:
        rows, key = (document["raw_today"] or []) + (document.get("raw_tomorrow") or []), "value"
        stated = document.get("unit_of_measurement") or f"/{document.get('unit') or 'kWh'}"
        stated = f"ct/{stated.rpartition('/')[2]}" if document.get("price_in_cents") else stated
    else:
        rows, key, stated = _only_area(document), "price", "/MWh"
        if not is_rows_with(rows, "start", "end", key):
            return None
    starts, ends = (timestamps.read([row[edge] for row in rows], zone) for edge in ("start", "end"))
    return priced(intervals(starts, ends, [row[key] for row in rows]), unit or stated)


SOURCE = Source("home_assistant", "price_per_kwh", ("url", "token_file"), request=request, read=read)
