"""Germany's §14a EnWG: a relay contact limits the heat pump's grid draw, and each dimming is recorded."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import structlog

from edged.base import HOUR_S, step_after
from edged.control.outlook import GridLimit
from edged.control.promises import Metered, StepMeter
from edged.devices.equipment import Equipment
from edged.runtime.control import Control
from edged.runtime.health import Problem
from edged.runtime.storage.store import Dimmed, Store

log = structlog.get_logger()

SOURCE = "dimming"
_LOST_AFTER_S = 60  # One reply that is missed, or a broker's restart, changes nothing.
_ROW_S = 60


@dataclass
class Dimmer:
    limit_w: float
    failsafe_s: float
    poll_gap_s: float
    control: Control
    equipment: Equipment
    store: Store
    is_reached: Callable[[], bool]  # Whether a change of the contact would be heard of.
    _lost_at: float | None = None  # Monotonic.
    _row: tuple[Dimmed, StepMeter] | None = None

    @property
    def _limit(self) -> GridLimit | None:
        return next(iter(self.control.scheduled.get(SOURCE, ())), None)

    @property
    def _unheard_s(self) -> float:
        return 0.0 if self._lost_at is None else self.control.clock.monotonic() - self._lost_at

    def _cause(self) -> str | None:
        """Why the heat pump is to be dimmed now."""
        closed = self.equipment.get("dimming") if self.is_reached() else None
        if closed is not None:
            self._lost_at = None
            return "signal" if closed else None
        if self._lost_at is None:
            self._lost_at = self.control.clock.monotonic()
        if self._unheard_s < _LOST_AFTER_S:
            return "signal" if self._limit and self.control.clock.now() < self._limit.until else None
        return "signal_lost" if self._unheard_s < _LOST_AFTER_S + self.failsafe_s else None

    def look(self) -> None:
        """After each reading. Nobody says when a dimming ends, so the plan counts on one to two more hours."""
        now, before, cause = self.control.clock.now(), self._limit, self._cause()
        began = before.start if before and before.start <= now < before.until else int(now)
        until = step_after(now, HOUR_S) + HOUR_S
        limit = GridLimit(self.limit_w, until, began, whole_site=False, has_known_end=False) if cause else None
        if bool(limit) != bool(before):
            log.warning("dimming_began" if limit else "dimming_ended", cause=cause, limit_w=self.limit_w)
        self._record(int(now), Dimmed(int(now), int(now), int(began), cause, self.limit_w) if cause else None)
        self.control.schedule(SOURCE, [limit] if limit else [])

    def _record(self, now: int, present: Dimmed | None) -> None:
        """A row for each minute. The open one is stored as it grows, so a crash costs little of it."""
        if self._row:
            row, meter = self._row
            if row.time < now:
                self.store.add_dimmed(_metered(row, replace(meter, end=now).result(), now))
            if not present or present.cause != row.cause or not 0 <= now - row.time < _ROW_S:
                self._row = None
                self.store.flush()
        if present:
            row, meter = self._row or (present, StepMeter(now, now, 2.5 * self.poll_gap_s))
            self._row = row, meter.with_sample(now, self.equipment.sample())

    def problems(self) -> Iterator[Problem]:
        if self._unheard_s >= _LOST_AFTER_S:
            done = f"is limited to {self.limit_w:g} W as a precaution" if self._limit else "is not limited by it"
            yield Problem(
                "dimming_signal_lost", f"The grid operator's relay cannot be read. The heat pump {done}.", False
            )
        if self._limit and self.control.settings.pump.lowest_cap_w is None:
            yield Problem(
                "limit_not_sure", "This heat pump cannot be capped, so it may pass the grid operator's limit."
            )


def _metered(row: Dimmed, metered: Metered, until: int) -> Dimmed:
    return row._replace(until=until, heat_pump_w=metered.heat_pump_w, import_w=metered.import_w)
