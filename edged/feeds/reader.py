"""The one reader for every price, weather and history file or message. It tells the format by the content."""

import csv
import io
from pathlib import Path

import numpy as np

from edged.control.history import History
from edged.control.times import iso
from edged.errors import InputError, faults_in
from edged.feeds.columns import Hints
from edged.feeds.entsoe import read_entsoe
from edged.feeds.json_forecasts import read_forecast_solar, read_native, read_open_meteo
from edged.feeds.json_prices import read_awattar, read_energy_charts, read_nord_pool
from edged.feeds.series import Table
from edged.feeds.spreadsheet import Note, read_csv
from edged.files.jsontext import parse_json, plain_json
from edged.files.text import MIB, read_text

MAX_FILE = 64 * MIB
MAX_HISTORY_DAYS = 3660
_HIGH_PRICE = 10  # Right in a few currencies, so it is remarked on and not refused.
_LEAST_PEAK_W = 50  # Home Assistant's export has no units, and many meters report kW.

# A median outside its range means that the unit is not the one that was assumed.
_LIKELY = {"room_c": (0, 40), "outdoor_c": (-60, 45), "solar_w_m2": (-20, 1400)}


def parse(text: str, hints: Hints, note: Note = lambda _: None) -> Table:
    opening = text.lstrip()[:1]
    if not opening:
        raise InputError("it is empty")
    try:
        if opening == "<":
            table = read_entsoe(text)
        else:
            table = _from_json(text, hints) if opening in "{[/" else read_csv(text, hints, note)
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


def _from_json(text: str, hints: Hints) -> Table:
    document = parse_json(plain_json(text))
    for reader in (read_native, read_open_meteo, read_forecast_solar, read_energy_charts, read_awattar):
        if table := reader(document):
            return table
    if table := read_nord_pool(document, hints.units.get("price_per_kwh"), hints.timezone or "UTC"):
        return table
    raise InputError("it is JSON, but holds no prices or forecasts in a format that edged knows")


def read_file(path: Path, hints: Hints, note: Note = lambda _: None) -> Table:
    text = read_text(path, MAX_FILE)
    with faults_in(path):
        table = parse(text, hints, lambda remark: note(f"{path}: {remark}"))
    prices = table.get("price_per_kwh")
    if prices and "price_per_kwh" not in hints.units and (middle := np.nanmedian(prices.values)) > _HIGH_PRICE:
        note(f"{path}: a kWh typically costs {middle:.0f}; if that is wrong, give a unit, as in price_per_kwh=/MWh")
    return table


def as_csv(table: Table) -> str:
    """A row for each time at which a value starts."""
    times = np.unique(np.concatenate([series.starts for series in table.values()]))
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(["time", *table])
    for time, *values in zip(times.tolist(), *(series.at(times).tolist() for series in table.values()), strict=True):
        writer.writerow([iso(time), *("" if value != value else f"{round(value, 8) + 0:.10g}" for value in values)])
    return out.getvalue()


def as_history(table: Table, step_s: int = 300) -> History:
    """With no record of the sun it is taken as zero, and the daily gains carry its usual effect."""
    if missing := [name for name in ("room_c", "heat_pump_w", "outdoor_c") if name not in table]:
        found = ", ".join(table)
        raise InputError(
            f"it has no {' and no '.join(missing)} (only {found}); name it with --column {missing[0]}=NAME"
        )
    if 0 < (peak := np.nanmax(table["heat_pump_w"].values)) < _LEAST_PEAK_W:
        raise InputError(f"heat_pump_w never passes {peak:.3g} W; if it is in kW, give --unit heat_pump_w=kW")
    room = table["room_c"]
    start = np.ceil(room.starts[0] / step_s) * step_s
    steps = int((room.ends[-1] - start) // step_s) + 1
    if steps * step_s > MAX_HISTORY_DAYS * 86400:
        raise InputError(f"it spans more than {MAX_HISTORY_DAYS} days; is one of its dates wrong?")

    def means(name: str) -> np.ndarray:
        return table[name].means(start, step_s, steps) if name in table else np.zeros(steps)

    other_duty = np.clip(np.nan_to_num(means("hot_water")) + np.nan_to_num(means("defrost")), 0, 1)
    heating_w = np.maximum(means("heat_pump_w"), 0) * (1 - other_duty)
    room_c = room.at(start + step_s * np.arange(steps))
    return History(float(start), step_s, room_c, heating_w, means("outdoor_c"), means("solar_w_m2"))
