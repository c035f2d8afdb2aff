"""The slow cycle and the other work for the worker: calibrate, plan, assess, answer queries, learn."""

import asyncio
import contextlib
import ctypes
import gc
import math
import secrets

import structlog

from edged.control.calibration import MEMORY_S, calibrate
from edged.control.identification.select import LEAST_DAYS, MOST_DAYS
from edged.control.model import model_to_json
from edged.control.offers import Offer, no_offer
from edged.control.solvers import SolverError
from edged.control.times import DAY_S, HOUR_S
from edged.errors import InputError
from edged.market.messages import QueryMessage
from edged.runtime import health, jobs, stored_feedback
from edged.runtime.cycle import Cycle
from edged.runtime.memory import fingerprint
from edged.runtime.site import Site

log = structlog.get_logger()

QUERY_AHEAD_S = DAY_S
QUERY_MOST_STEPS = 96
_MOST_QUERIES = 8  # Waiting, and standing.
_RETRY_LEARNING_S = 6 * HOUR_S
_LIBC = ctypes.CDLL(None)


async def _give_memory_back() -> None:
    """Large arrays and messages leave holes in the heap, which glibc would otherwise keep for good."""
    gc.collect()
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(0)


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
        if len(self._queries) < _MOST_QUERIES:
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
        steps["tidy"] = _give_memory_back
        while True:
            await self._wake.wait()
            self._wake.clear()
            while self._due or self._queries:
                name = next((name for name in steps if name in self._due), None)
                self._due.discard(name or "")
                try:
                    await (steps[name]() if name else self._answer(next(iter(self._queries.values()))))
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
        offer = await self._assess(first, left, None)
        self._offer_stopped = not offer.assumes or offer.reason in ("late", "room_below_band")
        site.desk.offer(offer)
        await self._cycle.steer()

    async def _answer(self, query: QueryMessage) -> None:
        site, step_s, now = self._site, self._site.step_s, self._site.clock.now()
        first = max(math.ceil(query.start.timestamp() / step_s) * step_s, site.step_start + step_s)
        steps = int((query.end.timestamp() - first) // step_s)
        refusal = None
        if not (0 < steps <= QUERY_MOST_STEPS and first <= now + QUERY_AHEAD_S + step_s):
            refusal, first, steps = "window_out_of_range", site.step_start, 0
        elif sum(offer.query_id is not None for offer in site.ledger.standing(now)) >= _MOST_QUERIES:
            refusal = "too_many_queries"
        try:
            site.desk.offer(await self._assess(first, steps, query.query_id, refusal))
        finally:
            del self._queries[query.query_id]

    async def _assess(self, first: int, steps: int, query_id: str | None, refusal: str | None = None) -> Offer:
        site, present, name = self._site, self._site.present, secrets.token_hex(8)
        situation, plan = site.situation(), site.controller.current_plan(present.snapshot.time)
        at = (first - present.snapshot.time) // site.step_s
        refusal = refusal or health.offers_stopped(site)
        if refusal or situation is None or plan is None or not 0 <= at <= len(plan.heat_w) - steps:
            return no_offer(name, first, site.step_s, steps, refusal or "window_out_of_range", query_id)
        error = site.config.simulation.assessment_error if site.config.simulation else (0.0, 0.0)
        offer = await site.worker.run(jobs.offer, situation, plan, slice(at, at + steps), (name, query_id), error)

        # The solve took time, so the offer is checked against the site as it is now.
        if offer.reason is None:
            refusal = "late" if site.clock.now() > offer.valid_until else health.offers_stopped(site)
            if refusal or not site.controller.could_keep(offer, present.snapshot, present.outlook, site.clock.now()):
                return no_offer(name, first, site.step_s, steps, refusal or "cannot_be_kept", query_id)
        return offer

    async def _learn(self) -> None:
        site, model, now = self._site, self._site.controller.model, self._site.present.snapshot.time
        if not (site.config.model.learn and site.config.control.adapt and site.timekeeper.is_trusted):
            return
        tried = site.store.get("learnt_at")
        wait_s = site.config.model.refit_days * DAY_S if model else _RETRY_LEARNING_S
        if tried is not None and 0 <= now - int(tried) < wait_s:
            return
        site.store.put("learnt_at", str(now))
        history = site.store.history(now - MOST_DAYS * DAY_S, now, site.step_s)
        if (days := len(history.room_c) * site.step_s / DAY_S) < LEAST_DAYS:
            site.present.learning_note = f"{days:.1f} of the {LEAST_DAYS} days that it needs are recorded"
            return
        try:
            better = await site.worker.run(jobs.learn, history, model, site.settings, heavy=True)
            site.present.learning_note = "the model in use is as good"
        except InputError as error:
            site.present.learning_note, better = str(error), None
        log.info("model_adopted" if better else "model_not_adopted", why=None if better else site.present.learning_note)
        if better:
            site.store.save_model(now, fingerprint(site.config.model.configured), model_to_json(better))
            site.desk.withdraw("new_model", site.clock.now())
            site.controller.adopt(better, history.part(slice(-DAY_S // site.step_s, None)))
            site.controller.catch_up(site.present.snapshot, site.present.outlook)
            self._library_key = ""
            self._note("calibrate", "plan", "offer")
