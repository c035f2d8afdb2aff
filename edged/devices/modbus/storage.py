"""A battery by SunSpec's storage model, 124. Places are counted from the model's id."""

import math
import struct
from collections.abc import Callable

from edged.control.pump import Command
from edged.devices.budget import Budget
from edged.devices.modbus.link import DeviceError, Unit
from edged.devices.modbus.sunspec import INTEGER, UNSIGNED, Models, scaled
from edged.devices.own_offset import OwnOffset

_STORAGE, _STRINGS, _BATTERY = 124, 160, 802
_MOST_W, _MODE, _CHARGE, _RATES, _REVERTS, _FROM_GRID, _MOST_W_SF, _CHARGE_SF, _RATES_SF = (
    2,
    5,
    8,
    12,
    15,
    17,
    18,
    22,
    25,
)
_BOTH_RATES = 0b11
_REVERTS_AFTER_S, _KEPT_ALIVE_S = 900, 240  # So it returns to its own control if edged dies.
_FIRST_STRING, _STRING, _STRING_W, _STRING_W_SF = 10, 20, 11, 4
_BATTERY_W, _BATTERY_W_SF = 47, 63


class Storage:
    """Its power is held between two rates, one each way. A set point is both at once."""

    problem: str | None = None

    def __init__(self, unit: Unit, monotonic: Callable[[], float], from_grid: OwnOffset) -> None:
        """`from_grid` is the owner's setting of whether it may charge from the grid."""
        self._models, self._monotonic, self._from_grid = Models(unit), monotonic, from_grid
        self.budgets: dict[str, Budget] = {}
        self._written_at = -math.inf

    async def _model(self) -> tuple[int, list[int]]:
        if not (found := await self._models.find(_STORAGE)):
            raise DeviceError("it speaks SunSpec, but has no storage model (124)")
        return found[1], await self._models.read(found[1], _RATES_SF + 1)

    async def percent(self) -> float | None:
        words = (await self._model())[1]
        return scaled(UNSIGNED, words[_CHARGE], words[_CHARGE_SF])

    async def power_w(self) -> float | None:
        """Model 124 has none. A hybrid inverter shows it as two more strings, named StCha and StDisCha."""
        if found := await self._models.find(_BATTERY):
            words = await self._models.read(found[1], _BATTERY_W_SF + 1)
            return scaled(INTEGER, words[_BATTERY_W], words[_BATTERY_W_SF])
        found, powers_w = await self._models.find(_STRINGS), []
        words = await self._models.read(found[1], min(found[2] + 2, 125)) if found else []
        for at in range(_FIRST_STRING, len(words) - _STRING_W, _STRING):
            name = struct.pack(">8H", *words[at + 1 : at + 9])
            if sign := name.startswith(b"StDisCha") - name.startswith(b"StCha"):
                powers_w.append(sign * (scaled(UNSIGNED, words[at + _STRING_W], words[_STRING_W_SF]) or 0.0))
        if not powers_w:
            raise DeviceError("it does not show the battery's power; add it under [readings.battery_w]")
        return sum(powers_w)

    async def keep_released(self) -> None:
        """Another client may be steering it now."""

    async def apply(self, command: Command, urgent: bool) -> None:
        (at, words), own, write = await self._model(), self._from_grid, self._models.unit.write
        most_w, percent = scaled(UNSIGNED, words[_MOST_W], words[_MOST_W_SF]), scaled(INTEGER, 1, words[_RATES_SF])
        if not (most_w and percent):
            raise DeviceError("its storage model gives no highest power")
        own.found(words[_FROM_GRID], could_be_set=True)
        from_grid = 1 if (command.battery_w or 0) < 0 and words[_FROM_GRID] == 0 else words[_FROM_GRID]
        from_grid = int(own.k) if command.battery_w is None else from_grid
        if from_grid != words[_FROM_GRID] and own.may_hold(words[_FROM_GRID], from_grid):
            await write(at + _FROM_GRID, [from_grid], 6)
        share = min(max((command.battery_w or 0) / most_w, -1), 1)
        shares, mode = ((1, 1), 0) if command.battery_w is None else ((share, -share), _BOTH_RATES)
        rates = [INTEGER.encode(100 * one / percent)[0] for one in shares]
        is_due = mode and self._monotonic() - self._written_at >= _KEPT_ALIVE_S
        if words[_MODE] == mode and not (mode and (is_due or words[_RATES : _RATES + 2] != rates)):
            return
        if mode and words[_REVERTS] != _REVERTS_AFTER_S:
            await write(at + _REVERTS, [_REVERTS_AFTER_S], 6)
        await write(at + _RATES, rates, 16)  # Together, since a device refuses a pair that leaves no power between.
        await write(at + _MODE, [mode], 6)
        self._written_at = self._monotonic()
