"""Prices from Tibber. `total` has the fees and the tax in it."""

from typing import Any

from edged.base import InputError
from edged.feeds.series import Table, held, priced
from edged.feeds.source import Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note


def read(document: Any, _: Hints, __: Note) -> Table | None:
    if not (isinstance(document, dict) and isinstance(document.get("data"), dict) and "viewer" in document["data"]):
        return None
    viewer = document["data"]["viewer"]
    homes = [home for home in viewer.get("homes") or [viewer["home"]] if home.get("currentSubscription")]
    if len(homes) != 1:
        raise InputError(f"it has the prices of {len(homes)} homes; ask Tibber for one")
    days = homes[0]["currentSubscription"]["priceInfo"]
    rows = [*(days.get("today") or ()), *(days.get("tomorrow") or ())]
    starts = timestamps.read([row["startsAt"] for row in rows], "UTC")
    return priced(held(starts, [row["total"] for row in rows]), "/kWh")


SOURCE = Source("tibber", "price_per_kwh", read=read, is_live=False)
