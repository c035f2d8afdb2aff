"""One process for a site: its page, and its daemon under settings that may change."""

import asyncio
import contextlib
import signal
from collections.abc import Iterator
from pathlib import Path

import structlog

from edged.base import InputError
from edged.base.tasks import in_background, until_one_ends
from edged.config import Config, load_config
from edged.files import replace_file
from edged.runtime.daemon import Daemon
from edged.runtime.health import Problem
from edged.runtime.process.heap import set_imports_aside
from edged.runtime.storage.lock import only_daemon_in
from edged.runtime.storage.store import Store
from edged.runtime.views.series import by_days, over_time
from edged.web.access import Access
from edged.web.pages import Pages
from edged.web.server import Server
from edged.web.settings import SettingsPages

log = structlog.get_logger()

_TAKEN_AT_ONCE = {"comfort", "hot_water"}


def _differs(old: Config, new: Config) -> set[str]:
    return {name for name in Config.model_fields if repr(getattr(old, name)) != repr(getattr(new, name))}


class Host:
    """New comfort settings are taken as it runs. For any other change the daemon is built anew, on the same record."""

    def __init__(self, path: Path, config: Config, store: Store, server: Server) -> None:
        self.path, self.config, self._store, self._server = path, config, store, server
        self._refused: str | None = None
        self._rebuild, self._reading = asyncio.Event(), asyncio.Lock()
        self._build()
        server.routes = Pages(self).routes | SettingsPages(self).routes

    def _build(self) -> None:
        self._running, self._daemon = self.config, Daemon(self.config, self._store)
        self._daemon.health.also += (self._problems,)
        self.owner, self.now = self._daemon.owner, self._daemon.facts.now
        self._server.access.names = self.config.web.names

    def _problems(self) -> Iterator[Problem]:
        if self._server.fault:
            yield Problem("status_page", f"The status page is not served: {self._server.fault}.", False)
        if self._refused:
            yield Problem("settings_refused", f"The earlier settings stay. {self._refused}", False)
        if self._rebuild.is_set():
            yield Problem("settings_waiting", "New settings wait until the running promise has ended.", False)

    async def charts(self, span: str) -> dict[str, object]:
        control = self._daemon.control
        if span == "day":
            return over_time(control, self._store)
        async with self._reading:  # However many ask, it takes one core at most.
            return await asyncio.to_thread(by_days, self._running.site.state_dir, control.settings, control.time, span)

    def _checked(self, text: str | None) -> Config:
        config = load_config(self.path, text)
        if (config.site.state_dir, config.site.id) != (self.config.site.state_dir, self.config.site.id):
            raise InputError(f"{self.path}: site.id and site.state_dir change only with a restart")
        return config

    def save(self, text: str) -> None:
        config = self._checked(text)
        replace_file(self.path, text)
        self._take(config)

    def reload(self) -> None:
        try:
            self._take(self._checked(None))
        except InputError as error:
            self._refuse(error)

    def _refuse(self, error: InputError) -> None:
        log.error("settings_refused", why=str(error))
        self._refused = str(error)

    def _take(self, config: Config) -> None:
        self.config, self._refused = config, None
        log.info("settings_changed", sections=sorted(changed := _differs(self._running, config)))
        self._running = self._running.model_copy(update={name: getattr(config, name) for name in _TAKEN_AT_ONCE})
        self._daemon.reconfigure(self._running)
        self._rebuild.set() if changed - _TAKEN_AT_ONCE else self._rebuild.clear()

    async def _due_to_end(self, stop: asyncio.Event, end: asyncio.Event) -> None:
        """A daemon that stops releases the pump, which must not happen in a promise."""
        control = self._daemon.control
        while not (stop.is_set() or (self._rebuild.is_set() and not control.terms(control.time).caps.are_promised)):
            async with in_background(
                stop.wait(), asyncio.sleep(0.5) if self._rebuild.is_set() else self._rebuild.wait()
            ) as tasks:
                await until_one_ends(tasks)
        end.set()

    async def run(self, stop: asyncio.Event) -> None:
        while True:
            web = self.config.web
            await self._server.listen(web.host if web.enabled else None, web.port)
            async with in_background(self._due_to_end(stop, end := asyncio.Event())):
                await self._daemon.run(end, restarts=lambda: not stop.is_set())
            if stop.is_set():
                return
            self._rebuild.clear()
            before = self._running
            try:
                self._build()
            except InputError as error:
                self.config = before
                self._build()
                self._refuse(error)


async def run(path: Path, config: Config, stop: asyncio.Event, server: Server | None = None) -> None:
    set_imports_aside()
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(only_daemon_in(config.site.state_dir))
        stack.callback((store := Store(config.site.state_dir)).db.close)
        server = server or await stack.enter_async_context(Server(Access(config.site.state_dir)))
        host = Host(path, config, store, server)
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, host.reload)
        await host.run(stop)
