"""The one rule for which column is which: its name, its unit and its values must agree.

What is chosen is always said. What is ruled out is said where nothing else is found. A doubt is a question.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Protocol, get_args

import numpy as np

from edged.base import HOUR_S, Array, InputError, Mask, conversion, known_unit, looks_like_kw, possible
from edged.feeds.series import Series, Table
from edged.feeds.tables.cells import NotNumbers
from edged.feeds.tables.columns import Choice, Hints, Note, Quantity, listed, words
from edged.feeds.tables.counters import is_counter, mostly_rises, power_from
from edged.feeds.tables.names import Meaning, meaning_of, unit_in

_MOST_RIVALS = 12
_WARMEST_ROOM_C, _WARMEST_SEASON_C = 30, 28  # As medians.
_DEAR_KWH, _DEAR_IN_EUROS = 3, 1  # More may as well be in cents, or for a MWh.
_JUMP_K = 3
_FLAGS = {"hot_water": (0, 1), "defrost": (0, 1), "probe": (-1, 1)}


@dataclass(frozen=True, eq=False)
class Cells:
    """One column's or entity's."""

    times: Array
    values: Array
    has_unit: Mask  # These had their unit typed beside them, and are in edged's already.
    shape: Callable[[Quantity, Array], Series]  # From values in edged's unit.
    counts_until_s: float = 0  # How long after its time a row reads a counter.


class Columns(Protocol):
    names: list[str]
    labels: list[str]  # With what else the file says of each, such as its unit.

    def cells(self, index: int, quantity: str) -> Cells: ...


class _RuledOut(InputError):
    pass


@dataclass(frozen=True, eq=False)
class _Found:
    name: str
    series: Series
    unit: str | None
    how: str = ""


def _in_order(cells: Cells) -> Array:
    return cells.values[np.argsort(cells.times, kind="stable")]


def _false_zeros(times: Array, degrees: Array, is_room: bool) -> Mask:
    """A sensor that restarts says 0. Real air gets there by degrees, and a room that is lived in not at all."""
    if not (is_zero := np.abs(degrees) < 1e-9).any() or not (others := np.isfinite(degrees) & ~is_zero).any():
        return np.zeros(len(degrees), dtype=bool)
    order = np.argsort(times[others], kind="stable")
    around = np.pad(np.abs(degrees[others][order]), 1, "edge")
    after = times[others][order].searchsorted(times)
    is_sudden = np.minimum(around[after], around[after + 1]) > _JUMP_K
    return np.asarray(is_zero & (is_sudden | is_room))


def _energy(quantity: Quantity, name: str, cells: Cells, unit: str | None) -> _Found:
    if is_counter(_in_order(cells), 3):
        series, counted = power_from(cells.times + cells.counts_until_s, cells.values, unit)
        return _Found(name, series, unit, f"a counter of {counted}")
    if mostly_rises(_in_order(cells)):
        raise _RuledOut("it mostly rises, as a counter does, but it also falls as none does; use the power")
    if unit is None:
        raise _RuledOut(f"it is an energy, but no counter, and has no unit; give --unit {quantity}=kWh or Wh")
    series = cells.shape(quantity, cells.values * 1000 * conversion("_kwh", unit)[0])
    gaps_s = np.diff(series.starts)
    usual_s = float(np.median(gaps_s)) if len(gaps_s) else float(series.ends[0] - series.starts[0])
    ends = np.minimum(series.ends, series.starts + usual_s)
    return _Found(name, Series(series.starts, ends, series.values * HOUR_S / usual_s), unit, f"{unit} in each row")


def _doubt_the_unit(quantity: Quantity, name: str, values: Array, room_unit: str | None) -> None:
    middle, peak = float(np.nanmedian(values)), float(np.nanmax(values))
    is_warm_air = middle > (possible("room_c")[1] if quantity == "room_c" else _WARMEST_SEASON_C)
    follows_the_room = quantity == "outdoor_c" and known_unit("_c", room_unit or "") == "f"
    if quantity in ("room_c", "outdoor_c") and middle < 330 and (is_warm_air or follows_the_room):
        advice = f"give its unit, as in --unit {quantity}={'K' if middle > 200 else 'F'}, or C"
        raise InputError(f"{name!r} is typically {middle:.0f}; for {quantity}, {advice}")
    dear = _DEAR_IN_EUROS if re.search(r"(?i)eur|usd|gbp|chf|[€£$]", name) else _DEAR_KWH
    if quantity.endswith("_per_kwh") and middle > dear:
        advice = f"give its unit, as in --unit {quantity}=/MWh, ct/kWh or /kWh"
        raise InputError(f"{name!r} is typically {middle:.3g}, and does not say of what; {advice}")
    if quantity.endswith("_w") and quantity != "backup_w" and looks_like_kw(peak):
        raise InputError(f"{name!r} never passes {peak:.3g}; give its unit, as in --unit {quantity}=kW, or W")


def _take(columns: Columns, index: int, quantity: Quantity, hints: Hints, room_unit: str | None) -> _Found:
    """Raises _RuledOut if its values are not that quantity's."""
    name, label, told = columns.names[index], columns.labels[index], hints.units.get(quantity)
    cells, kind = columns.cells(index, quantity), meaning_of(label).kind
    if not np.isfinite(cells.values).any():
        raise _RuledOut("it is empty")
    unit = told or unit_in(quantity, label) or unit_in(quantity, name)
    is_unsaid = unit is None and not cells.has_unit.any()
    if quantity.endswith("_w"):
        counted = unit if unit and known_unit("_kwh", unit) else unit_in("_kwh", label) if is_unsaid else None
        if counted or (is_unsaid and (kind == "energy" or is_counter(_in_order(cells), 5))):
            return _energy(quantity, name, cells, counted)
    scale, offset = conversion(quantity, unit)
    values = np.where(cells.has_unit, cells.values, cells.values * scale + offset)
    if is_unsaid:
        _doubt_the_unit(quantity, name, values, room_unit)
    low, high = _FLAGS.get(quantity) or possible(quantity)
    is_impossible, middle = (values < low) | (values > high), float(np.nanmedian(values))
    if is_impossible.sum() > np.isfinite(values).sum() * (0.9 if quantity == "outdoor_c" and middle < low else 0.5):
        raise _RuledOut(f"it is typically {middle:.4g}, which cannot be; is its unit or its sign another?")
    if quantity == "room_c" and middle > _WARMEST_ROOM_C and "room_c" not in hints.columns and words(name) != "room c":
        raise _RuledOut(f"at {middle:.0f} °C it is likely water, and not a room")
    if quantity.endswith("_c"):
        is_impossible |= _false_zeros(cells.times, values, quantity == "room_c")
    how = f"without {is_impossible.sum():,} impossible values" if is_impossible.any() else ""
    return _Found(name, cells.shape(quantity, np.where(is_impossible, np.nan, values)), unit, how)


