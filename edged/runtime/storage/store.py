"""What a site keeps across restarts."""

import contextlib
import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import ConfigDict, TypeAdapter

from edged.base import DAY_S, Array, InputError
from edged.control.building import Estimate, History, as_compressor_w, model_from_json
from edged.control.outlook import GridLimit, Wishes, in_force
from edged.control.promises import Answer, Commitment, Counter, Idleness, Offer, rejected
from edged.control.pump import NO_HEATER, Command, Heater, Pump
from edged.control.site import Demand
from edged.runtime.storage.database import FILE_NAME, Database, Row

# A released entry is never edited. A change to the schema, or to the JSON in it, is a new entry.
MIGRATIONS = (
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE offers (offer_id TEXT PRIMARY KEY, valid_until INTEGER NOT NULL, offer TEXT NOT NULL);
    CREATE TABLE requests (
        request_id TEXT PRIMARY KEY, ends INTEGER, duty TEXT, answer TEXT NOT NULL, commitment TEXT
    );
    CREATE INDEX requests_duty ON requests (duty) WHERE duty IS NOT NULL;
    CREATE TRIGGER a_rejection_never_replaces_a_promise BEFORE INSERT ON requests
    WHEN NEW.commitment IS NULL AND (SELECT commitment FROM requests WHERE request_id = NEW.request_id) IS NOT NULL
    BEGIN SELECT RAISE(IGNORE); END;
    CREATE TABLE models (adopted INTEGER PRIMARY KEY, origin TEXT NOT NULL, model TEXT NOT NULL);
    CREATE TABLE history (
        time INTEGER PRIMARY KEY, room_c REAL, heat_pump_w REAL, heating_w REAL, import_w REAL,
        baseline_w REAL, cap_w REAL, pv_w REAL, household_w REAL, price_per_kwh REAL,
        outdoor_sensed_c REAL, solar_sensed_w_m2 REAL,
        forecast_outdoor_c REAL, forecast_solar_w_m2 REAL, forecast_pv_w REAL
    )
    """,
    """
    ALTER TABLE history ADD COLUMN tank_c REAL;
    ALTER TABLE history ADD COLUMN hot_water_w REAL;
    ALTER TABLE history ADD COLUMN backup_w REAL
    """,
    "ALTER TABLE history ADD COLUMN probe REAL",
    """
    ALTER TABLE history ADD COLUMN planned_w REAL;
    ALTER TABLE history ADD COLUMN setpoint_c REAL;
    ALTER TABLE history ADD COLUMN steered REAL;
    CREATE TABLE dimmed (
        time INTEGER PRIMARY KEY, until INTEGER NOT NULL, began INTEGER NOT NULL, cause TEXT NOT NULL,
        limit_w REAL NOT NULL, heat_pump_w REAL, import_w REAL
    )
    """,
    """
    ALTER TABLE history ADD COLUMN export_per_kwh REAL;
    ALTER TABLE history ADD COLUMN battery_w REAL;
    ALTER TABLE history ADD COLUMN metered_share REAL
    """,
    """
    ALTER TABLE history ADD COLUMN shift_k REAL;
    ALTER TABLE history ADD COLUMN most_w REAL;
    ALTER TABLE history ADD COLUMN tank_offset_k REAL;
    ALTER TABLE history ADD COLUMN thermostat_c REAL
    """,
    """
    ALTER TABLE history ADD COLUMN grid_w REAL;
    ALTER TABLE history ADD COLUMN battery_percent REAL;
    ALTER TABLE history ADD COLUMN battery_setpoint_w REAL;
    ALTER TABLE history ADD COLUMN cooling REAL;
    CREATE TABLE zones (time INTEGER PRIMARY KEY, rooms_c TEXT NOT NULL)
    """,
)
HISTORY_COLUMNS = (
    "room_c", "heat_pump_w", "heating_w", "import_w", "baseline_w", "cap_w", "pv_w", "household_w",
    "price_per_kwh", "outdoor_sensed_c", "solar_sensed_w_m2", "forecast_outdoor_c", "forecast_solar_w_m2",
    "forecast_pv_w", "tank_c", "hot_water_w", "backup_w", "probe", "planned_w", "setpoint_c", "steered",
    "export_per_kwh", "battery_w", "metered_share", "shift_k", "most_w", "tank_offset_k", "thermostat_c",
    "grid_w", "battery_percent", "battery_setpoint_w", "cooling",
)  # fmt: skip
_READ_AT_ONCE_S = 2 * DAY_S
_NOTHING_READ = -1, 0, 0, np.empty((0, 1 + len(HISTORY_COLUMNS)))  # Which opening, from, until, and the rows.
_NO_NUMBERS = frozenset((str, bytes))
_REJECTIONS_KEPT = 1000
_LATEST_OFFERS, _OFFERS_IN_TWO_DAYS = 32, 400
_DIMMINGS_KEPT_DAYS = 2 * 366 + 31
_DUTY = {"accepted": "keep", "running": "keep", "cancelled": None}  # Every other state waits for its report.


@dataclass(frozen=True)
class Saved:
    """What the controller takes up after a restart."""

    __pydantic_config__ = ConfigDict(ser_json_inf_nan="constants")

    latest_time: float = 0.0
    steady_time: float = 0.0
    wishes: Wishes = field(default_factory=Wishes)
    configured_wishes: Wishes = field(default_factory=Wishes)
    write_ages_s: dict[str, list[int]] = field(default_factory=dict)  # At `latest_time`, by point.
    limit: GridLimit | None = None
    estimate: Estimate | None = None
    estimate_of: str = ""
    under_limit: Command | None = None  # What keeps the limits while edged is stopped.
    pump_disobeys: bool = False
    scheduled: dict[str, tuple[GridLimit, ...]] = field(default_factory=dict)  # By the section that brings them.
    heater_seen: Heater = NO_HEATER  # Learning it again would cost heat.
    idleness: Idleness = field(default_factory=Idleness)
    demand: Demand = field(default_factory=Demand)

    def limit_in_force(self, pump: Pump, now: float) -> tuple[GridLimit, Command] | None:
        """The lowest, if it binds the pump; with as much of the command that keeps it as may stay after a stop."""
        every = [*filter(None, [self.limit]), *(limit for limits in self.scheduled.values() for limit in limits)]
        if not (limits := in_force(every, max(now, self.latest_time))):
            return None
        is_known = self.under_limit is not None and limits[0].start <= self.latest_time
        command = self.under_limit if is_known else pump.left_under(limits[0].max_import_w, pump.rated_w / 2)
        return (limits[0], pump.may_stay(command)) if command and command != Command() else None


class Dimmed(NamedTuple):
    """A part of a dimming, with its mean powers."""

    time: int
    until: int
    began: int
    cause: str
    limit_w: float
    heat_pump_w: float | None = None
    import_w: float | None = None


_OFFER, _ANSWER, _COMMITMENT = TypeAdapter(Offer), TypeAdapter(Answer), TypeAdapter(Commitment)
_SAVED, _COUNTER, _NAMES = TypeAdapter(Saved), TypeAdapter(Counter), TypeAdapter(list[str])
_FIELDS = TypeAdapter(dict[str, Any])
_LOST = rejected("storage", "What was answered to this id can no longer be read.")
Value = TypeVar("Value")


def _number(cell: Any) -> Any:
    return None if type(cell) in _NO_NUMBERS else cell


class Store:
    def __init__(self, folder: Path | None, read_only: bool = False) -> None:
        """With no folder, it lives in memory."""
        self.db = Database(folder and folder / FILE_NAME, MIGRATIONS, read_only)
        self._read, self._all_reported_at = _NOTHING_READ, -1  # At which opening.

    def _each(self, table: str, read: Callable[[Any], Value], texts: Iterable[Any]) -> list[Value]:
        """SQLite does not look inside a value. One that cannot be read costs only itself."""
        found = []
        for text in texts:
            try:
                found.append(read(text))
            except (ValueError, TypeError):
                self.db.unreadable.add(table)
        return found

    def value(self, key: str, read: Callable[[str], Value], default: Value) -> Value:
        return next(iter(self._each("state", read, filter(None, [self.get(key)]))), default)

    @property
    def is_readable(self) -> bool:
        return self.db.is_open

    def flush(self) -> bool:
        return self.db.flush()

    def _row(self, table: str, key_name: str, key: str) -> Row | None:
        waiting = self.db.waiting.get(table, {}).get(key)
        return waiting or next(iter(self.db.select(f"SELECT * FROM {table} WHERE {key_name} = ?", key)), None)

    def _rows(self, table: str, where: str, *values: object) -> list[Row]:
        """Those on disk that match, and all that are waiting: the caller filters again."""
        on_disk = {row[0]: row for row in self.db.select(f"SELECT * FROM {table} WHERE {where}", *values)}
        return list((on_disk | self.db.waiting.get(table, {})).values())

    def get(self, key: str) -> str | None:
        row = self._row("state", "key", key)
        return str(row[1]) if row else None

    def put(self, key: str, value: str, durable: bool = False) -> None:
        self.db.put("state", (key, value))
        if durable:
            self.flush()

    def saved(self) -> Saved:
        """A field that cannot be read does not take the others with it. A copy of the whole is kept."""
        whole: Saved | None = self.value("controller", _SAVED.validate_json, None)
        if whole or not (text := self.get("controller")):
            return whole or Saved()
        self.put("controller/unreadable", text)
        fields = {}
        for name, value in self.value("controller", _FIELDS.validate_json, dict[str, Any]()).items():
            with contextlib.suppress(ValueError, AttributeError):
                fields[name] = getattr(_SAVED.validate_json(json.dumps({name: value})), name)
        return Saved(**fields)

    def counter(self) -> Counter:
        return self.value("counter", _COUNTER.validate_json, Counter())

    def save_counter(self, counter: Counter) -> None:
        self.put("counter", _COUNTER.dump_json(counter).decode(), durable=True)

    def cancels(self) -> list[str]:
        return self.value("cancels", _NAMES.validate_json, [])

    def keep_cancels(self, request_ids: list[str]) -> None:
        self.put("cancels", json.dumps(request_ids), durable=True)

    def save(self, saved: Saved) -> None:
        self.put("controller", _SAVED.dump_json(saved).decode(), durable=True)

    def save_offer(self, offer: Offer) -> None:
        self.db.put("offers", (offer.offer_id, offer.valid_until, _OFFER.dump_json(offer).decode()))
        self.flush()

    def latest_offers(self) -> list[Offer]:
        """With older answers to queries that may still stand."""
        rows = self._rows("offers", f"1 ORDER BY rowid DESC LIMIT {_OFFERS_IN_TWO_DAYS}")
        offers = self._each("offers", _OFFER.validate_json, (row[2] for row in rows))
        since = min((offer.start for offer in offers[:_LATEST_OFFERS]), default=0)
        kept = (
            one for at, one in enumerate(offers) if at < _LATEST_OFFERS or (one.is_open and one.valid_until >= since)
        )
        return sorted(kept, key=lambda offer: offer.start)

    def entry(self, request_id: str) -> tuple[Answer, Commitment | None] | None:
        row = self._row("requests", "request_id", request_id)
        if row is None:
            return None
        answers, commitments = self._each("requests", _ANSWER.validate_json, [row[3]]), self._commitments([row])
        return (answers[0], next(iter(commitments), None)) if answers and (commitments or not row[4]) else (_LOST, None)

    def _commitments(self, rows: Iterable[Row]) -> list[Commitment]:
        return self._each("requests", _COMMITMENT.validate_json, (row[4] for row in rows if row[4]))

    def is_on_disk(self, commitment: Commitment) -> bool:
        rows = self.db.select("SELECT * FROM requests WHERE request_id = ?", commitment.request_id)
        return self._commitments(rows) == [commitment]

    def record(self, request_id: str, answer: Answer, commitment: Commitment | None, durable: bool) -> bool:
        row: Row = (request_id, None, None, _ANSWER.dump_json(answer).decode(), None)
        if commitment:
            duty, self._all_reported_at = _DUTY.get(commitment.state, "report"), -1
            row = (request_id, commitment.offer.end, duty, row[3], _COMMITMENT.dump_json(commitment).decode())
        if durable:  # It does not wait: either it is on disk, or it never happened.
            return self.flush() and self.db.flush(("INSERT OR REPLACE INTO requests VALUES (?, ?, ?, ?, ?)", row))
        if commitment or len(self.db.waiting.get("requests", ())) < _REJECTIONS_KEPT:
            self.db.put("requests", row)
        return True

    def _with_duty(self, duty: str) -> list[Commitment]:
        return self._commitments(row for row in self._rows("requests", "duty = ?", duty) if row[2] == duty)

    def open_commitments(self) -> list[Commitment]:
        return self._with_duty("keep")

    def unreported(self) -> list[Commitment]:
        """It is asked at every poll, and there is seldom one."""
        if self._all_reported_at == self.db.openings:
            return []
        if not (due := self._with_duty("report")) and self.db.is_open and not self.db.problem:
            self._all_reported_at = self.db.openings
        return due

    def mark_reported(self, request_id: str) -> None:
        if row := self._row("requests", "request_id", request_id):
            self.db.put("requests", (*row[:2], None, *row[3:]))

    def commitments(self, since: float = 0) -> list[Commitment]:
        rows = [
            row for row in self._rows("requests", "ends >= ?", since) if isinstance(row[1], int) and row[1] >= since
        ]
        return sorted(self._commitments(rows), key=lambda commitment: commitment.span)

    def save_model(self, time: int, origin: str, model_json: str) -> None:
        latest = max((row[0] for row in self._rows("models", "1")), default=0)
        self.db.put("models", (max(time, latest + 1), origin, model_json))
        self.flush()

    def latest_model(self, origin: str) -> str | None:
        """The last one that can be read, of those that were learnt while the configured model was the same."""
        texts = (row[2] for row in sorted(self._rows("models", "1"), reverse=True) if row[1] == origin)
        return next((text for text in texts if self._each("models", model_from_json, [text])), None)

    def add_step(self, time: int, values: Mapping[str, float | None]) -> None:
        self._read = self._read if time >= self._read[2] else _NOTHING_READ
        cells = (values.get(name) for name in HISTORY_COLUMNS)
        self.db.put("history", (time, *(None if v is None or not math.isfinite(v) else float(v) for v in cells)))

    def steps(self, since: float, until: float) -> list[Row]:
        """A file that an older version wrote has fewer columns until the daemon has opened it."""
        rows, width = self._rows("history", "time >= ? AND time < ?", since, until), 1 + len(HISTORY_COLUMNS)
        rows = sorted(row + (None,) * (width - len(row)) for row in rows if since <= row[0] < until)
        return [row if _NO_NUMBERS.isdisjoint(map(type, row)) else tuple(map(_number, row)) for row in rows]

    def _recent(self, since: int, until: int) -> Array:
        """The same weeks are asked for every two hours, so only the steps since then are read."""
        openings, first, end, rows = self._read
        if not (openings == self.db.openings and first <= since <= end <= until):
            first, end, rows = since, since, rows[:0]
        # Two months of rows at once would be 15 MB of small objects, whose pages the process then keeps.
        parts = (self.steps(at, min(at + _READ_AT_ONCE_S, until)) for at in range(end, until, _READ_AT_ONCE_S))
        newer = [np.array(part, dtype=float).reshape(-1, rows.shape[1]) for part in parts]
        kept = rows[:, 0] >= since
        first, rows = first if kept.all() else since, np.vstack([rows[kept], *newer])
        self._read = _NOTHING_READ if self.db.problem else (self.db.openings, first, until, rows)
        return rows

    def history(self, since: int, until: int, step_s: int) -> History:
        """It starts at the first recorded step. Where the site has no weather sensor, the forecast stands in."""
        rows = self._recent(since, until)
        rows = rows[rows[:, 0] % step_s == 0]
        start = int(rows[0, 0]) if len(rows) else until
        table = np.full(((until - start) // step_s, len(HISTORY_COLUMNS)), np.nan)
        if len(rows):
            table[((rows[:, 0] - start) // step_s).astype(int)] = rows[:, 1:]
        by_name = dict(zip(HISTORY_COLUMNS, table.T, strict=True))

        def step_means(sensed: str, forecast: str) -> np.ndarray:
            now, following = by_name[sensed], np.append(by_name[sensed][1:], np.nan)[: len(table)]
            return np.where(np.isnan(now), by_name[forecast], np.where(np.isnan(following), now, (now + following) / 2))

        outdoor_c = step_means("outdoor_sensed_c", "forecast_outdoor_c")
        solar_w_m2 = step_means("solar_sensed_w_m2", "forecast_solar_w_m2")
        heating_w = as_compressor_w(by_name["heating_w"], by_name["backup_w"])
        return History(start, step_s, by_name["room_c"], heating_w, outdoor_c, solar_w_m2, by_name)

    def by_hours(self, since: int) -> list[Row]:
        """Each hour's start; its sums of the pump's power, import and cost; and its room and outdoor temperature."""
        cost = "import_w * price_per_kwh + (heat_pump_w - import_w) * coalesce(export_per_kwh, 0)"
        return self.db.select(
            f"SELECT time / 3600 * 3600, sum(heat_pump_w), sum(import_w), sum({cost}), avg(room_c), "
            "avg(coalesce(outdoor_sensed_c, forecast_outdoor_c)) FROM history WHERE time >= ? GROUP BY 1",
            since,
        )

    def add_dimmed(self, part: Dimmed) -> None:
        self.db.put("dimmed", tuple(part))

    def _all_of(self, table: str) -> list[Row]:
        """A file that an older version wrote has no such table until the daemon has opened it."""
        return (
            sorted(self._rows(table, "1"))
            if self.db.select("SELECT 1 FROM sqlite_master WHERE name = ?", table)
            else []
        )

    def dimmed(self) -> list[Dimmed]:
        return list(map(Dimmed._make, self._all_of("dimmed")))

    def add_zones(self, time: int, rooms_c: Mapping[str, float]) -> None:
        self.db.put(
            "zones", (time, json.dumps({name: round(one, 2) for name, one in rooms_c.items() if math.isfinite(one)}))
        )

    def zones(self) -> list[tuple[int, dict[str, Any]]]:
        return self._each("zones", lambda row: (row[0], _FIELDS.validate_json(row[1])), self._all_of("zones"))

    def recorded_until(self, days: int) -> float:
        """Where the latest so many days of the history would end, if they had no gaps."""
        query = f"SELECT DISTINCT time / {DAY_S} AS day FROM history ORDER BY day DESC LIMIT ?"
        recorded = [day for (day,) in self.db.select(query, days + 1)]
        return float(recorded[-1] + len(recorded)) * DAY_S if recorded else 0.0

    def prune(self, now: float, days: int) -> None:
        """Nothing that is open or unreported is ever removed."""
        surplus = "SELECT rowid FROM requests WHERE commitment IS NULL ORDER BY rowid DESC LIMIT -1 OFFSET ?"
        latest = "SELECT * FROM (SELECT adopted FROM models ORDER BY adopted DESC LIMIT 20)"
        old = (now - days * DAY_S,)
        self._read = self._read if self._read[1] >= old[0] else _NOTHING_READ
        self.db.flush(
            ("DELETE FROM history WHERE time < ?", old),
            ("DELETE FROM zones WHERE time < ?", old),
            ("DELETE FROM dimmed WHERE until < ?", (now - max(days, _DIMMINGS_KEPT_DAYS) * DAY_S,)),
            ("DELETE FROM offers WHERE valid_until < ?", (now - 7 * DAY_S,)),
            ("DELETE FROM requests WHERE duty IS NULL AND ends < ?", old),
            (
                f"DELETE FROM models WHERE adopted NOT IN ({latest} "
                "UNION SELECT max(adopted) FROM models GROUP BY origin)",
                (),
            ),
            (f"DELETE FROM requests WHERE rowid IN ({surplus})", (_REJECTIONS_KEPT,)),
        )


def store_to_read(folder: Path) -> Store | None:
    """For a command that may run beside the daemon. None if nothing has been stored there yet."""
    try:
        (folder / FILE_NAME).open("rb").close()
    except FileNotFoundError:
        return None
    except OSError as error:
        advice = "; the service's state needs sudo" if isinstance(error, PermissionError) else ""
        raise InputError(f"{folder / FILE_NAME}: {error.strerror}{advice}") from None
    return Store(folder, read_only=True)
