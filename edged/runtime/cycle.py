"""The fast cycle: freeze the inputs, decide, store, write, publish. It never waits for a slow solve."""

import asyncio
import time
from collections.abc import Callable

import structlog

from edged.control.promises.metering import Metered
from edged.market.messages import StatusMessage
from edged.runtime import health, sensing
from edged.runtime.driver import Driver
from edged.runtime.process.notify import notify
from edged.runtime.recorder import Recorder
from edged.runtime.site import Site
from edged.runtime.storage.memory import Memory

log = structlog.get_logger()

_ON_TIME_SHARE = 0.2  # Of a step: a cycle that ends later than this has missed its deadline.


class Cycle:
    def __init__(self, site: Site, memory: Memory) -> None:
        self._site, self._memory, self._lock = site, memory, asyncio.Lock()
        self._driver = Driver(site)
        self._recorder = Recorder(site)
        self._began_at = 0.0
        self.after_steering: list[Callable[[], None]] = []
        self.after_publishing: list[Callable[[], None]] = []
        self.on_clock_step: list[Callable[[], None]] = []

    async def run(self) -> None:
        """Once for each step; a second call in the same step does nothing."""
        site, present, began = self._site, self._site.present, time.monotonic()
        async with self._lock:
            start = site.step_start
            if start == present.snapshot.time:
                return
            self._memory.restore()
            self._mind_the_clock()
            await site.equipment.poll()
            last_step = self._recorder.next_step(start)
            self._driver.next_step(last_step)
            self._freeze_inputs(start, last_step)
            self._memory.save()
            await self._steer()
            self._count(start, time.monotonic() - began)
            notify("WATCHDOG=1")

    async def _steer(self) -> None:
        """Decide, write, publish."""
        site, present = self._site, self._site.present
        present.decision = site.controller.decide(present.snapshot, present.outlook, site.clock.now())
        if not present.decision.offers_hold and present.decision.rung == "mpc":
            site.desk.withdraw(health.offers_stopped(site) or "cannot_be_kept", site.clock.now())
        await self._driver.write(self._recorder.meter, afresh=True)
        if site.config.lockstep:  # No time passes, so a reading from before the command must not stand for the step.
            self._recorder.meter.add(site.clock.now(), None)
        self._publish()
        for listener in self.after_steering:
            listener()

    async def steer(self) -> None:
        """Decide the running step again, after a new plan, request, limit or wish."""
        async with self._lock:
            if self._site.present.cycles:
                await self._steer()

    async def poll(self) -> None:
        """Between cycles: meter, keep the command alive, and trim it if the PV has dropped."""
        async with self._lock:
            if self._site.present.cycles:
                self._mind_the_clock()
                await self._site.equipment.poll()
                self._recorder.sample()
                await self._driver.write(self._recorder.meter, afresh=False)
                self._publish()

    def _freeze_inputs(self, start: int, last_step: Metered) -> None:
        site, present = self._site, self._site.present
        snapshot = sensing.snapshot(site.equipment, start, last_step)
        present.outlook = site.forecasts.outlook(start, site.step_s, site.config.control.plan_steps, snapshot.outdoor_c)
        present.snapshot = site.controller.observe(snapshot, present.outlook)

    def _publish(self) -> None:
        site = self._site
        # A restart alone withdraws nothing: the first plan comes within moments, and then the offers are checked.
        if not site.desk.is_open and site.present.cycles < 2 and health.offers_stopped(site) == "fallback_thermostat":
            return
        site.desk.is_open = True
        if reason := health.offers_stopped(site):
            site.desk.withdraw(reason, site.timekeeper.believed)
        reasons = [problem.code for problem in health.problems(site)]
        status = StatusMessage(
            state="degraded" if reasons else "online", reasons=reasons, control=site.present.decision.rung
        )
        if status != site.desk.status:
            log.info("status", **status.model_dump())
        site.desk.status = status
        site.desk.publish()
        for listener in self.after_publishing:
            listener()

    def _count(self, start: int, took_s: float) -> None:
        site, present = self._site, self._site.present
        if present.completed_at is not None:
            present.late_cycles += site.clock.now() - start > _ON_TIME_SHARE * site.step_s
            present.skipped_cycles += max(0, round((site.clock.monotonic() - self._began_at) // site.step_s) - 1)
        self._began_at = site.clock.monotonic() - (site.clock.now() - start)
        present.cycles, present.cycle_s, present.completed_at = present.cycles + 1, took_s, site.clock.monotonic()

    def _mind_the_clock(self) -> None:
        site = self._site
        stepped = site.timekeeper.stepped()
        if stepped or site.timekeeper.is_behind:
            believed = site.timekeeper.believed
            site.desk.withdraw("clock", believed)
            site.desk.update(lambda one: one.because_of("clock") if one.state == "running" else one, believed)
        if stepped:
            log.warning("clock_stepped")
            site.controller.plan = site.controller.estimate = None
            for listener in self.on_clock_step:
                listener()
