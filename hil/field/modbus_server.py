"""Simulated devices on a real Modbus server."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from edged.base import InputError
from hil.field.register_maps import Words


@dataclass
class Registers:
    """Only the addresses that are here exist. As on many devices, a block with any other one fails whole."""

    holding: Words = field(default_factory=dict)
    input: Words = field(default_factory=dict)
    writable: frozenset[int] = frozenset()
    write_functions: tuple[int, ...] = (6, 16)
    on_access: Callable[[bool], None] = lambda _: None  # Told whether it was a write.
    writes: list[tuple[int, int, list[int]]] = field(default_factory=list)  # Function, address and words.
    delay_s: float = 0.0

    def exchange(self, function: int, address: int, count: int, values: list[int] | None) -> list[int] | ExcCodes:
        table, addresses = self.input if function == 4 else self.holding, range(address, address + count)
        if values and function not in self.write_functions:
            return ExcCodes.ILLEGAL_FUNCTION
        if not all(at in (self.writable if values else table) for at in addresses):
            return ExcCodes.ILLEGAL_ADDRESS
        if values:
            table.update(zip(addresses, values, strict=True))
            self.writes.append((function, address, list(values)))
        self.on_access(bool(values))
        return [table[at] for at in addresses]

    async def access(
        self, function: int, first: int, address: int, count: int, memory: list[int], values: Any
    ) -> ExcCodes | None:
        if self.delay_s:
            await asyncio.sleep(self.delay_s)
        words = self.exchange(function, address, count, values)
        if isinstance(words, ExcCodes):
            return words
        memory[address - first : address - first + count] = words
        return None


def _device(device_id: int, registers: Registers) -> SimDevice:
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    blocks = []
    for table in (registers.holding, registers.input):
        first, last = min(table, default=0), max(table, default=0)
        blocks.append([SimData(first, values=[0] * (last - first + 1), datatype=DataType.REGISTERS)])
    return SimDevice(device_id, (bits, bits, blocks[0], blocks[1]), action=registers.access)


@contextlib.asynccontextmanager
async def serving(
    devices: Mapping[int, Registers],
    port: int | str = 0,
    rtu: bool = False,
    on_reply: Callable[[bytes], bytes] = lambda packet: packet,
) -> AsyncIterator[Any]:
    """Serve on a loopback port (0: a free one), or on a serial port by its path. Gives the port."""
    units = [_device(device_id, registers) for device_id, registers in devices.items()]

    def trace(sending: bool, packet: bytes) -> bytes:
        return on_reply(packet) if sending else packet

    server: Any
    if isinstance(port, str):
        server = ModbusSerialServer(units, port=port, baudrate=9600, trace_packet=trace)
    else:
        framer = FramerType.RTU if rtu else FramerType.SOCKET
        server = ModbusTcpServer(units, address=("127.0.0.1", port), framer=framer, trace_packet=trace)
    try:
        await server.serve_forever(background=True)
    except RuntimeError:
        raise InputError(f"Modbus cannot be served on port {port}; is it in use?") from None
    try:
        yield port or server.transport.sockets[0].getsockname()[1]
    finally:
        await server.shutdown()
