"""A value that the owner sets and edged moves: a thermostat's set point, or a heating curve's offset.

It is read back some time after it is written. What edged did not write, and what then stays, is the owner's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from edged.base import HOUR_S
from edged.control.pump import FLOW_K_PER_ROOM_K, Command
from edged.devices.budget import Budget
from edged.devices.modbus.link import DeviceError
from edged.devices.moves import Move
from edged.devices.own_offset import OwnOffset
from edged.devices.points import THERMOSTAT, Lever, Pacing

OWNERS_FOR_S = 2 * HOUR_S  # After the owner has turned the thermostat.
DEEP_K = 1.5  # Of the room. No more than this under the owner's set point, a house is still in its usual band.
_ANSWERS_WITHIN_S, _FORGOTTEN_AFTER_S = 120, 1800
_STANDS_AFTER_S = 180  # A device that restarts shows a default for a while, and a cloud an old answer.
RESTORED_WITHIN_S = 600
_TRIES = 2


@dataclass(frozen=True)
class Dial:
    """The values that it takes, in edged's unit."""

    least: float
    most: float
    step: float
    present: float
    is_heating: bool = True  # A thermostat that is off, or in the other season's mode, is not touched.
    rounds_by: float = 0.0  # A device that counts in another unit may show a value up to this far from the one written.
    unfit: str | None = None  # Why it must not be moved. A value of edged's is still taken back.


class Port(Protocol):
    name: str
    was_away: bool  # The port sets it, and whoever has taken note clears it.

    def read(self) -> Dial:
        """Raises DeviceError, with the cause."""

    async def write(self, value: float) -> None: ...


