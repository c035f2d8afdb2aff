"""Day-ahead prices from aWATTar."""

from typing import Any

from edged.base import InputError
from edged.feeds.config import Prices
from edged.feeds.series import Table, intervals, priced
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables.columns import Hints, Note
from edged.files import is_rows_with


def request(feed: Prices, occasion: Occasion) -> Request:
    start, end = occasion.days
    url = feed.url or f"https://api.awattar.{str(feed.area).lower()}/v1/marketdata"
    return Request(url, {"start": start * 1000, "end": end * 1000})


def read(document: Any, hints: Hints, _: Note) -> Table | None:
    rows: Any = document.get("data") if isinstance(document, dict) else document
    if rows == [] and "object" in document:
        raise InputError("aWATTar has no prices for that period")
    if not is_rows_with(rows, "marketprice"):
        return None
    hints.refuse_other_currency("EUR")
    starts, ends = ([float(row[f"{edge}_timestamp"]) / 1000 for row in rows] for edge in ("start", "end"))
    return priced(intervals(starts, ends, [row["marketprice"] for row in rows]), rows[0].get("unit") or "/MWh")


SOURCE = Source("awattar", "price_per_kwh", ("area",), areas=("de", "at"), request=request, read=read, currency="EUR")
