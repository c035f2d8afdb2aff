"""Three NATS servers on loopback, as one MQTT broker that outlives the loss of a node."""

import asyncio
import contextlib
import os
import shutil
from collections.abc import Callable
from pathlib import Path

import psutil

from edged.base import InputError
from edged.mqtt.connection import Connection, running
from hil.field.brokers import LOOPBACK, Address, client_of, free_port

_NODES = 3
_FORMS_WITHIN_S = 60


class Cluster:
    def __init__(self, folder: Path) -> None:
        program = shutil.which("nats-server", path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
        if program is None:
            raise InputError("this needs NATS; install the nats-server package")
        self._program, self.folder = program, folder
        ports: set[int] = set()
        while len(ports) < 3 * _NODES:
            ports.add(free_port())
        self._client_ports, self.route_ports, mqtt_ports = (sorted(ports)[k::3] for k in range(3))
        self.addresses = [(LOOPBACK, port) for port in mqtt_ports]
        self.nodes: dict[int, asyncio.subprocess.Process] = {}

    def settings(self, node: int) -> str:
        routes = ", ".join(f"nats-route://{LOOPBACK}:{port}" for port in self.route_ports)
        return f"""server_name: node{node}
listen: {LOOPBACK}:{self._client_ports[node]}
jetstream {{ store_dir: store }}
cluster {{ name: edged, listen: {LOOPBACK}:{self.route_ports[node]}, routes: [{routes}] }}
mqtt {{ listen: {LOOPBACK}:{self.addresses[node][1]}, stream_replicas: 3 }}
"""

    def client(self, addresses: list[Address]) -> Connection:
        return client_of(addresses, "probe")

    async def start(self, node: int) -> None:
        (home := self.folder / f"node{node}").mkdir(parents=True, exist_ok=True)
        (home / "nats.conf").write_text(self.settings(node))
        with (home / "nats.log").open("ab") as log:
            arguments = (self._program, "-c", "nats.conf")
            self.nodes[node] = await asyncio.create_subprocess_exec(*arguments, cwd=home, stdout=log, stderr=log)

    async def kill(self, node: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            self.nodes[node].kill()
        await self.nodes.pop(node).wait()

    def _summed(self, figure: Callable[[psutil.Process], float]) -> float:
        return sum(figure(psutil.Process(node.pid)) for node in self.nodes.values())

    def used(self) -> dict[str, float]:
        """By all nodes together."""
        return {
            "memory_kib": self._summed(lambda node: node.memory_info().rss / 1024),
            "cpu_s": self._summed(lambda node: sum(node.cpu_times()[:2])),
            "open_files": self._summed(psutil.Process.num_fds),
        }

    async def __aenter__(self) -> "Cluster":
        """It is ready once each node has taken an MQTT client."""
        try:
            for node in range(_NODES):
                shutil.rmtree(self.folder / f"node{node}" / "store", ignore_errors=True)
                await self.start(node)
            for address in self.addresses:
                async with running(self.client([address]), _FORMS_WITHIN_S):
                    pass
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        for node in list(self.nodes):
            await self.kill(node)
