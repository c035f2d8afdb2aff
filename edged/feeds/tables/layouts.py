"""The two layouts of a table: a column for each quantity, or a row for each value, as Home Assistant writes it."""

import re
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from functools import cached_property, partial
from itertools import compress

import numpy as np

from edged.base import HOUR_S, Array, Index, InputError, Mask
from edged.feeds.series import Series, held, instants, intervals
from edged.feeds.tables import cells, timestamps
from edged.feeds.tables.choosing import Cells
from edged.feeds.tables.columns import Hints, Note, Quantity, listed, words
from edged.feeds.tables.names import meaning_of
from edged.feeds.tables.sheet import TIME_NAME, Sheet

MAX_ENTITIES = 2000
_END = re.compile(r"^((period|interval|delivery|valid) )?(end|to|until|bis|ende)( time| timestamp| date)?( utc)?$")
_CLOCK = re.compile(r"(?i)\d\d?:\d\d(:[\d.]+)?\s*([ap]m|z|[+-][\d:]+)?")
_UTC = r"(utc|gmt)\b(?! \d)|^(utc|gmt)(?! ?\d)"
_MOST_GROUPS = 60
_ZONES = {
    _UTC: "UTC",
    r"\b(cet|cest|mez|mesz)\b": "Europe/Berlin",
    r"\b(eet|eest)\b": "Europe/Helsinki",
    r"\bwet west\b": "Europe/Lisbon",
}
_INSTANTS = ("room_c", "tank_c", "outdoor_c", "solar_w_m2")
_UNCHANGED_FOR_S = 24 * HOUR_S  # Home Assistant records changes only, so silence means "the same".
_STAMPS_THE_END_SINCE = datetime(2025, 11, 1, tzinfo=UTC).timestamp()


def _step_s(times: Array) -> float:
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if len(gaps) else 0.0


def _means(quantity: str, starts: Array, ends: Array, values: Array) -> Series:
    """A temperature's mean is nearest to what it was halfway."""
    return instants((starts + ends) / 2, values) if quantity.endswith("_c") else intervals(starts, ends, values)


def _refuse_rival_prices(name: str, times: Array, prices: Array) -> None:
    known = np.isfinite(prices)
    if len(np.unique([times[known], prices[known]], axis=1).T) > 1.5 * len(np.unique(times[known])):
        raise InputError(f"{name!r} has several prices for each time; keep only the rows of one area")


class _Layout:
    def __init__(self, sheet: Sheet, hints: Hints, note: Note) -> None:
        self._sheet, self._hints, self._note = sheet, hints, note
        dated = [i for i, cell in enumerate(sheet.first) if timestamps.is_time(cell)]
        ends = [i for i in dated if _END.match(sheet.names[i])][:1]
        starts = [i for i in dated if i not in ends]
        starts = [i for i in starts if re.search(_UTC, sheet.names[i])] or starts
        starts = ([i for i in starts if TIME_NAME.search(sheet.names[i])] or ([] if ends else starts))[:1]
        if not (starts or ends):
            raise cells.CellError(0, f"no column holds a date and time; the columns are {listed(sheet.header)}")
        clocks = [i for i, cell in enumerate(sheet.first) if _CLOCK.fullmatch(cell)][:1]
        at, self.time_columns, self._has_starts = (starts or ends)[0], {*starts, *ends, *clocks}, bool(starts)

        def joined() -> Iterator[list[str]]:
            return (
                list(map(" ".join, zip(*parts, strict=True)))
                for parts in zip(*map(sheet.column, (at, *clocks)), strict=True)
            )

        day_first = None if hints.date_order is None else hints.date_order == "dmy"
        texts = joined if clocks and ":" not in sheet.first[at] else partial(sheet.column, at)
        self._moments = timestamps.moments(texts, day_first)
        self._end_moments = timestamps.moments(partial(sheet.column, ends[0]), day_first) if starts and ends else None
        heading = f"{sheet.names[at]} {words(sheet.units[at])}".strip()
        zone = next((zone for pattern, zone in _ZONES.items() if re.search(pattern, heading)), hints.timezone)
        if not zone and np.isnan(self._moments[1]).any():
            note("its times name no zone, so they are read as UTC; if they are local, set the timezone option")
        self._zone = zone or "UTC"

    @property
    def is_daily(self) -> bool:
        return _step_s(self._moments[0]) >= 23 * HOUR_S

    def _numbers(self, quantity: str, texts: cells.Texts, others: Callable[[], set[str]]) -> tuple[Array, Mask]:
        plain_csv = self._sheet.separator == "," and not any("," in "".join(part) for part in texts())
        if self._hints.decimal:
            return cells.column(quantity, texts, self._hints.decimal)
        proven = {"."} if plain_csv else cells.marks_in(quantity, texts) or others()
        return cells.column(quantity, texts, "." if "." in proven else "," if proven else None)


