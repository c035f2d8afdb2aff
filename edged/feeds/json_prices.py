"""Prices as Energy-Charts, aWATTar and Home Assistant's Nord Pool give them.

Each reader gives None for a document that is not of its format.
"""

from typing import Any

from edged.errors import InputError
from edged.feeds import cells
from edged.feeds.columns import listed
from edged.feeds.series import Table, held, intervals
from edged.units import conversion


def _priced(series: Any, unit: str) -> Table:
    return {"price_per_kwh": series.scaled(*conversion("price_per_kwh", unit))}


def _rows_with(rows: Any, *keys: str) -> bool:
    return bool(isinstance(rows, list) and rows and isinstance(rows[0], dict) and set(keys) <= set(rows[0]))


def _only_area(document: Any) -> Any:
    if not isinstance(document, dict):
        return document
    areas = [name for name, rows in document.items() if _rows_with(rows, "start", "end", "price")]
    if len(areas) > 1:
        raise InputError(f"it has prices under each of {listed(areas)}; ask for one area")
    if document and all(rows == [] for rows in document.values()):
        raise InputError("it holds no prices yet; tomorrow's come in the afternoon")
    return document[areas[0]] if areas else None


def read_energy_charts(document: Any) -> Table | None:
    if not (isinstance(document, dict) and "unix_seconds" in document):
        return None
    return _priced(held(document["unix_seconds"], document["price"]), document.get("unit") or "/MWh")


def read_awattar(document: Any) -> Table | None:
    rows: Any = document.get("data") if isinstance(document, dict) else document
    if rows == [] and "object" in document:
        raise InputError("aWATTar has no prices for that period")
    if not _rows_with(rows, "marketprice"):
        return None
    starts, ends = ([float(row[f"{edge}_timestamp"]) / 1000 for row in rows] for edge in ("start", "end"))
    return _priced(intervals(starts, ends, [row["marketprice"] for row in rows]), rows[0].get("unit") or "/MWh")


def read_nord_pool(document: Any, unit: str | None, zone: str) -> Table | None:
    """An action's reply has `price` per MWh, under the area's name. A sensor has `value`, mostly per kWh."""
    if isinstance(document, dict):
        document = document.get("attributes") or document.get("service_response") or document
    if isinstance(document, dict) and "raw_today" in document:
        rows, key = (document["raw_today"] or []) + (document.get("raw_tomorrow") or []), "value"
        stated = document.get("unit_of_measurement") or f"/{document.get('unit') or 'kWh'}"
        stated = f"ct/{stated.rpartition('/')[2]}" if document.get("price_in_cents") else stated
    else:
        rows, key, stated = _only_area(document), "price", "/MWh"
        if not _rows_with(rows, "start", "end", key):
            return None
    starts, ends = (cells.seconds(cells.moments([row[edge] for row in rows]), zone) for edge in ("start", "end"))
    return _priced(intervals(starts, ends, [row[key] for row in rows]), unit or stated)
