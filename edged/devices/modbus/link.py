"""Modbus TCP, RTU and RTU over TCP, with the traps of pymodbus guarded against."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

from edged.base import BackOff
from edged.devices.config import Device

_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_WAKES_WITHIN_S = 10  # Some devices ignore what comes in the first seconds of a connection.
_LONGEST_QUIET_S = 15


class DeviceError(Exception):
    """A device could not be read or written."""


class Unreachable(DeviceError):
    pass


class NoAnswer(DeviceError):
    pass


class Refused(DeviceError):
    """The device answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        names = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
        super().__init__(f"the device refused: {names.get(code, f'exception {code}')}")
        self.code = code

    @property
    def is_final(self) -> bool:
        """The device will not do this, whereas one that is busy, or cut off from its gateway, may do it later."""
        return self.code in (1, 2, 3, 4)


class Link:
    """One connection to a host or serial port. Many devices take a single client, so all on it share this."""

    def __init__(self, device: Device) -> None:
        self._device, self._lock = device, asyncio.Lock()
        self._client: AsyncModbusTcpClient | AsyncModbusSerialClient | None = None
        self.name = address_of(device)
        self._connected_at, self._heard = 0.0, 0  # The second counts what has arrived on this connection.
        self._owed_since: dict[int, float] = {}  # By device id: an RTU request whose answer may still come.

    def _new_client(self) -> AsyncModbusTcpClient | AsyncModbusSerialClient:
        # No retries, or an unanswered write would be sent four times. No reconnection either, since
        # pymodbus never retries a first connection that failed: the next call here does.
        device = self._device
        shared: dict[str, Any] = {"timeout": device.timeout_s, "retries": 0, "reconnect_delay": 0}
        shared["trace_packet"] = self._on_packet
        if device.serial_port:
            line: dict[str, Any] = {"baudrate": device.baud_rate, "parity": device.parity, "stopbits": device.stop_bits}
            return AsyncModbusSerialClient(device.serial_port, **line, **shared)
        framer = FramerType.RTU if device.rtu_over_tcp else FramerType.SOCKET
        return AsyncModbusTcpClient(device.host or "", port=device.port, framer=framer, **shared)

    def _on_packet(self, is_sent: bool, packet: bytes) -> bytes:
        self._heard += not is_sent
        return packet

    async def _connected(self) -> Any:
        if self._client is None or not self._client.connected:
            self.close()
            self._client, self._connected_at, self._heard = self._new_client(), time.monotonic(), 0
            if not await asyncio.wait_for(self._client.connect(), self._device.timeout_s + 1):
                raise Unreachable(f"cannot connect to {self.name}")
            await asyncio.sleep(self._device.connect_wait_s)
        return self._client

    async def _answer_to(self, request: Callable[[Any], Awaitable[Any]], device_id: int) -> Any:
        """An RTU answer does not say what it answers. After a silence, it counts only if no other follows."""
        client, device = await self._connected(), self._device
        owed_since = self._owed_since.get(device_id)
        if device.serial_port or device.rtu_over_tcp:
            self._owed_since.setdefault(device_id, time.monotonic())
        reply = await asyncio.wait_for(request(client), 2 * device.timeout_s + 1)
        if owed_since is not None and await self._more_follows(time.monotonic() - owed_since):
            reply = await asyncio.wait_for(request(client), 2 * device.timeout_s + 1)
        self._owed_since.pop(device_id, None)
        return reply

    async def _more_follows(self, late_s: float) -> bool:
        """Wait until the line is quiet. A device that was this late once may be so again."""
        first, quiet_s = self._heard, min(1.5 * late_s + self._device.timeout_s / 2, _LONGEST_QUIET_S)
        for _ in range(3):
            heard = self._heard
            await asyncio.sleep(quiet_s)
            if heard == self._heard:
                return heard != first
        raise TimeoutError

    async def call(self, request: Callable[[Any], Awaitable[Any]], device_id: int) -> Any:
        async with self._lock:
            try:
                reply = await self._answer_to(request, device_id)
            except (ModbusException, OSError) as error:
                if self._heard or time.monotonic() - self._connected_at > _WAKES_WITHIN_S:
                    self.close()
                raise NoAnswer(f"no valid answer from {self.name}") from error
            finally:
                # pymodbus drops a cancellation, or turns it into its own error. A cycle that went on
                # would keep the daemon from stopping, and the heat pump from being released.
                if (task := asyncio.current_task()) and task.cancelling():
                    self.close()
                    raise asyncio.CancelledError
        if reply.isError():  # Exception replies are returned, not raised.
            raise Refused(reply.exception_code)
        return reply

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


def address_of(device: Device) -> str:
    return device.serial_port or f"{device.host}:{device.port}"


class Unit:
    """One device on a link. While it is silent it is tried ever less often, and calls fail at once."""

    def __init__(self, link: Link, device_id: int, monotonic: Callable[[], float]) -> None:
        self.link, self.device_id, self._monotonic = link, device_id, monotonic
        self._back_off = BackOff(first_s=1, longest_s=120)
        self._silence: DeviceError | None = None

    @property
    def is_silent(self) -> bool:
        return self._silence is not None

    def forgive(self) -> None:
        self._silence = None
        self._back_off.succeeded()

    async def _call(self, request: Callable[[Any], Awaitable[Any]]) -> Any:
        if self._silence and self._monotonic() < self._back_off.not_before:
            raise type(self._silence)(*self._silence.args)
        try:
            reply = await self.link.call(request, self.device_id)
        except (Unreachable, NoAnswer) as error:
            if self._silence:  # One lost reply is forgiven.
                self._back_off.failed(self._monotonic())
            self._silence = type(error)(*error.args)
            raise
        except Refused:
            self._silence = None
            raise
        self.forgive()
        return reply

    async def read(self, table: str, address: int, count: int) -> list[int]:
        def request(client: Any) -> Any:
            return getattr(client, _READS[table])(address, count=count, device_id=self.device_id)

        if address + count > 65536:
            raise Refused(2)
        try:
            reply = await self._call(request)
        except NoAnswer:
            reply = await self._call(request)  # Unlike a write, a read is safe to repeat.
        words = list(map(int, reply.bits[:count])) if table in ("coil", "discrete") else list(reply.registers)
        if len(words) != count:
            raise DeviceError(f"asked for {count} registers at {address}, and got {len(words)}")
        return words

    async def probe(self, table: str, address: int, count: int) -> list[int]:
        """Read what may not exist. Some devices ignore such a request, which must not count as their silence."""
        return await Unit(self.link, self.device_id, self._monotonic).read(table, address, count)

    async def write(self, address: int, words: list[int], function: int) -> None:
        if function == 6:
            await self._call(lambda client: client.write_register(address, words[0], device_id=self.device_id))
        else:
            await self._call(lambda client: client.write_registers(address, words, device_id=self.device_id))