class Wide(_Layout):
    def __init__(self, sheet: Sheet, hints: Hints, note: Note) -> None:
        super().__init__(sheet, hints, note)
        self.names, self.skip = sheet.header, self.time_columns
        self.labels = [
            f"{name} ({unit})" if unit else name for name, unit in zip(sheet.header, sheet.units, strict=True)
        ]
        self._groups, self._group_of = self._grouped()
        self._starts = self._seconds(self._moments)
        self._ends = None if self._end_moments is None else self._seconds(self._end_moments)
        if self._groups:  # Each column is then one for each group.
            self.names = [f"{name}@{group}" for group in self._groups for name in sheet.header]
            self.labels = [f"{group} {label}" for group in self._groups for label in self.labels]
            self.skip = {i for i in range(len(self.names)) if i % len(sheet.header) in self.time_columns}
        self._step_s = _step_s(self._starts)
        if not self._has_starts:
            self._starts, self._ends = self._starts - (self._step_s or HOUR_S), self._starts

    def _grouped(self) -> tuple[list[str], Index]:
        """Where each time has several rows, the words of the column that tells them apart, such as a price's area."""
        shown_s = self._moments[0]
        if len(np.unique(shown_s)) <= 0.6 * len(shown_s):
            for index in (i for i, cell in enumerate(self._sheet.first[:50]) if re.search(r"[^\W\d]", cell)):
                numbers: dict[str, int] = {}
                cells_read = (
                    cell for part in self._sheet.column(index) for cell in part if len(numbers) <= _MOST_GROUPS
                )
                group_of = np.fromiter((numbers.setdefault(cell, len(numbers)) for cell in cells_read), np.intp)
                is_label = 1 < len(numbers) <= _MOST_GROUPS and index not in self.time_columns
                if is_label and len(np.unique(shown_s * _MOST_GROUPS + group_of)) > 0.9 * len(shown_s):
                    return list(numbers), group_of
        return [], np.zeros(len(shown_s), np.intp)

    def _seconds(self, moments: timestamps.Moments) -> Array:
        found = np.empty(len(self._group_of))
        for group in range(max(len(self._groups), 1)):
            rows = self._group_of == group
            found[rows] = timestamps.seconds(moments[:, rows], self._zone)
        return found

    @cached_property
    def _known(self) -> dict[int, Quantity]:
        meant = {
            i: meaning_of(label).quantity
            for i, label in enumerate(self.labels[: len(self._sheet.header)])
            if i not in self.skip
        }
        return {i: quantity for i, quantity in meant.items() if quantity}

    def _marks(self) -> set[str]:
        marks = set().union(*(cells.marks_in(name, partial(self._sheet.column, i)) for i, name in self._known.items()))
        return marks if len(marks) == 1 else set()

    def _filled(self, index: int) -> Mask:
        return np.concatenate([np.fromiter(map(bool, part), bool) for part in self._sheet.column(index)])

    @cached_property
    def _is_joined(self) -> bool:
        """Whether each sensor has rows of its own. Then a blank says nothing, and elsewhere that a value is missing."""
        filled = [self._filled(i) for i in list(self._known)[:12]]
        scattered = [one for one in filled if (one[:-1] & ~one[1:]).sum() > one.sum() / 3]
        return bool(scattered) and float(np.mean(scattered[0])) < 0.75

    def cells(self, index: int, quantity: str) -> Cells:
        group, index = divmod(index, len(self._sheet.header))
        values, has_unit = self._numbers(quantity, partial(self._sheet.column, index), self._marks)
        values /= self._sheet.divisors.get(index, 1)
        is_sparse = np.isnan(values).any() and not quantity.endswith("_per_kwh") and self._is_joined
        rows = self._group_of == group if self._groups else self._filled(index) if is_sparse else slice(None)
        if quantity.endswith("_per_kwh"):
            _refuse_rival_prices(self._sheet.header[index], self._starts[rows], values[rows])
        return Cells(self._starts[rows], values[rows], has_unit[rows], partial(self._shape, index, rows))

    def _shape(self, index: int, rows: Mask | slice, quantity: Quantity, values: Array) -> Series:
        starts, ends, name = (
            self._starts[rows],
            None if self._ends is None else self._ends[rows],
            self._sheet.names[index],
        )
        if self._step_s and name == "shortwave radiation w m2":  # Open-Meteo's mean of the step before.
            return intervals(starts - self._step_s, starts, values)
        if ends is not None and not self._has_starts:
            return _means(quantity, starts, ends, values)
        if quantity in _INSTANTS:
            if self._step_s >= HOUR_S / 4 and re.search(r"\b(mean|avg|average|mittel\w*)\b", name):
                return _means(quantity, starts, starts + self._step_s if ends is None else ends, values)
            return instants(
                (starts + self._step_s if ends is None else ends) if "end" in name.split() else starts, values
            )
        if ends is not None:
            return intervals(starts, ends, values)
        longest_s = 3 * _step_s(starts)
        if not isinstance(rows, slice) and len(starts) > 1:  # A sensor that sends on a change.
            longest_s = max(longest_s, min(float(np.quantile(np.abs(np.diff(starts)), 0.99)), _UNCHANGED_FOR_S))
        return held(starts, values, None if quantity.endswith("_per_kwh") else longest_s)


