"""Prices as Energy-Charts, aWATTar and Home Assistant's Nord Pool give them.

Each reader gives None for a document that is not of its format.
"""

from typing import Any

from edged.feeds import cells
from edged.feeds.series import Table, held, intervals
from edged.units import conversion


def _priced(series: Any, unit: str) -> Table:
    return {"price_per_kwh": series.scaled(*conversion("price_per_kwh", unit))}


def read_energy_charts(document: Any) -> Table | None:
    if not (isinstance(document, dict) and "unix_seconds" in document):
        return None
    return _priced(held(document["unix_seconds"], document["price"]), document.get("unit") or "/MWh")


def read_awattar(document: Any) -> Table | None:
    rows = document.get("data") if isinstance(document, dict) else document
    if not (isinstance(rows, list) and rows and isinstance(rows[0], dict) and "marketprice" in rows[0]):
        return None
    starts, ends = ([row[f"{edge}_timestamp"] / 1000 for row in rows] for edge in ("start", "end"))
    return _priced(intervals(starts, ends, [row["marketprice"] for row in rows]), rows[0].get("unit") or "/MWh")


def read_nord_pool(document: Any, unit: str | None, zone: str) -> Table | None:
    """An action's reply has `price` per MWh, under the area's name. A sensor has `value`, mostly per kWh."""
    if isinstance(document, dict):
        document = document.get("attributes") or document.get("service_response") or document
    if isinstance(document, dict) and "raw_today" in document:
        rows, key = (document["raw_today"] or []) + (document.get("raw_tomorrow") or []), "value"
        stated = document.get("unit_of_measurement") or f"/{document.get('unit') or 'kWh'}"
        stated = "ct/kWh" if document.get("price_in_cents") and stated.lower().endswith("kwh") else stated
    else:
        rows = next(iter(document.values())) if isinstance(document, dict) and len(document) == 1 else document
        key, stated = "price", "/MWh"
        if not (
            isinstance(rows, list) and rows and isinstance(rows[0], dict) and {"start", "end", key} <= set(rows[0])
        ):
            return None
    starts, ends = (cells.seconds(cells.moments([row[edge] for row in rows]), zone) for edge in ("start", "end"))
    return _priced(intervals(starts, ends, [row[key] for row in rows]), unit or stated)
