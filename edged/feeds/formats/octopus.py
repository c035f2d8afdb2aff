"""Unit rates from Octopus Energy, which are in pence."""

from typing import Any

from edged.base import iso
from edged.feeds.config import Prices
from edged.feeds.series import Table, intervals, priced
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note
from edged.files import is_rows_with


def request(feed: Prices, occasion: Occasion) -> Request:
    """A tariff's code has its product's in it. Four days fit on one page."""
    tariff, (start, end) = str(feed.tariff), occasion.days
    url = f"https://api.octopus.energy/v1/products/{tariff[5:-2]}/electricity-tariffs/{tariff}/standard-unit-rates/"
    return Request(feed.url or url, {"period_from": iso(start), "period_to": iso(end), "page_size": 1500})


def read(document: Any, hints: Hints, _: Note) -> Table | None:
    rows: Any = document.get("results") if isinstance(document, dict) else document
    if not is_rows_with(rows, "valid_from", "value_inc_vat"):
        return None
    hints.refuse_other_currency("GBP")
    rows = [row for row in rows if row.get("payment_method") != "NON_DIRECT_DEBIT"] or rows
    starts, pence = timestamps.read([row["valid_from"] for row in rows], "UTC"), [row["value_inc_vat"] for row in rows]
    ends = timestamps.read([row.get("valid_to") or "2199-01-01" for row in rows], "UTC")  # Until further notice.
    return priced(intervals(starts, ends, pence), "p/kWh")


SOURCE = Source("octopus", "price_per_kwh", ("tariff",), request=request, read=read, currency="GBP", has_tax=True)
