"""Day-ahead prices from Energy-Charts."""

from typing import Any

from edged.feeds.config import Prices
from edged.feeds.series import Table, held, priced
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables.columns import Hints, Note


def request(feed: Prices, occasion: Occasion) -> Request:
    start, end = occasion.days
    return Request(feed.url or "https://api.energy-charts.info/price", {"bzn": feed.area, "start": start, "end": end})


def read(document: Any, hints: Hints, _: Note) -> Table | None:
    if not (isinstance(document, dict) and "unix_seconds" in document):
        return None
    hints.refuse_other_currency(str(document.get("unit") or "EUR")[:3])
    return priced(held(document["unix_seconds"], document["price"]), document.get("unit") or "/MWh")


SOURCE = Source("energy_charts", "price_per_kwh", ("area",), request=request, read=read)
