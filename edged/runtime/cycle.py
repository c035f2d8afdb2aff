"""The fast cycle: read, step, store, write, publish. It never waits for a slow solve."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import structlog

from edged.base import step_of
from edged.control.outlook import Outlook, Snapshot
from edged.control.promises import Metered
from edged.control.state import Inputs, Trigger
from edged.devices.equipment import Equipment
from edged.feeds.forecasts import Forecasts
from edged.market.desk import Desk
from edged.runtime.control import Control
from edged.runtime.health import Health
from edged.runtime.process.logs import notify
from edged.runtime.recorder import Recorder
from edged.runtime.storage.memory import Memory
from edged.runtime.timing.timekeeping import Pulse, Timekeeper

log = structlog.get_logger()


@dataclass
class Cycle:
    control: Control
    equipment: Equipment
    forecasts: Forecasts
    desk: Desk
    recorder: Recorder
    memory: Memory
    health: Health
    timekeeper: Timekeeper
    pulse: Pulse
    after_reading: Callable[[], None] = lambda: None
    after_steering: Callable[[], None] = lambda: None
    after_cycle: Callable[[], None] = lambda: None
    after_publishing: Callable[[], None] = lambda: None
    on_clock_step: Callable[[], None] = lambda: None
    on_new_season: Callable[[], None] = lambda: None
    late_feeds: frozenset[str] = frozenset()  # In the running step's outlook.
    _lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def is_due(self) -> bool:
        return step_of(self.control.clock.now(), self.control.step_s) != self.control.time

    async def run(self) -> None:
        """Once for each step; a second call in the same step does nothing."""
        control, began = self.control, time.monotonic()
        async with self._lock:
            if not self.is_due:
                return
            start = step_of(control.clock.now(), control.step_s)
            self.memory.restore()
            self._mind_the_clock()
            self.desk.catch_up()
            await self.equipment.poll()
            self.after_reading()
            last_step = self.recorder.next_step(start, self.health.offers_stopped)
            self._follow_the_season(last_step)
            readings = self.equipment.snapshot(start, last_step)
            steps = control.settings.options.plan_steps
            self.late_feeds = frozenset(
                name for name, why in self.forecasts.problems(control.clock.now()).items() if why
            )
            await self._step(
                "cycle", readings, self.forecasts.outlook(start, control.step_s, steps, readings.outdoor_c)
            )
            self.pulse.beat(start, time.monotonic() - began)
            self.after_cycle()
            notify("WATCHDOG=1")

    def _follow_the_season(self, last_step: Metered) -> None:
        control, season = self.control, self.equipment.season
        if control.settings.cools is not None:
            season.heats_from_c = control.settings.heats_from_c(control.clock.now(), control.wishes)
            self.equipment.next_step(last_step)
            if season.cools != control.settings.cools:
                log.info("season_turned", cools=season.cools)
                self.desk.withdraw("new_model", self.timekeeper.believed)
                control.change(self.memory.config.settings(season.cools))
                self.memory.take_up_the_model()
                self.on_new_season()

    async def steer(self) -> None:
        """Decide the running step again, after a new plan, request, limit or wish."""
        async with self._lock:
            if self.pulse.cycles:
                await self._step("news", self.equipment.snapshot(self.control.time))

    async def poll(self) -> None:
        """Between cycles: meter, keep the command alive, and trim it if the PV has dropped."""
        async with self._lock:
            if self.pulse.cycles:
                self._mind_the_clock()
                await self.equipment.poll()
                self.after_reading()
                self.recorder.add()
                await self._step("poll", self.equipment.snapshot(self.control.time))

    async def _step(self, trigger: Trigger, readings: Snapshot, outlook: Outlook | None = None) -> None:
        control, now = self.control, self.control.clock.now()
        control.caps_no_lower_than(self.equipment.lowest_cap_w)
        self._set_writes_aside(now)
        terms, meter = control.terms(readings.time), self.recorder.meter
        is_spent, is_reached = self.equipment.budget_spent, not self.equipment.write_fault
        decision = control.step(Inputs(trigger, now, readings, outlook, terms, meter, is_spent, is_reached))
        if trigger == "cycle":
            self.memory.save()
        if trigger != "poll" and not decision.offers_hold and decision.rung == "mpc":
            for offer in control.too_much():
                self.desk.offer(offer.withdrawn(self.health.offers_stopped() or "cannot_be_kept"))
        await self.equipment.apply(control.command, decision.urgent, decision.repeat)
        self._publish()
        if trigger != "poll":
            self.after_steering()

    def _set_writes_aside(self, now: float) -> None:
        settings = self.control.settings
        to_begin, to_follow = self.control.ledger.writes_needed(now, settings.early_s, settings.pump.blocks)
        self.control.spares_writes = self.equipment.set_aside(to_begin) < to_follow

    def _publish(self) -> None:
        stopped = self.health.offers_stopped(problems := list(self.health.problems()))
        # A restart alone withdraws nothing: the first plan comes within moments, and then the offers are checked.
        if not self.desk.is_open and self.pulse.cycles < 2 and stopped == "fallback_own_control":
            return
        if stopped:
            self.desk.withdraw(stopped, self.timekeeper.believed)
        self.desk.announce(self.health.status(problems))
        self.after_publishing()

    def _mind_the_clock(self) -> None:
        promises = self.control.ledger.commitments.values()
        stepped = self.timekeeper.stepped(max((one.span[1] for one in promises), default=0))
        if stepped or self.timekeeper.is_behind:
            believed = self.timekeeper.believed
            self.desk.withdraw("clock", believed)
            self.desk.update(lambda one: one.because_of("clock") if one.state == "running" else one, believed)
        if stepped:
            log.warning("clock_stepped")
            self.control.forget_the_time()
            self.on_clock_step()
