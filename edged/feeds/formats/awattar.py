"""Day-ahead prices from aWATTar."""

from typing import Any

from edged.base.errors import InputError
from edged.feeds.asking import Occasion, Request
from edged.feeds.config import Prices
from edged.feeds.series import Table, intervals, priced
from edged.files.jsontext import is_rows_with


def request(feed: Prices, occasion: Occasion) -> Request:
    start, end = occasion.days
    url = feed.url or f"https://api.awattar.{str(feed.area).lower()}/v1/marketdata"
    return Request(url, {"start": start * 1000, "end": end * 1000})


def read(document: Any) -> Table | None:
    rows: Any = document.get("data") if isinstance(document, dict) else document
    if rows == [] and "object" in document:
        raise InputError("aWATTar has no prices for that period")
    if not is_rows_with(rows, "marketprice"):
        return None
    starts, ends = ([float(row[f"{edge}_timestamp"]) / 1000 for row in rows] for edge in ("start", "end"))
    return priced(intervals(starts, ends, [row["marketprice"] for row in rows]), rows[0].get("unit") or "/MWh")
