"""MQTT brokers on loopback: an embedded one, and Mosquitto."""

import asyncio
import contextlib
import errno
import getpass
import logging
import os
import shutil
import socket
import warnings
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from edged.base import InputError
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection

LOOPBACK = "127.0.0.1"
Address = tuple[str, int]
_ANONYMOUS = {"plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}}


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


def _unless_hung_up(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """The embedded broker refuses MQTT 5, and raises if the client has closed the socket before it does."""
    if getattr(context.get("exception"), "errno", None) != errno.ENOTCONN:
        loop.default_exception_handler(context)


@contextlib.asynccontextmanager
async def broker_at(named: tuple[str, int] | None, port: int = 0) -> AsyncIterator[tuple[str, int]]:
    """The broker that the user named, or else an embedded one."""
    if named:
        yield named
        return
    from amqtt import broker as amqtt
    from amqtt.errors import BrokerError

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    asyncio.get_running_loop().set_exception_handler(_unless_hung_up)
    port = port or free_port()
    with warnings.catch_warnings(action="ignore"):
        broker = amqtt.Broker({"listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}}} | _ANONYMOUS)
    try:
        await broker.start()
    except BrokerError:
        raise InputError(f"the broker cannot listen on port {port}; is it in use?") from None
    try:
        yield LOOPBACK, port
    finally:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 5)


class Mosquitto:
    """It keeps sessions and retained messages across `stop` and `start`."""

    def __init__(self, folder: Path, settings: str = "allow_anonymous true") -> None:
        program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
        if program is None:
            raise InputError("this needs Mosquitto; install the mosquitto package")
        folder.mkdir(parents=True, exist_ok=True)
        self.address = (LOOPBACK, free_port())
        self._program, self._file, self._log = program, folder / "mosquitto.conf", folder / "mosquitto.log"
        self._file.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\npersistence true\npersistence_location {folder}/\n"
            f"max_queued_messages 20000\nlistener {self.address[1]} {LOOPBACK}\n{settings}\n"
        )
        self._process: asyncio.subprocess.Process | None = None

    @property
    def addresses(self) -> list[Address]:
        return [self.address]

    async def start(self) -> None:
        with self._log.open("ab") as log:
            self._process = await asyncio.create_subprocess_exec(
                self._program, "-c", self._file, stdout=log, stderr=log
            )
        while self._process.returncode is None:
            with contextlib.suppress(OSError):
                socket.create_connection(self.address, 1).close()
                return
            await asyncio.sleep(0.02)
        raise InputError(f"Mosquitto did not start: {self._log.read_text()[-500:]}")

    async def stop(self) -> None:
        if self._process and self._process.returncode is None:
            self._process.terminate()
            await self._process.wait()

    async def __aenter__(self) -> "Mosquitto":
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()


def client_of(broker: Address | list[Address], name: str) -> Connection:
    """Of one broker, or of a cluster."""
    return Connection(Broker.model_validate(broker_section(broker)), name)


def broker_section(broker: Address | list[Address]) -> dict[str, Any]:
    if isinstance(broker, list):
        return {"hosts": [f"{host}:{port}" for host, port in broker], "allow_plain_text": True}
    return {"host": broker[0], "port": broker[1], "allow_plain_text": True}
