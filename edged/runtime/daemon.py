"""Start a site, keep it running, and hand the heat pump back when it stops."""

import asyncio
import contextlib
import os
from functools import partial

import structlog

from edged.base.clock import SteppedClock, SystemClock
from edged.base.tasks import cancel_all, stop_signal, until_one_ends
from edged.config import Config
from edged.control.outlook.comfort import Wishes
from edged.control.outlook.observations import GridLimit
from edged.control.pump.actuation import Command
from edged.runtime.cycle import Cycle
from edged.runtime.planning import Planning
from edged.runtime.process.heap import set_imports_aside
from edged.runtime.process.notify import notify
from edged.runtime.site import Site
from edged.runtime.storage.lock import only_daemon_in
from edged.runtime.storage.memory import Memory
from edged.runtime.storage.store import Store
from edged.runtime.timing.lockstep import Lockstep
from edged.runtime.timing.schedule import keep_time
from edged.runtime.views import facts, series
from edged.runtime.views.home_assistant import HomeAssistant
from edged.web.server import serve

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, store: Store) -> None:
        stepped = SteppedClock()
        self.site = site = Site(config, stepped if config.lockstep else SystemClock(), store)
        self._memory = Memory(site)
        self.cycle = Cycle(site, self._memory)
        self._planning = Planning(site, self.cycle)
        self._lockstep = Lockstep(site, stepped, self.cycle, self._planning) if config.lockstep else None
        self._home = HomeAssistant(site, self.wish) if config.home_assistant else None
        if self._home:
            self.cycle.after_publishing.append(self._home.publish)
        self._changed = asyncio.Event()
        site.desk.on_change = self._on_change
        site.desk.on_query = self._planning.query
        site.desk.on_limit = self._on_limit

    def _on_change(self) -> None:
        """The command is corrected at once; the plan follows."""
        self._changed.set()
        if self.site.config.control.promise == "cap" and self.site.present.cycles:
            self._planning.replan()

    def _on_limit(self, limit: GridLimit) -> None:
        if limit != self.site.controller.limit:
            self.site.controller.limit = limit
            self._on_change()

    def wish(self, wishes: Wishes) -> None:
        if wishes != self.site.controller.wishes:
            self.site.controller.wishes = wishes
            self._on_change()

    async def _react(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            if self.site.present.cycles:
                self._memory.save(at_once=True)
            await self.cycle.steer()
            await asyncio.sleep(0 if self._lockstep else min(1, self.site.step_s / 10))

    async def _serve_the_page(self) -> None:
        """A port that is taken must not stop the heating."""
        site, web = self.site, self.site.config.web
        while True:
            site.present.page_fault = None
            try:
                await serve(web.host, web.port, partial(facts.now, site), partial(series.over_time, site))
            except OSError as error:
                site.present.page_fault = f"{web.host}:{web.port}: {error.strerror}"
                await asyncio.sleep(60)

    async def run(self, stop: asyncio.Event) -> None:
        site = self.site
        connections = [asyncio.create_task(connection.run()) for connection in {site.mqtt, site.market}]
        timing = self._lockstep.run() if self._lockstep else keep_time(site, self.cycle, self._planning)
        work = [asyncio.create_task(job) for job in (timing, self._planning.run(), self._react(), stop.wait())]
        if site.config.web.enabled:
            work.append(asyncio.create_task(self._serve_the_page()))
        log.info("started", site=site.config.site.id, mode=site.config.control.mode)
        notify("READY=1")
        if "WATCHDOG_USEC" in os.environ and site.step_s > 300:  # The unit's interval is for the usual step.
            notify(f"WATCHDOG_USEC={round(2.2e6 * site.step_s)}")
        try:
            await until_one_ends(work + connections)
        finally:
            notify("STOPPING=1")
            await cancel_all(work)
            await self._stop()
            await cancel_all(connections)

    async def _stop(self) -> None:
        site = self.site
        released = await site.equipment.apply(Command())
        site.desk.close()
        if self._home:
            self._home.publish()
        await asyncio.gather(site.mqtt.flush(), site.market.flush(), site.worker.close())
        if site.present.cycles:
            self._memory.save(at_once=True, stopping=True)
        site.equipment.close()
        log.info("stopped", heat_pump_released=released)


async def run(config: Config) -> None:
    stop = stop_signal()
    set_imports_aside()
    with only_daemon_in(config.site.state_dir):
        store = Store(config.site.state_dir)
        with contextlib.closing(store.db):
            await Daemon(config, store).run(stop)