class Long(_Layout):
    def __init__(self, sheet: Sheet, hints: Hints, note: Note, entity_column: int) -> None:
        numbers: dict[str, int] = {}
        parts = []
        for part in sheet.column(entity_column):
            parts.append(np.array([numbers.setdefault(name, len(numbers)) for name in part], dtype=np.int32))
            if len(numbers) > MAX_ENTITIES:
                raise InputError(f"it has more than {MAX_ENTITIES:,} entities; export only those of the heating")
        super().__init__(sheet, hints, note)
        self._entities, self.names, self.skip = parts, list(numbers), set[int]()
        self._at = {name: index for index, name in enumerate(sheet.names)}
        self._is_statistics, units = "mean" in self._at, dict[int, str]()
        if (unit_column := self._at.get("unit", self._at.get("unit of measurement"))) is not None:
            for entities, part in zip(parts, sheet.column(unit_column), strict=True):
                units |= dict(compress(zip(entities.tolist(), part, strict=True), part))
        self.labels = [f"{name} ({units[i]})" if i in units else name for i, name in enumerate(self.names)]
        last = int(self._moments[0].argmax())
        self._last = float(timestamps.seconds(self._moments[:, last : last + 1], self._zone)[0])
        self._has_said = False

    def _texts(self, index: int, column: int) -> Iterator[list[str]]:
        for entities, part in zip(self._entities, self._sheet.column(column), strict=True):
            yield list(compress(part, (entities == index).tolist()))

    def cells(self, index: int, quantity: str) -> Cells:
        rows: Index = np.flatnonzero(np.concatenate(self._entities) == index)
        # A climate entity's room temperature has a column of its own. So has a counter among statistics.
        names = ["current temperature"] * self.names[index].lower().startswith("climate.") + ["mean", "sum", "state"]
        columns = [self._at[name] for name in names if name in self._at]
        column = next((i for i in columns if any(map(any, self._texts(index, i)))), columns[0])
        try:
            times = timestamps.seconds(self._moments[:, rows], self._zone)
            others = partial(cells.marks_in, quantity, partial(self._sheet.column, column))
            values, has_unit = self._numbers(quantity, partial(self._texts, index, column), others)
        except cells.CellError as error:
            raise type(error)(int(rows[error.row]), str(error)) from None
        return Cells(times, values, has_unit, partial(self._shape, times), _step_s(times) * self._is_statistics)

    @cached_property
    def _has_means(self) -> bool:
        """A state comes at any moment, and has few digits. A mean is on the hour, and has many."""
        on_the_hour = self._moments[0] % HOUR_S == 0
        states = compress((cell for part in self._sheet.column(self._at["state"]) for cell in part), on_the_hour)
        return bool(self._hints.hourly_means) or any(re.fullmatch(r"-?\d+[.,]\d{3,}", state) for state in states)

    def _shape(self, times: Array, quantity: Quantity, values: Array) -> Series:
        if self._is_statistics:
            return _means(quantity, times, times + (_step_s(times) or HOUR_S), values)
        points = instants(times, values)
        # Older history is only kept as hourly means, which come first.
        count = int(np.append(points.starts % HOUR_S != 0, True).argmax())
        count *= count >= 3 and quantity not in ("hot_water", "defrost") and "price" not in quantity and self._has_means
        starts, values = points.starts[count:], points.values[count:]
        states = Series(
            starts, np.minimum(np.append(starts[1:], self._last + 1)[: len(starts)], starts + _UNCHANGED_FOR_S), values
        )
        if not count:
            return states
        edge = self._hints.hourly_means or ("end" if self._last >= _STAMPS_THE_END_SINCE else "start")
        if not (self._has_said or self._hints.hourly_means):
            other = "start" if edge == "end" else "end"
            self._note(
                f"its hourly means are taken as stamped at the hour's {edge}; if not, give --hourly-means {other}"
            )
            self._has_said = True
        begins = points.starts[:count] - HOUR_S * (edge == "end")
        means = _means(quantity, begins, begins + HOUR_S, points.values[:count])
        return (states.as_instants() if means.is_instants else states).over(means)
