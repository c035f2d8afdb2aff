"""Prices from Tibber. `total` has the fees and the tax in it."""

from typing import Any

from edged.base import InputError
from edged.feeds.config import Prices
from edged.feeds.series import Table, held, priced
from edged.feeds.source import Occasion, Request, Source
from edged.feeds.tables import timestamps
from edged.feeds.tables.columns import Hints, Note
from edged.files import is_rows_with

_PRICES = "currentSubscription { priceInfo(resolution: QUARTER_HOURLY) { today { %s } tomorrow { %s } } }"


def request(feed: Prices, occasion: Occasion) -> Request:
    homes = f'home(id: "{feed.home_id}")' if feed.home_id else "homes"
    query = f"{{ viewer {{ {homes} {{ id {_PRICES % (('startsAt total',) * 2)} }} }} }}"
    url = feed.url or "https://api.tibber.com/v1-beta/gql"
    return Request(url, headers={"Authorization": f"Bearer {occasion.token}"}, body={"query": query})


def read(document: Any, _: Hints, __: Note) -> Table | None:
    errors: Any = document.get("errors") if isinstance(document, dict) else None
    if is_rows_with(errors, "message") and not (document.get("data") or {}).get("viewer"):
        raise InputError(f"Tibber says {str(errors[0]['message'])[:200]!r}")
    if not (isinstance(document, dict) and isinstance(document.get("data"), dict) and "viewer" in document["data"]):
        return None
    viewer = document["data"]["viewer"]
    homes = [home for home in viewer.get("homes") or [viewer["home"]] if home.get("currentSubscription")]
    if len(homes) != 1:
        named = "".join(f", {str(home['id'])[:64]!r}" for home in homes[:8] if "id" in home)
        raise InputError(f"it has the prices of {len(homes)} homes{named}; ask Tibber for one, with the key home_id")
    days = homes[0]["currentSubscription"]["priceInfo"]
    rows = [*(days.get("today") or ()), *(days.get("tomorrow") or ())]
    starts = timestamps.read([row["startsAt"] for row in rows], "UTC")
    return priced(held(starts, [row["total"] for row in rows]), "/kWh")


SOURCE = Source("tibber", "price_per_kwh", ("token_file",), request=request, read=read, has_tax=True, least_wait_s=900)