class Setting:
    def __init__(
        self, lever: Lever, port: Port, pacing: Pacing, own: OwnOffset, monotonic: Callable[[], float], move: Move
    ):
        self.port, self.own, self._monotonic, self._budget = port, own, monotonic, Budget(pacing, lever)
        self.is_thermostat, self._move = lever in THERMOSTAT, move
        self.budgets, self.levers = {f"{lever} on {port.name}": self._budget}, {lever}
        self.on_turned: Callable[[float], None] = lambda _: None
        self.dial: Dial | None = None
        self.problem: str | None = None
        self._seen: float | None = None
        self._on_their_way: list[float] = []
        self._last_written: float | None = None
        self._held_at: dict[float, float] = {}  # When each of edged's values was last there.
        self._written_at = self._turned_at = self._away_at = self._strayed_at = -math.inf

    @property
    def owners_c(self) -> float | None:
        return self.own.k if self.own.is_known and self.dial else None

    @property
    def _has_just_strayed(self) -> bool:
        """It has changed by itself, and may yet change back."""
        return self._monotonic() - self._strayed_at < _STANDS_AFTER_S

    @property
    def _is_foreign(self) -> bool:
        return self._seen is not None and self._seen != self.own.k and not self.own.holds(self._seen)

    @property
    def is_the_owners(self) -> bool:
        is_recent = self._monotonic() - self._turned_at < OWNERS_FOR_S or (self._has_just_strayed and self._is_foreign)
        return self.is_thermostat and (is_recent or (self.dial is not None and not self.dial.is_heating))

    def look(self) -> None:
        try:
            dial = self.port.read()
            if dial.is_heating and not dial.unfit and not dial.least <= dial.present <= dial.most:
                span = f"{dial.least:g} to {dial.most:g}"
                raise DeviceError(f"{self.port.name} is at {dial.present:g}, outside {span}; is it in another mode?")
        except DeviceError as error:
            self.dial, self.problem, self.port.was_away = None, str(error), True
            return
        self.dial, self.problem = dial, self.own.problem or dial.unfit
        if self.port.was_away:
            self.port.was_away, self._away_at, self._last_written = False, self._monotonic(), None
        if dial.is_heating and not self.own.problem:
            self._account_for(dial)

    def _account_for(self, dial: Dial) -> None:
        own, now, present = self.own, self._monotonic(), dial.present
        if self._seen is not None and own.holds(self._seen):
            self._held_at[self._seen] = now
        is_news, is_known = present != self._seen, own.is_known and dial.least <= own.k <= dial.most
        if self.is_thermostat and not (is_known or dial.unfit):
            own.forget()
        if self._is_answer(dial):
            self._strayed_at = -math.inf
        elif is_news and is_known and not (own.is_told and self._seen is None):
            self._strayed_at = now if self._seen is not None or not own.holds(present) else -math.inf
            is_echo = now - self._held_at.get(present, -math.inf) < _FORGOTTEN_AFTER_S
            is_restored, deep_k = now - self._away_at <= RESTORED_WITHIN_S, DEEP_K * self._k_per_room_k
            if not own.holds(present):
                own.takes_back(present, is_echo or is_restored, deep_k)
        self._seen = present
        if not (self._on_their_way or self._has_just_strayed or dial.unfit):
            before = own.k
            own.found(present, could_be_set=True)
            if self.is_thermostat and is_known and own.k != before:
                self._turned_at = now
                self.on_turned(own.k)

    def _is_answer(self, dial: Dial) -> bool:
        """Whether it has changed to a value that was on its way. A device may round one."""
        waited_s, sent = self._monotonic() - self._written_at, self._on_their_way
        if sent and dial.present == self._seen:
            is_over = waited_s >= (_ANSWERS_WITHIN_S if self._shows(dial, sent[-1]) else _FORGOTTEN_AFTER_S)
            self._on_their_way = [] if is_over else sent
        elif sent:
            near = [
                at for at, one in enumerate(sent) if abs(one - dial.present) <= max(0.6 * dial.step, dial.rounds_by)
            ]
            self._on_their_way = sent[near[-1] + 1 :] if near else []
            if near:
                self.own.may_hold(dial.present, *self._on_their_way)
                return True
        return False

    def _shows(self, dial: Dial, value: float) -> bool:
        """The owner's value came from the device, so that one needs no rounding."""
        is_rounded = value == self._last_written != self.own.k
        return abs(value - dial.present) <= max(0.4 * dial.step, dial.rounds_by * is_rounded)

    @property
    def _k_per_room_k(self) -> float:
        return 1 if self.is_thermostat else FLOW_K_PER_ROOM_K

    def _wanted(self, dial: Dial, moved: float | None) -> float:
        if not moved or self.is_the_owners or dial.unfit:
            return self.own.k
        steps = round(moved / dial.step)
        return round(min(max(self.own.k + steps * dial.step, dial.least), dial.most), 3)

    def _is_due(self, dial: Dial, wanted: float) -> bool:
        own, sent = self.own, self._on_their_way
        if not dial.is_heating or (self._is_foreign and (self._has_just_strayed or dial.unfit)):
            return False
        if sent:
            return sent[-1] != wanted or self._monotonic() - self._written_at >= _ANSWERS_WITHIN_S * sent.count(wanted)
        if self._has_just_strayed:  # What it shows may be old, so the owner's value is written even over itself.
            return wanted == own.k != self._last_written and own.is_moved
        return not self._shows(dial, wanted)

    async def keep_released(self) -> None:
        self.look()
        if self.own.is_moved:
            await self.apply(Command(), urgent=True)

    async def apply(self, command: Command, urgent: bool) -> None:
        self.look()
        dial, own, now = self.dial, self.own, self._monotonic()
        if own.problem or dial is None:
            await self._put_back_unseen(command)
            return
        wanted, sent = self._wanted(dial, self._move(command, own.k)), self._on_their_way
        if not self._is_due(dial, wanted):
            return
        tries = sent.count(wanted)
        may_write = self._budget.allows(now, urgent) or (wanted == own.k and self._budget.may_release(now))
        # A value that cannot be stored would pass for the owner's after a crash.
        if may_write and (own.may_hold(dial.present, wanted, *sent) or wanted == own.k):
            await self._write(wanted, urgent)
        if tries >= _TRIES and not self._shows(dial, wanted):
            raise DeviceError(f"{self.port.name} stays at {dial.present:g}, though it was set to {wanted:g}")

    async def _write(self, value: float, urgent: bool) -> None:
        self._written_at, self._last_written = self._monotonic(), value
        self._budget.wrote(self._written_at, urgent)
        self._on_their_way.append(value)
        await self.port.write(value)

    async def _put_back_unseen(self, command: Command) -> None:
        """If it cannot be read at all, the owner's value is the best that is known."""
        own, is_unread, moved = self.own, self._seen is None, self._move(command, self.own.k)
        if is_unread and own.is_moved and own.is_known and not self._on_their_way and not moved:
            try:
                await self._write(own.k, urgent=True)
            except DeviceError:
                self._on_their_way.clear()
                raise
        elif moved or (own.is_moved and not is_unread):
            raise DeviceError(self.problem or "")
