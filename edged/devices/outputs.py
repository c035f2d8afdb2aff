"""Write a command to a heat pump's registers: only what changed, within each point's budget, and kept alive."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from operator import not_
from typing import Any

from edged.base import DAY_S
from edged.control.pump import FLOW_K_PER_ROOM_K, Command
from edged.devices.budget import Budget
from edged.devices.modbus.link import DeviceError, Refused, Unit
from edged.devices.own_offset import OwnOffset
from edged.devices.points import Lever
from edged.devices.profile import WritePoint
from edged.devices.setting import DEEP_K

_CHECKS_EVERY_S = 300  # After a release.
_REFUSED_FOR_S = DAY_S  # Then it is tried again, in case the firmware or a setting has changed.


class ModbusOutput:
    def __init__(self, unit: Unit, points: list[WritePoint], monotonic: Callable[[], float], own_k: float = 0) -> None:
        self._unit, self._monotonic, self._own_k = unit, monotonic, own_k
        self._points = [(point, Budget(point, point.lever)) for point in points]
        self._at_rest = {point.address: point.words(Command()) for point in points}
        self.budgets = {f"register {point.address}": budget for point, budget in self._points}
        self._refused_at: dict[Lever, float] = {}
        self._held: dict[int, bool] = {}  # By address, once known: whether it has a value of edged's.
        self._written: set[tuple[int, ...]] = set()  # Each address with the words that it has been given.
        self._checked_at, self.was_away = -math.inf, False

    @property
    def levers(self) -> set[Lever]:
        """Without the optional ones that the device has refused."""
        since = self._monotonic() - _REFUSED_FOR_S
        refused = {lever for lever, at in self._refused_at.items() if at > since}
        return {point.lever for point, _ in self._points} - refused

    async def keep_released(self) -> None:
        """A pump that restarts may come back with an earlier value. One that edged never wrote is left alone."""
        if self.was_away:
            await self.apply(Command(), urgent=True)
        elif self._written and self._monotonic() - self._checked_at >= _CHECKS_EVERY_S:
            self._checked_at = self._monotonic()
            for point, budget in reversed(self._points):
                if (at_rest := self._at_rest[point.address]) and point.address in {one[0] for one in self._written}:
                    present = await self._unit.read("holding", point.address, point.count)
                    if (point.address, *present) in self._written and not point.optional:
                        await self._write(point, budget, at_rest, releases=True, urgent=True)

    async def apply(self, command: Command, urgent: bool) -> None:
        if self._own_k and command.offset_k is not None:
            command = replace(command, offset_k=command.offset_k + self._own_k)
        if self._refused_at:
            left_out: dict[str, Any] = dict.fromkeys(self._refused_at.keys() - self.levers)
            command = replace(command, **left_out)
        # Points that go back to rest are first, so that two relays never pass through "both on".
        wanted = [(point, budget, point.words(command)) for point, budget in self._points]
        rests = [words == self._at_rest[point.address] for point, _, words in wanted]
        failure: DeviceError | None = None
        refused: set[Lever] = set()
        for point, budget, words in [*reversed([*compress(wanted, rests)]), *compress(wanted, map(not_, rests))]:
            releases = getattr(command, point.lever) is None
            # A lever whose value was refused is not switched on: it would act on whatever is in the register.
            if words is None or (point.lever in refused and point.active is not None and not releases):
                continue
            try:
                await (self._write_optional if point.optional else self._write)(point, budget, words, releases, urgent)
            except DeviceError as error:  # One stubborn register must not keep the others from their release.
                if isinstance(error, Refused) and error.is_final:
                    refused.add(point.lever)
                    if point.optional and not (releases and self._held.get(point.address)):
                        self._refused_at[point.lever] = self._monotonic()
                        self._held.setdefault(point.address, False)
                        continue
                failure = failure or error
        if failure:
            raise failure
        self._checked_at, self.was_away = self._monotonic(), False

    async def _write_optional(
        self, point: WritePoint, budget: Budget, words: list[int], releases: bool, urgent: bool
    ) -> None:
        """Between its uses it is left alone, since another client may be using it."""
        if releases and self._held.get(point.address) is False:
            return
        held = self._held.get(point.address, False)
        if not releases:
            self._held[point.address] = True  # A write that gets no answer may still have arrived.
        try:
            has_them = await self._write(point, budget, words, releases, urgent)
        except Refused:
            if not releases:
                self._held[point.address] = held
            raise
        if releases and has_them:
            self._held[point.address] = False

    async def _write(self, point: WritePoint, budget: Budget, words: list[int], releases: bool, urgent: bool) -> bool:
        """Whether the register now has these words."""
        # The device is asked, not remembered: it may have restarted, and so may the daemon.
        now, present = self._monotonic(), await self._unit.read("holding", point.address, point.count)
        if present == words and (releases or not budget.keep_alive_due(now)):
            return True
        # A small budget must not leave the house on a lowered curve for hours.
        hands_back = releases or (point.lever == "offset_k" and words == self._at_rest[point.address])
        if budget.allows(now, urgent) or (hands_back and budget.may_release(now)):
            budget.wrote(now, urgent)
            if words != self._at_rest[point.address]:
                self._written.add((point.address, *words))
            await self._unit.write(point.address, words, point.function)
            return True
        return False


class SharedOffsetOutput:
    """An offset that goes into the same register as the owner's."""

    def __init__(self, unit: Unit, point: WritePoint, own: OwnOffset, monotonic: Callable[[], float]) -> None:
        self._unit, self._point, self._own, self._monotonic = unit, point, own, monotonic
        self._budget = Budget(point, point.lever)
        self._checked_at, self.was_away = -math.inf, True
        self.budgets = {f"register {point.address}": self._budget}
        self.levers: set[Lever] = {"offset_k"}

    async def _read_k(self) -> float:
        point = self._point
        present_k = point.decode(await self._unit.read("holding", point.address, point.count))
        if present_k is None:
            raise DeviceError(f"register {point.address} holds no offset")
        return present_k

    async def keep_released(self) -> None:
        if self.was_away or self._own.is_moved or self._monotonic() - self._checked_at >= _CHECKS_EVERY_S:
            await self.apply(Command(), urgent=True)

    async def apply(self, command: Command, urgent: bool) -> None:
        point, own, budget, now = self._point, self._own, self._budget, self._monotonic()
        if own.problem:
            raise DeviceError(own.problem)
        present_k = await self._read_k()
        if not own.holds(present_k):
            own.takes_back(present_k, self.was_away, DEEP_K * FLOW_K_PER_ROOM_K)
        self._checked_at, self.was_away = now, False
        own.found(present_k, could_be_set=point.least <= present_k <= point.most)
        words = at_rest = point.encode(own.k)
        if command.offset_k:
            words = point.encode(min(max(own.k + command.offset_k, point.least), point.most))
        if words == point.encode(present_k) and (words == at_rest or not budget.keep_alive_due(now)):
            if words != at_rest:
                own.may_hold(present_k)
            return
        if not (budget.allows(now, urgent) or (words == at_rest and budget.may_release(now))):
            return
        wanted_k = point.decode(words) or 0.0
        if not own.may_hold(present_k, wanted_k):  # After a crash it would pass for the owner's.
            words, wanted_k = at_rest, own.k
        if words != point.encode(present_k) or words != at_rest:
            budget.wrote(now, urgent)
            await self._unit.write(point.address, words, point.function)
            own.may_hold(wanted_k, await self._read_k())  # A pump may trim a value, or take a while to show it.


def modbus_outputs(
    unit: Unit, points: list[WritePoint], own: OwnOffset, monotonic: Callable[[], float]
) -> list[ModbusOutput | SharedOffsetOutput]:
    """An offset with a switch of its own is not the owner's setting, so only a configured one is added to it."""
    offsets = [point for point in points if point.lever == "offset_k"]
    if len(offsets) == 1 and not offsets[0].optional:
        others = [point for point in points if point.lever != "offset_k"]
        return [ModbusOutput(unit, others, monotonic), SharedOffsetOutput(unit, offsets[0], own, monotonic)]
    points = [p.model_copy(update={"release": own.k}) if p in offsets and p.active is None else p for p in points]
    return [ModbusOutput(unit, points, monotonic, own.k)]
