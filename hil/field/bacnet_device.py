"""A building controller on BACnet/IP, on loopback."""

import socket
from typing import Any

from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.analog import AnalogInputObject, AnalogValueObjectCmd
from bacpypes3.local.device import DeviceObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Real

from hil.field.brokers import LOOPBACK

_ITS_OWN_PRIORITY = 16


class BacnetDevice:
    """It must be made in a running event loop."""

    def __init__(self) -> None:
        own = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        own.bind((LOOPBACK, 0))
        self._address = "{}:{}".format(*own.getsockname())
        device = DeviceObject(objectIdentifier=("device", 1), objectName="controller")
        self._app = NormalApplication(device, IPv4Address(self._address), bind_socket=own)
        self.objects: dict[str, Any] = {}

    def add(self, name: str, units: str, value: float, is_commanded: bool = False) -> str:
        """Gives the point as a configuration names it."""
        identity = "analog-value" if is_commanded else "analog-input", len(self.objects)
        kind, more = (AnalogValueObjectCmd, {"relinquishDefault": value}) if is_commanded else (AnalogInputObject, {})
        self.objects[name] = kind(
            objectIdentifier=identity, objectName=name, presentValue=value, statusFlags=[0] * 4, units=units, **more
        )
        self._app.add_object(self.objects[name])
        return f"{self._address}/{identity[0]},{identity[1]}"

    def __getitem__(self, name: str) -> float:
        return float(self.objects[name].presentValue)

    def __setitem__(self, name: str, value: float) -> None:
        self.objects[name].presentValue = float(value)

    async def command(self, name: str, value: float, priority: int = _ITS_OWN_PRIORITY) -> None:
        await self.objects[name].write_property("presentValue", Real(value), priority=priority)

    def close(self) -> None:
        self._app.close()
