"""The fast cycle: freeze the inputs, decide, store, write, publish. It never waits for a slow solve."""

import asyncio
import time
from collections.abc import Callable

import structlog

from edged.control.metering import Metered, StepMeter
from edged.market.messages import StatusMessage
from edged.runtime import health, sensing
from edged.runtime.driver import Driver
from edged.runtime.memory import Memory
from edged.runtime.notify import notify
from edged.runtime.site import Site

log = structlog.get_logger()

_ON_TIME_SHARE = 0.2  # Of a step: a cycle that ends later than this has missed its deadline.


class Cycle:
    def __init__(self, site: Site, memory: Memory) -> None:
        self._site, self._memory, self._lock = site, memory, asyncio.Lock()
        self._driver = Driver(site)
        self._meter = StepMeter(-1, site.step_s, 0)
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
            last_step = self._close_step(start)
            snapshot = sensing.snapshot(site.equipment, start, last_step)
            present.outlook = site.forecasts.outlook(
                start, site.step_s, site.config.control.plan_steps, snapshot.outdoor_c
            )
            present.snapshot = site.controller.observe(snapshot, present.outlook)
            self._memory.save()
            await self._steer()
            self._count(start, time.monotonic() - began)
            notify("WATCHDOG=1")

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
                self._sample()
                await self._driver.write(self._meter, afresh=False)
                self._publish()

    async def _steer(self) -> None:
        site, present = self._site, self._site.present
        present.decision = site.controller.decide(present.snapshot, present.outlook, site.clock.now())
        if not present.decision.offers_hold and present.decision.rung == "mpc":
            site.desk.withdraw(health.offers_stopped(site) or "cannot_be_kept", site.clock.now())
        await self._driver.write(self._meter, afresh=True)
        # In lockstep no time passes, so a reading from before the command must not stand for the step.
        if site.config.lockstep:
            self._meter.add(site.clock.now(), None)
        self._publish()
        for listener in self.after_steering:
            listener()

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

    def _sample(self) -> None:
        equipment = self._site.equipment
        self._meter.add(self._site.clock.now(), sensing.sample(equipment, sensing.snapshot(equipment, 0, Metered())))

    def _close_step(self, start: int) -> Metered:
        """Meter the step that has ended, against the history and every commitment, and open the next."""
        site, ended = self._site, self._meter
        metered, tolerance_w = ended.result(), site.config.site.tolerance_w
        import_w = metered.import_w
        cap_w = site.ledger.caps(ended.start, site.step_s, 1, ended.start).promised_w[0]
        if metered.import_is_upper_bound and import_w is not None and import_w > cap_w + tolerance_w:
            import_w = None  # With the PV unread, it may or may not have been kept.
        if not site.timekeeper.is_trusted:
            import_w = None
        cause = "safety_floor" if site.present.decision.floor_at_stake else metered.other_duty
        cause = cause or health.offers_stopped(site) or "heat_pump_exceeded_its_limit"
        if ended.start >= 0 and not site.timekeeper.is_behind:
            site.store.add_step(ended.start, sensing.history_row(site, metered))
        site.desk.update(
            lambda commitment: commitment.metered(ended.start, import_w, tolerance_w, cause), site.timekeeper.believed
        )
        self._meter = StepMeter(start, site.step_s, 2.5 * site.config.poll_s)
        self._sample()
        last_step = metered if ended.start == start - site.step_s else Metered()
        self._driver.next_step(last_step)
        return last_step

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