def _named(columns: Columns, quantity: Quantity, wanted: str) -> list[int]:
    """`A+B` is two, unless a column has that very name."""
    plain = [words(name) for name in columns.names]
    parts = [wanted] if wanted in columns.names or "+" not in wanted else wanted.split("+")
    if len(parts) > 1 and not quantity.endswith("_w"):
        raise InputError(f"only powers can be added up, and not {quantity}")
    found = []
    for part in parts:
        fitting = [i for i, name in enumerate(columns.names) if name == part.strip()]
        fitting = fitting or [i for i, name in enumerate(plain) if name == words(part)]
        if len(fitting) != 1:
            raise InputError(
                f"it has {'more than one' if fitting else 'no'} column {part!r}; it has {listed(columns.names)}"
            )
        found += fitting
    return found


def _as_told(columns: Columns, quantity: Quantity, hints: Hints, room_unit: str | None) -> _Found:
    try:
        parts = [
            _take(columns, i, quantity, hints, room_unit) for i in _named(columns, quantity, hints.columns[quantity])
        ]
    except _RuledOut as why:
        raise InputError(f"{hints.columns[quantity]!r} cannot be {quantity}: {why}") from None
    how = "; ".join(filter(None, (part.how for part in parts)))
    total = reduce(Series.plus, (part.series for part in parts))
    return replace(parts[0], name=" + ".join(part.name for part in parts), series=total, how=how)


