"""The slow cycle and all other work for the worker, one piece after another."""

import asyncio
import contextlib

import structlog

from edged.base.errors import InputError
from edged.control.learning.calibration import MEMORY_S, calibrate
from edged.control.solving.solvers import SolverError
from edged.market.messages import QueryMessage
from edged.runtime import health, learning, offering
from edged.runtime.cycle import Cycle
from edged.runtime.process import jobs
from edged.runtime.process.heap import give_memory_back
from edged.runtime.site import Site
from edged.runtime.storage import stored_feedback

log = structlog.get_logger()


class Planning:
    """Work is noted as due, and one task does it in order. So offers never overlap unawares."""

    def __init__(self, site: Site, cycle: Cycle) -> None:
        self._site, self._cycle = site, cycle
        self._period: int | None = None  # The last one that the slow cycle ran for.
        self._due: set[str] = set()
        self._queries: dict[str, QueryMessage] = {}
        self._tried_at: int | None = None
        self._offer_stopped = False
        self._library_key = ""
        self._wake, self.idle = asyncio.Event(), asyncio.Event()
        self.idle.set()
        cycle.after_steering.append(self._catch_up)

    def _note(self, *work: str) -> None:
        self._due.update(work)
        self.idle.clear()
        self._wake.set()

    def slow_cycle(self) -> None:
        """Once for each period; a second call in the same period does nothing."""
        period = self._site.step_start // (self._site.step_s * self._site.config.control.offer_steps)
        if period != self._period:
            self._period, self._tried_at = period, self._site.present.snapshot.time
            self._note("calibrate", "plan", "offer", "learn", "tidy")

    def replan(self) -> None:
        self._note("plan")

    def query(self, query: QueryMessage) -> None:
        if len(self._queries) < offering.MOST_QUERIES:
            self._queries[query.query_id] = query
            self._note()

    def _catch_up(self) -> None:
        """After a fault, plan and offer again without waiting for the next period. Once a step at most."""
        site, step = self._site, self._site.present.snapshot.time
        if self._period is None:
            self.slow_cycle()
        if step == self._tried_at or site.situation() is None:
            return
        rolling = site.desk.rolling
        withdrawn = self._offer_stopped or (rolling and rolling.reason and rolling.valid_until > step + site.step_s)
        unplanned = site.present.planning_fault or not (site.controller.library and site.controller.current_plan(step))
        if unplanned or (withdrawn and not health.offers_stopped(site)):
            self._tried_at = step
            self._note("calibrate", "plan", "offer")

    async def run(self) -> None:
        steps = {"calibrate": self._calibrate, "plan": self._plan, "offer": self._roll, "learn": self._learn}
        steps["tidy"] = give_memory_back
        while True:
            await self._wake.wait()
            self._wake.clear()
            while self._due or self._queries:
                name = next((name for name in steps if name in self._due), None)
                self._due.discard(name or "")
                try:
                    await (steps[name]() if name else self._answer())
                except (InputError, SolverError) as error:
                    log.error("planning_failed", work=name or "query", why=str(error))
                    self._site.present.planning_fault = str(error)
                    self._due -= {"plan"}
                    await self._cycle.steer()
            self.idle.set()

    async def _calibrate(self) -> None:
        site, controller, now = self._site, self._site.controller, self._site.present.snapshot.time
        if (model := controller.model) is None:
            return
        history, settings = site.store.history(now - MEMORY_S, now, site.step_s), site.settings
        bounds = await site.worker.run(calibrate, history, model, settings.uncertainty, settings.options.adapt)
        key, folder = stored_feedback.key_for(model, bounds, settings), site.config.site.state_dir
        library = controller.library if key == self._library_key else stored_feedback.load(folder, key)
        if not library:
            library = await site.worker.run(jobs.precompute, model, bounds, settings)
            log.info("feedback_rebuilt")
            with contextlib.suppress(OSError):
                stored_feedback.save(folder, key, library)
        controller.bounds, controller.library, self._library_key = bounds, library, key

    async def _plan(self) -> None:
        site = self._site
        if (situation := site.situation()) and situation.library:
            site.controller.follow(await site.worker.run(jobs.plan, situation))
            site.present.planning_fault = None
        await self._cycle.steer()

    async def _roll(self) -> None:
        """The rolling offer. It reaches to where the next period's will start."""
        site, options = self._site, self._site.config.control
        left = options.offer_steps - site.present.snapshot.time // site.step_s % options.offer_steps
        first = site.present.snapshot.time + options.lead_steps * site.step_s
        if any(offer.query_id is None and offer.end > first for offer in site.ledger.standing(site.clock.now())):
            return  # It stands from before a restart.
        self._offer_stopped = True
        offer = await offering.assess(site, first, left)
        self._offer_stopped = not offer.assumes or offer.reason in ("late", "room_below_band")
        site.desk.offer(offer)
        await self._cycle.steer()

    async def _answer(self) -> None:
        query = next(iter(self._queries.values()))
        try:
            self._site.desk.offer(await offering.ahead(self._site, query))
        finally:
            del self._queries[query.query_id]

    async def _learn(self) -> None:
        if await learning.refit(self._site):
            self._library_key = ""
            self._note("calibrate", "plan", "offer")
