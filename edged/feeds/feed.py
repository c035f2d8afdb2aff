"""One feed's data, kept fresh, cached, and asked for no more often than its service allows."""

import contextlib
import json
from collections.abc import Awaitable, Callable
from typing import Any, Protocol

import numpy as np
import structlog
from pydantic_core import to_json

from edged.base import DAY_S, HOUR_S, BackOff, InputError
from edged.base.clock import Clock
from edged.feeds.config import Feed
from edged.feeds.series import Series, Table
from edged.feeds.source import RateLimited

log = structlog.get_logger()

_KEPT_S = 8 * DAY_S  # Either side of now. The past is what a late feed falls back on.
_LATER_KEYS = (
    "hourly_means",
    "config_entry",
    "entity",
    "home_id",
    "tariff",
    "currency",
    "resource_id",
    "exchange_rate",
)
_MOST_VALUES, _MOST_NOTES = 10_000, 20
_FIRST_RETRY_S = 300  # So that even retries stay under Forecast.Solar's 12 calls an hour.


class Cache(Protocol):
    def get(self, key: str) -> str | None: ...

    def put(self, key: str, value: str, durable: bool = False) -> None: ...


class LiveFeed:
    def __init__(self, name: str, config: Feed, cache: Cache, clock: Clock) -> None:
        self.name, self.config, self._cache, self._clock = name, config, cache, clock
        self.table: Table = {}
        self.problem: str | None = None
        self.notes: list[str] = []  # How a file or message was understood.
        self._updated_at: float | None = None  # Monotonic.
        self._every_s = max(config.refresh_s, least_s := config.origin.least_wait_s)
        self._back_off = BackOff(max(_FIRST_RETRY_S, least_s), max(HOUR_S, least_s))
        # Keys that came later are left out while they are unset, so that an earlier release's cache still fits.
        self._source = config.model_dump_json(exclude={key for key in _LATER_KEYS if not getattr(config, key, None)})
        self._restored = False

    def note(self, remark: str) -> None:
        if remark not in self.notes and len(self.notes) < _MOST_NOTES:
            self.notes.append(remark)
            log.info("feed_read", feed=self.name, remark=remark)

    def restore(self) -> None:
        """Take up the cache. A restart does not ask the service any sooner than it was due."""
        if self._restored:
            return
        self._restored = True
        with contextlib.suppress(ValueError, LookupError, TypeError):  # A damaged cache is as good as none.
            self._take_up(json.loads(self._cache.get(f"feed/{self.name}") or "{}"))

    def _take_up(self, saved: dict[str, Any]) -> None:
        if saved["source"] != self._source:
            return
        older = {name: Series(*np.array(parts, dtype=float).reshape(3, -1)) for name, parts in saved["table"].items()}
        self.table = older | {name: series.over(older.get(name, series)) for name, series in self.table.items()}
        to_monotonic = self._clock.monotonic() - self._clock.now()
        if self._updated_at is None and saved["updated_at"] is not None:
            self._updated_at = min(saved["updated_at"] + to_monotonic, self._clock.monotonic())
        wait_s = saved["not_before"] - self._clock.now()
        self._back_off.not_before = self._clock.monotonic() + min(wait_s, max(self._every_s, HOUR_S))

    def _save(self, durable: bool) -> None:
        to_wall = self._clock.now() - self._clock.monotonic()
        saved = {
            "source": self._source,
            "table": {name: [part.tolist() for part in vars(series).values()] for name, series in self.table.items()},
            "updated_at": None if self._updated_at is None else self._updated_at + to_wall,
            "not_before": max(self._back_off.not_before + to_wall, 0),
        }
        self._cache.put(f"feed/{self.name}", to_json(saved).decode(), durable)

    @property
    def is_late(self) -> bool:
        return self._updated_at is None or self._clock.monotonic() - self._updated_at > self.config.max_age_s

    @property
    def is_due(self) -> bool:
        return self._clock.monotonic() >= self._back_off.not_before

    def accept(self, table: Table) -> None:
        if self.config.provides not in table:
            raise InputError(f"it has no {self.config.provides}, only {', '.join(table)}")
        self.restore()
        now = self._clock.now()
        for name, given in table.items():
            series = given.scaled(getattr(self.config, "exchange_rate", None) or 1) if "_per_kwh" in name else given
            merged = series.over(self.table.get(name, series))
            near = merged.where((merged.ends > now - _KEPT_S) & (merged.starts < now + _KEPT_S))
            # If nothing is near, the clock may be what is wrong.
            self.table[name] = (near if len(near.values) else merged).where(slice(-_MOST_VALUES, None))
        self._updated_at, self.problem = self._clock.monotonic(), None
        self._save(durable=False)

    async def refresh(self, load: Callable[[], Awaitable[Table]], is_service: bool) -> None:
        """Load it, if that is due."""
        self.restore()
        began = self._clock.monotonic()
        if not self.is_due:
            return
        self._back_off.failed(began)  # Until it has worked. Cancelled or killed, it has still asked.
        if self.config.origin.least_wait_s:  # Even a crash in mid-call must count against the day's few.
            self._save(durable=True)
        try:
            self.accept(await load())
            self._back_off.succeeded()
            self._back_off.not_before = began + (self._every_s if is_service else _FIRST_RETRY_S)
        except InputError as error:
            self.problem = str(error)
            if isinstance(error, RateLimited):
                wait_s = HOUR_S if error.retry_at is None else min(error.retry_at - self._clock.now(), DAY_S)
                self._back_off.not_before = max(self._back_off.not_before, began + wait_s)
        if is_service:
            self._save(durable=True)
