"""Day-ahead prices from Nord Pool's own service."""

from typing import Any

from edged.base import InputError
from edged.feeds.config import Prices
from edged.feeds.series import Table, intervals, priced
from edged.feeds.source import Occasion, Request, Source, market_days
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note, listed


def request(feed: Prices, occasion: Occasion) -> Request:
    url = feed.url or "https://dataportal-api.nordpoolgroup.com/api/DayAheadPrices"
    query = {"market": "DayAhead", "deliveryArea": str(feed.area).upper(), "currency": feed.currency or "EUR"}
    today, tomorrow = market_days(occasion.now)
    return Request(url, query | {"date": today}, then=Request(url, query | {"date": tomorrow}))


def read(document: Any, hints: Hints, _: Note) -> Table | None:
    if not (isinstance(document, dict) and "multiAreaEntries" in document):
        return None
    if not (rows := document["multiAreaEntries"]):
        raise InputError("Nord Pool has no prices for that day yet")
    hints.refuse_other_currency(document.get("currency"))
    areas = list(rows[0]["entryPerArea"])
    area = hints.columns.get("price_per_kwh", areas[0] if len(areas) == 1 else "")
    if area not in areas:
        raise InputError(f"it has prices for {listed(areas)}; choose one with --column price_per_kwh=AREA")
    starts, ends = (timestamps.read([row[edge] for row in rows], "UTC") for edge in ("deliveryStart", "deliveryEnd"))
    return priced(intervals(starts, ends, [row["entryPerArea"].get(area) for row in rows]), "/MWh")


SOURCE = Source("nord_pool", "price_per_kwh", ("area",), request=request, read=read, currency="EUR")