def _by_itself(
    columns: Columns, quantity: Quantity, meanings: dict[int, Meaning], hints: Hints, room_unit: str | None, note: Note
) -> _Found | None:
    def rank(index: int) -> tuple[bool, bool, bool, int]:
        plain, meaning = words(columns.names[index]), meanings[index]
        return plain == words(quantity), "forecast" not in plain, meaning.kind != "energy", meaning.sureness

    ruled_out = {i: meaning.objection for i, meaning in meanings.items() if meaning.objection}
    for best in sorted({rank(i) for i in meanings}, reverse=True):
        rivals, found = [i for i in meanings if rank(i) == best and i not in ruled_out], []
        for index in rivals if len(rivals) <= _MOST_RIVALS else ():
            try:
                found.append(_take(columns, index, quantity, hints, room_unit))
            except (_RuledOut, NotNumbers) as why:
                ruled_out[index] = str(why)
        if len(found) == 1:
            return found[0]
        if found or len(rivals) > _MOST_RIVALS:
            names = listed([one.name for one in found] or [columns.names[i] for i in rivals])
            adds = ", or add them with +" * quantity.endswith("_w")
            raise InputError(f"{quantity} could be any of {names}; choose with --column {quantity}=NAME{adds}")
    for index, why_not in list(ruled_out.items())[:3]:
        if why_not != "it is empty":
            note(f"{columns.names[index]!r} is not taken as {quantity}: {why_not}. --column {quantity}=NAME names one")
    return None


def choose(columns: Columns, hints: Hints, note: Note, skip: set[int]) -> Table:
    told = {i: name for name, wanted in hints.columns.items() for i in _named(columns, name, wanted)}
    meanings = {i: meaning_of(label) for i, label in enumerate(columns.labels) if i not in skip}
    is_weather = any(re.search(r"wind|radiation|irradia|cloud|precip", words(columns.labels[i])) for i in meanings)
    for index in (i for i in meanings if re.fullmatch(r"temp(erature?)?( [cfk])?", words(columns.labels[i]))):
        if is_weather or hints.provides == "outdoor_c":
            meanings[index] = Meaning("outdoor_c", "temperature")
        elif index not in told:
            note(f"{columns.names[index]!r} does not say of what; name it with --column room_c=NAME or outdoor_c=NAME")
    found: dict[str, _Found] = {}
    for quantity in sorted(get_args(Quantity), key=lambda name: name != "room_c"):
        room_unit = found["room_c"].unit if "room_c" in found else None
        free = {i: one for i, one in meanings.items() if one.quantity == quantity}
        free = {
            i: one for i, one in free.items() if i not in told or (told[i], quantity) == ("heat_pump_w", "backup_w")
        }
        if quantity in hints.columns:
            found[quantity] = _as_told(columns, quantity, hints, room_unit)
        elif one := _by_itself(columns, quantity, free, hints, room_unit, note):
            found[quantity] = one
    for quantity, one in found.items():
        said = f"{quantity} is {one.name!r}" + (f", in {one.unit}" if one.unit and not one.how else "")
        if one.how or words(one.name) != words(quantity):
            note(f"{said}: {one.how}" if one.how else Choice(said))
    return {quantity: found[quantity].series for quantity in get_args(Quantity) if quantity in found}
