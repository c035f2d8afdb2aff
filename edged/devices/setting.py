"""A value that the owner sets and edged moves: a thermostat's set point, or a heating curve's offset.

It is read back some time after it is written. Whatever turns up that edged did not write is the owner's.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from edged.base import HOUR_S
from edged.control.pump import FLOW_K_PER_ROOM_K, Command
from edged.devices.budget import Budget
from edged.devices.modbus.link import DeviceError
from edged.devices.own_offset import OwnOffset
from edged.devices.points import Lever, Pacing

OWNERS_FOR_S = 2 * HOUR_S  # After the owner has turned the thermostat.
_ANSWERS_WITHIN_S, _FORGOTTEN_AFTER_S = 120, 1800
_TRIES = 2


@dataclass(frozen=True)
class Dial:
    """The values that it takes, in edged's unit."""

    least: float
    most: float
    step: float
    present: float
    is_heating: bool = True  # A thermostat that is off, or cools, is not touched.


class Port(Protocol):
    name: str

    def read(self) -> Dial:
        """Raises DeviceError, with the cause."""

    async def write(self, value: float) -> None: ...


class Setting:
    def __init__(self, lever: Lever, port: Port, pacing: Pacing, own: OwnOffset, monotonic: Callable[[], float]):
        self.port, self.own, self._monotonic, self._budget = port, own, monotonic, Budget(pacing)
        self.is_thermostat = lever == "setpoint_c"
        self.budgets, self.levers = {f"{lever} on {port.name}": self._budget}, {lever}
        self.on_turned: Callable[[float], None] = lambda _: None
        self.dial: Dial | None = None
        self.problem: str | None = None
        self._seen: float | None = None
        self._on_their_way: list[float] = []
        self._written_at = self._turned_at = -math.inf

    @property
    def is_the_owners(self) -> bool:
        is_recent = self._monotonic() - self._turned_at < OWNERS_FOR_S
        return self.is_thermostat and (is_recent or (self.dial is not None and not self.dial.is_heating))

    @property
    def is_unsettled(self) -> bool:
        return self.own.is_moved

    def look(self) -> None:
        try:
            dial = self.port.read()
            if dial.is_heating and not dial.least <= dial.present <= dial.most:
                span = f"{dial.least:g} to {dial.most:g}"
                raise DeviceError(f"{self.port.name} is at {dial.present:g}, outside {span}; is it in another mode?")
        except DeviceError as error:
            self.dial, self.problem = None, str(error)
            return
        self.dial, self.problem = dial, self.own.problem
        if dial.is_heating and not self.problem and not self._is_on_its_way(dial):
            before, is_known = self.own.k, self.own.is_known and dial.least <= self.own.k <= dial.most
            if self.is_thermostat and not is_known:
                self.own.forget()
            self.own.found(dial.present, could_be_set=True)
            if self.is_thermostat and is_known and self.own.k != before:
                self._turned_at = self._monotonic()
                self.on_turned(self.own.k)
        self._seen = dial.present

    def _is_on_its_way(self, dial: Dial) -> bool:
        """Whether a write is still to show. A device may round a value."""
        waited_s, sent = self._monotonic() - self._written_at, self._on_their_way
        if sent and dial.present == self._seen:
            is_over = waited_s >= (_ANSWERS_WITHIN_S if sent[-1] == dial.present else _FORGOTTEN_AFTER_S)
            self._on_their_way = [] if is_over else sent
        elif sent:
            near = [at for at, value in enumerate(sent) if abs(value - dial.present) <= 0.6 * dial.step]
            self._on_their_way = sent[near[-1] + 1 :] if near else []
            if near:
                self.own.may_hold(dial.present, *self._on_their_way)
        return bool(self._on_their_way)

    def _wanted(self, dial: Dial, offset_k: float | None) -> float:
        if not offset_k or self.is_the_owners:
            return self.own.k
        steps = round(offset_k / (FLOW_K_PER_ROOM_K if self.is_thermostat else 1) / dial.step)
        return round(min(max(self.own.k + steps * dial.step, dial.least), dial.most), 3)

    async def apply(self, command: Command, urgent: bool) -> None:
        self.look()
        dial, own, now = self.dial, self.own, self._monotonic()
        if self.problem or dial is None:
            await self._put_back_unseen(command)
            return
        wanted, sent = self._wanted(dial, command.offset_k), self._on_their_way
        tries = sent.count(wanted)
        is_done = (
            now - self._written_at < _ANSWERS_WITHIN_S * tries if sent else abs(wanted - dial.present) < 0.4 * dial.step
        )
        if not dial.is_heating or (is_done and sent[-1:] in ([], [wanted])):
            return
        may_write = self._budget.allows(now, urgent) or (wanted == own.k and self._budget.may_release(now))
        # A value that cannot be stored would pass for the owner's after a crash.
        if may_write and (own.may_hold(dial.present, wanted, *sent) or wanted == own.k):
            await self._write(wanted, urgent)
        if tries >= _TRIES and wanted != dial.present:
            raise DeviceError(f"{self.port.name} stays at {dial.present:g}, though it was set to {wanted:g}")

    async def _write(self, value: float, urgent: bool) -> None:
        self._written_at = self._monotonic()
        self._budget.wrote(self._written_at, urgent)
        self._on_their_way.append(value)
        await self.port.write(value)

    async def _put_back_unseen(self, command: Command) -> None:
        """If it cannot be read at all, the owner's value is the best that is known."""
        own, is_unread = self.own, self._seen is None
        if is_unread and own.is_moved and own.is_known and not self._on_their_way and not command.offset_k:
            try:
                await self._write(own.k, urgent=True)
            except DeviceError:
                self._on_their_way.clear()
                raise
        elif command.offset_k or (own.is_moved and not is_unread):
            raise DeviceError(self.problem or "")
