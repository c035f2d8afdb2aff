"""The daemon itself in this process."""

import asyncio
import contextlib
import gc
import logging
import sys
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import structlog

from edged.base import InputError
from edged.config import load_config
from edged.devices.config import Device
from edged.files import MIB
from edged.runtime.daemon import Daemon
from edged.runtime.process.logs import set_up_logs
from edged.runtime.release import release_heat_pump
from edged.runtime.storage.lock import only_daemon_in
from edged.runtime.storage.store import Store
from edged.runtime.wiring import Edges
from hil.field.brokers import LOOPBACK
from hil.field.conditions import Conditions
from hil.field.devices import Field
from hil.field.modbus_server import Registers
from hil.rig.commissioning import commissioned, model_for
from hil.rig.local_links import LocalBroker, LocalConnection, LocalLink, LocalWorker
from hil.rig.rig import Rig
from hil.trial import Trial


class LocalDaemon:
    """It can be put through what a process can."""

    def __init__(self, config: Path, field: Field, broker: LocalBroker, is_on_disk: bool) -> None:
        self.config, self._field, self._broker, self._is_on_disk = config, field, broker, is_on_disk
        self.loses_modbus: Callable[[], bool] = lambda: False
        self.is_running = self._is_killed = False
        self.starts = 0

    def _link(self, device: Device) -> LocalLink:
        return LocalLink(self._field.devices, lambda: self._is_killed or self.loses_modbus(), device)

    async def start(self) -> None:
        config, self._stop, caller = load_config(self.config), asyncio.Event(), asyncio.current_task()
        self._store = Store(config.site.state_dir if self._is_on_disk else None)
        self._mqtt, self._worker = LocalConnection(self._broker), LocalWorker(0)
        self._daemon = Daemon(config, self._store, Edges(lambda *_: self._mqtt, self._link, lambda _: self._worker))
        self._task, self.is_running = asyncio.create_task(self._daemon.run(self._stop)), True
        self.starts += 1
        # A daemon that fails must end the run, which would otherwise wait for ever.
        self._task.add_done_callback(lambda _: self._stop.is_set() or (caller and caller.cancel()))
        for _ in range(3):
            await asyncio.sleep(0)

    async def stop(self, kill: bool = False) -> None:
        """A killed one is first cut off from everything, so that its stopping does nothing."""
        if self.is_running:
            self.is_running, self._is_killed = False, kill
            if kill:
                self._mqtt.vanish()
                self._store.db.flush = lambda *_: False  # type: ignore[method-assign]
            self._stop.set()
            await self._task
            self._store.db.close()
            self._is_killed = False

    async def release(self) -> None:
        with contextlib.suppress(InputError):
            await release_heat_pump(self.config, link_to=self._link, tries=1)

    def facts(self) -> dict[str, Any]:
        """What its page shows."""
        return self._daemon.facts.now()

    def fail_writes(self, fails: bool) -> None:
        self._store.db.select(f"PRAGMA query_only={int(fails)}")

    def break_worker(self, hangs: bool) -> None:
        self._worker.is_broken = True

    def held_mib(self) -> float:
        """In the daemon's own objects. The process's memory is mostly the harness's record."""
        apart = (type, ModuleType, FunctionType, Registers, LocalBroker, asyncio.AbstractEventLoop, LocalDaemon)
        seen, waiting, size = set(), list[object]([self._daemon]), 0
        while waiting:
            if id(one := waiting.pop()) not in seen and not isinstance(one, apart):
                seen.add(id(one))
                size += sys.getsizeof(one)
                waiting += gc.get_referents(one)
        return size / MIB


class LocalRig(Rig):
    def __init__(self, trial: Trial, field: Field, config: Path) -> None:
        self.broker = LocalBroker()
        super().__init__(trial, field, LocalConnection(self.broker), config)
        self.daemon = LocalDaemon(config, field, self.broker, "state_dir" in trial.config.get("site", {}))


@contextlib.asynccontextmanager
async def open_rig_here(trial: Trial, conditions: Conditions, folder: Path) -> AsyncIterator[LocalRig]:
    """Its database is in memory, unless the trial names a folder for it."""
    model = model_for(trial, conditions.season, folder)
    with contextlib.ExitStack() as stack:
        field = Field(trial, conditions, conditions.start)
        stack.callback(field.plant.close)
        file = stack.enter_context(commissioned(trial, field.plant, (LOOPBACK, 1883), 502, model, folder))
        rig = LocalRig(trial, field, file)
        stack.enter_context(only_daemon_in(load_config(file).site.state_dir))
        stack.callback(structlog.configure, **structlog.get_config())
        set_up_logs(logging.INFO, stack.enter_context((folder / "daemon.log").open("w", encoding="utf-8")))
        await rig.daemon.start()
        try:
            yield rig
        finally:
            await rig.daemon.stop()
