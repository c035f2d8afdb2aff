"""The one reader for every price, weather and history file or message. It tells the format by the content."""

from pathlib import Path

import numpy as np

from edged.base import InputError, faults_in
from edged.feeds.formats import sources
from edged.feeds.series import Series, Table
from edged.feeds.tables.columns import Hints
from edged.feeds.tables.spreadsheet import Note, read_csv
from edged.files import MIB, parse_json, plain_json, read_text

MAX_FILE = 64 * MIB
_HIGH_PRICE = 10  # Right in a few currencies, so it is remarked on and not refused.

# A median outside its range means that the unit is not the one that was assumed.
_LIKELY = {"room_c": (0, 40), "outdoor_c": (-60, 45), "solar_w_m2": (-20, 1400)}


def parse(text: str, hints: Hints, note: Note = lambda _: None) -> Table:
    opening = text.lstrip()[:1]
    if not opening:
        raise InputError("it is empty")
    try:
        if opening == "<":
            table = _from_document(text, "xml", hints)
        elif opening in "{[/":
            table = _from_document(parse_json(plain_json(text)), "json", hints)
        else:
            table = read_csv(text, hints, note)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"a field is missing or of the wrong kind: {str(error)[:100]!r}") from None
    table = {name: series for name, series in table.items() if np.isfinite(series.values).any()}
    if not table:
        raise InputError("it holds no values")
    for name, (low, high) in _LIKELY.items():
        if name in table and not low <= (middle := np.nanmedian(table[name].values)) <= high:
            raise InputError(f"{name} is typically {middle:.0f}, which cannot be; give its unit, as in {name}=F")
    return table


def _from_document(document: object, syntax: str, hints: Hints) -> Table:
    for source in sources().values():
        if source.read and source.syntax == syntax and (table := source.read(document, hints)):
            return table
    raise InputError(f"it is {syntax.upper()}, but holds no prices or forecasts in a format that edged knows")


def read_file(path: Path, hints: Hints, note: Note = lambda _: None) -> Table:
    text = read_text(path, MAX_FILE)
    with faults_in(path):
        table = parse(text, hints, lambda remark: note(f"{path}: {remark}"))
    prices = table.get("price_per_kwh")
    if prices and "price_per_kwh" not in hints.units and (middle := np.nanmedian(prices.values)) > _HIGH_PRICE:
        note(f"{path}: a kWh typically costs {middle:.0f}; if that is wrong, give a unit, as in price_per_kwh=/MWh")
    return table


def read_prices(path: Path, hints: Hints, note: Note) -> Series:
    table = read_file(path, hints, note)
    if "price_per_kwh" not in table:
        raise InputError(f"{path}: it has no prices, only {', '.join(table)}; name their column price_per_kwh")
    return table["price_per_kwh"]
