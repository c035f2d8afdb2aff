"""A BACnet/IP client. It reads all that is watched at each poll, so that the rest of edged need not wait."""

import asyncio
import contextlib
import math
import socket
from collections.abc import Callable
from typing import Any

from pydantic import Field

from edged.base import Host, Section
from edged.devices.modbus.link import DeviceError, NoAnswer, Refused
from edged.devices.points import bacnet_object

_READ_ONCE = ("units",)


class BacnetSection(Section):
    """Where edged itself listens. With port 0 it takes any, which a few devices do not answer to."""

    host: Host = "0.0.0.0"
    port: int = Field(default=0, ge=0, le=65535)
    device_id: int = Field(default=4194302, ge=0, le=4194302)
    timeout_s: float = Field(default=3, gt=0, le=10)


class Bacnet:
    def __init__(self, monotonic: Callable[[], float], config: BacnetSection = BacnetSection()) -> None:
        self._config, self._monotonic, self._app = config, monotonic, None
        self._watched: dict[str, dict[tuple[str, str], Any]] = {}  # By device: each object's property, or its fault.
        self._polled_at = -math.inf

    def watch(self, point: str, *properties: str) -> None:
        device, name = bacnet_object(point)
        for one in properties:
            self._watched.setdefault(device, {}).setdefault((name, one), NoAnswer(f"{point} has not been read yet"))

    def value(self, point: str, wanted: str) -> Any:
        device, name = bacnet_object(point)
        if isinstance(found := self._watched[device][name, wanted], DeviceError):
            raise DeviceError(str(found))
        return found

    def _application(self) -> Any:
        from bacpypes3.ipv4.app import NormalApplication  # It takes a second and 40 MiB to load.
        from bacpypes3.local.device import DeviceObject
        from bacpypes3.pdu import IPv4Address

        if self._app is None:
            own = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            try:
                own.bind((self._config.host, self._config.port))
            except OSError as error:
                own.close()
                raise DeviceError(f"bacnet.host and port cannot be used: {error.strerror}") from None
            device = DeviceObject(objectIdentifier=("device", self._config.device_id), objectName="edged")
            self._app = NormalApplication(device, IPv4Address("{}:{}".format(*own.getsockname())), bind_socket=own)
        return self._app

    async def _ask(self, device: str, service: str, name: str, wanted: str, *values: Any, **more: Any) -> Any:
        from bacpypes3.apdu import AbortPDU, ErrorRejectAbortNack

        try:
            async with asyncio.timeout(self._config.timeout_s):
                return await getattr(self._application(), service)(device, name, wanted, *values, **more)
        except (TimeoutError, AbortPDU):
            raise NoAnswer(f"no answer from BACnet device {device}") from None
        except (ErrorRejectAbortNack, ValueError, TypeError) as error:
            refusal = Refused(2)
            refusal.args = (f"{device} refuses {wanted} of {name}: {str(error)[:80]}",)
            raise refusal from None

    async def poll(self) -> None:
        if self._watched and self._monotonic() != self._polled_at:
            self._polled_at = self._monotonic()
            await asyncio.gather(*map(self._poll, self._watched))

    async def _poll(self, device: str) -> None:
        """A device that is silent is asked no further, so that it holds up the others only once."""
        values, silence = self._watched[device], None
        for (name, wanted), before in values.items():
            if wanted in _READ_ONCE and not isinstance(before, NoAnswer):
                continue
            try:
                values[name, wanted] = silence or await self._ask(device, "read_property", name, wanted)
            except DeviceError as error:
                values[name, wanted], silence = error, error if isinstance(error, NoAnswer) else None

    async def write(self, point: str, value: float | None, priority: int) -> None:
        """None relinquishes that priority."""
        from bacpypes3.primitivedata import Null

        device, name = bacnet_object(point)
        given = Null(()) if value is None else float(value) if name.startswith("analog") else int(value)
        await self._ask(device, "write_property", name, "present-value", given, priority=priority)
        with contextlib.suppress(DeviceError):
            self._watched[device][name, "priority-array"] = await self._ask(
                device, "read_property", name, "priority-array"
            )

    def close(self) -> None:
        if self._app:
            self._app.close()
        self._app = None
