"""Read a point and, if that fails, try the usual mistakes to name the likely one. Nothing is written."""

import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from edged.devices.modbus.link import DeviceError, NoAnswer, Refused, Unit, Unreachable
from edged.devices.modbus.sunspec import Inverter
from edged.devices.profile import ReadPoint

_USUAL_IDS = (1, 2, 3, 126, 247, 255)
_NO_SUCH_UNIT = (4, 10, 11)  # What gateways answer for an id that is not behind them.
_NO_VALUE = (-32768, 32767, 65535, -32767, 32766, -9999, -3000, -1270, -999)  # What makers use for that.
NO_SENSOR = "the device says that it has no such value; is that sensor fitted?"


@dataclass(frozen=True)
class Finding:
    value: float | None = None
    cause: str | None = None  # None: it is fine.
    device_is_silent: bool = False


def _likely(value: float | None, limits: tuple[float, float]) -> bool:
    """A float with swapped words is mostly huge or vanishingly small."""
    return value is not None and limits[0] <= value <= limits[1] and not 0 < abs(value) < 1e-4


async def _twice(unit: Unit, read: Callable[[Unit], Awaitable[float | None]]) -> float | None:
    """By the second time, a device that needs a while after a connection is made has had it."""
    try:
        return await read(unit)
    except NoAnswer:
        value = await read(Unit(unit.link, unit.device_id, time.monotonic))
        unit.forgive()
        return value


async def _why_silent(unit: Unit, error: DeviceError, read: Callable[[Unit], Awaitable[object]]) -> Finding:
    if isinstance(error, Unreachable):
        fix = "check the address, that Modbus is switched on, and that no other client (a running edged?) holds it"
        return Finding(None, f"{error}; {fix}", True)
    for device_id in _USUAL_IDS:
        try:
            if device_id != unit.device_id:
                await read(Unit(unit.link, device_id, time.monotonic))
                return Finding(None, f"device_id {unit.device_id} is likely wrong: {device_id} answers", True)
        except DeviceError:
            continue
    return Finding(
        None,
        f"{error}; check device_id, rtu_over_tcp, connect_wait_s, or a serial line's baud rate, parity and wiring",
        True,
    )


def _is_silence(error: DeviceError) -> bool:
    return isinstance(error, Unreachable | NoAnswer) or (isinstance(error, Refused) and error.code in _NO_SUCH_UNIT)


async def examine(unit: Unit, point: ReadPoint, limits: tuple[float, float] = (-math.inf, math.inf)) -> Finding:
    async def read(source: Unit, tried: ReadPoint = point) -> float | None:
        return tried.reading(await source.read(tried.table, tried.address, tried.count))

    value = None
    try:
        value = await _twice(unit, read)
        if _likely(value, limits):
            return Finding(value)
        if value is None:
            return Finding(None, NO_SENSOR)
        if (raw := round(value / point.scale)) in _NO_VALUE:
            return Finding(None, f"{NO_SENSOR} Add {raw} to the point's invalid numbers")
        symptom = "the value is implausible"
    except DeviceError as error:
        if _is_silence(error):
            return await _why_silent(unit, error, read)
        symptom = str(error)

    other_table = "holding" if point.table == "input" else "input"
    other_order = "high_first" if point.word_order == "low_first" else "low_first"
    mistakes: list[tuple[str, dict[str, object]]] = [
        ("the word order is likely swapped", {"word_order": other_order}),
        ("the address is likely off by one (edged counts from 0)", {"address": max(point.address - 1, 0)}),
        ("the address is likely off by one", {"address": min(point.address + 1, 65535)}),
        ("the register's table is likely wrong", {"table": other_table}),
        ("the scale is likely wrong", {"scale": point.scale / 10}),
    ]
    for guess, change in mistakes:
        try:
            found = await read(unit, point.model_copy(update=change))
        except DeviceError:
            continue
        if _likely(found, limits) and (found or value is None):
            ((key, setting),) = change.items()
            return Finding(value, f"{symptom}; {guess}: {key} = {setting!r} gives {found:g}")
    return Finding(value, f"{symptom}; check the profile, the firmware's version and device_id")


async def glance(unit: Unit, point: ReadPoint, limits: tuple[float, float] = (-math.inf, math.inf)) -> Finding:
    """For a point that a sound device may lack. Its neighbours are other things, so no mistake is guessed at."""
    try:
        value = point.reading(await unit.probe(point.table, point.address, point.count))
    except DeviceError as error:
        return Finding(None, str(error))
    if value is None:
        return Finding(None, NO_SENSOR)
    return Finding(value, None if _likely(value, limits) else "the value is implausible")


async def examine_inverter(unit: Unit) -> Finding:
    try:
        value = await _twice(unit, lambda one: Inverter(one).power_w())
    except DeviceError as error:
        found = await _why_silent(unit, error, lambda other: Inverter(other).power_w())
        is_explained = _is_silence(error) or "answers" in str(found.cause)
        return found if is_explained else Finding(None, f"{error}; is SunSpec switched on?")
    return Finding(value, None if value is not None else "the inverter gives no power; some do not while they sleep")
