"""When each part of the slow step is due. They run one after another, so offers never overlap unawares."""

import asyncio
import contextlib
import math
import secrets
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import replace

import structlog

from edged.base import DAY_S, InputError
from edged.config import Config
from edged.control.building import model_to_json
from edged.control.cooling import history_for
from edged.control.flexibility.feedback import Library
from edged.control.learning.calibration import MEMORY_S
from edged.control.learning.select import CANNOT_TELL, LEAST_DAYS, LEAST_WAIT_S, MOST_DAYS, learns_more_in_s
from edged.control.promises import Offer, Window, queried_window, record_of, rolling_window
from edged.control.slow_step import Work
from edged.control.solving import SolverError
from edged.market.messages import QueryMessage
from edged.runtime.cycle import Cycle
from edged.runtime.storage import stored_feedback
from edged.runtime.storage.memory import origin_of
from edged.runtime.storage.store import Store

log = structlog.get_logger()

_MOST_QUERIES = 8  # Waiting, and standing.
_KEEPS_ITS_PLACE_S = 900
_RECORD_S = 60 * DAY_S


class Planning:
    def __init__(self, config: Config, store: Store, cycle: Cycle, tidy: Callable[[], Awaitable[None]]) -> None:
        self._config, self._store, self._steer, self._tidy = config, store, cycle.steer, tidy
        self._control, self._desk, self._health = cycle.control, cycle.desk, cycle.health
        self._cycle, self._planned_without = cycle, frozenset[str]()  # Feeds that were late.
        self._period: int | None = None  # The last one that the slow cycle ran for.
        self._due: set[str] = set()
        self._queries: dict[str, QueryMessage] = {}
        self._answered_at: dict[str, float] = {}  # By offer.
        self._private: deque[Callable[[], Awaitable[None]]] = deque()
        self._tried_at: int | None = None
        self._offer_stopped, self._learns_more_in_s = False, float(LEAST_WAIT_S)
        self._wake, self.idle = asyncio.Event(), asyncio.Event()
        self.idle.set()
        cycle.after_steering, cycle.on_new_season = self._catch_up, self.begin_anew

    def _note(self, *work: str) -> None:
        self._due.update(work)
        self.idle.clear()
        self._wake.set()

    def slow_cycle(self) -> None:
        """Once for each period; a second call in the same period does nothing."""
        period = int(self._control.clock.now() // (self._control.step_s * self._config.control.offer_steps))
        if period != self._period:
            self._period, self._tried_at = period, self._control.time
            self._note("calibrate", "plan", "offer", "learn", "tidy")

    def begin_anew(self) -> None:
        self._note("calibrate", "plan", "offer")

    def replan(self) -> None:
        self._note("plan")

    def query(self, query: QueryMessage) -> None:
        if len(self._queries) < _MOST_QUERIES:
            self._queries[query.query_id] = query
            self._note()

    async def assess(self, start: float, end: float, then: Callable[[Offer], None]) -> None:
        """Work out an offer that is not published. `then` gets it before any other is begun, unless that fails."""
        control, done = self._control, asyncio.Event()

        async def work() -> None:
            try:
                window = queried_window("private", start, end, control.step_s, control.clock.now())
                then(await self._offer(window, None if window.steps else "window_out_of_range"))
            finally:
                done.set()

        self._private.append(work)
        self._note()
        await done.wait()

    def _catch_up(self) -> None:
        """After a fault, plan and offer again without waiting for the next period. Once a step at most."""
        control, rolling, step = self._control, self._desk.rolling, self._control.time
        if self._period is None:
            self.slow_cycle()
        if step == self._tried_at or not control.state.knows_the_present:
            return
        withdrawn = self._offer_stopped or (
            rolling and not rolling.is_open and rolling.valid_until > step + control.step_s
        )
        unplanned = self._health.planning_fault or not control.plan
        if self._planned_without - self._cycle.late_feeds:
            self._planned_without = self._cycle.late_feeds
            self._note("plan")
        if unplanned or (withdrawn and not self._health.offers_stopped()):
            self._tried_at = step
            self._note("calibrate", "plan", "offer")

    async def run(self) -> None:
        steps: dict[str, Callable[[], Awaitable[None]]]
        steps = {"calibrate": self._calibrate, "plan": self._plan, "offer": self._roll, "learn": self._learn}
        steps["tidy"] = self._tidy
        while True:
            await self._wake.wait()
            self._wake.clear()
            while self._due or self._queries or self._private:
                name = next((name for name in steps if name in self._due), None)
                self._due.discard(name or "")
                try:
                    await (steps[name] if name else self._answer if self._queries else self._private.popleft())()
                except (InputError, SolverError) as error:
                    log.error("planning_failed", work=name or "query", why=str(error))
                    self._health.planning_fault = str(error)
                    self._due.discard("plan")
                    await self._steer()
            self.idle.set()

    async def _calibrate(self) -> None:
        control, folder = self._control, self._config.site.state_dir
        stored = Library() if control.state.library.key else stored_feedback.load(folder)
        history = history_for(
            control.settings, self._store.history(control.time - MEMORY_S, control.time, control.step_s)
        )
        library = (await control.prepare(Work(calibrate_on=history, stored=stored))).library
        if library and library.key != stored.key:
            log.info("feedback_rebuilt")
            with contextlib.suppress(OSError):
                stored_feedback.save(folder, library)

    async def _plan(self) -> None:
        self._planned_without = self._cycle.late_feeds
        if (await self._control.prepare(Work(plan=True))).plan:
            self._health.planning_fault = None
        if "offer" not in self._due or self._control.state.decision.rung != "mpc":  # It is steered after an offer.
            await self._steer()

    async def _roll(self) -> None:
        control, options = self._control, self._config.control
        window = rolling_window(control.time, control.step_s, options.offer_steps, options.lead_steps)
        if any(o.query_id is None and o.end > window.start for o in control.ledger.standing(control.clock.now())):
            return  # It stands from before a restart.
        self._offer_stopped = True
        offer = await self._offer(window)
        self._offer_stopped = not offer.assumes or offer.reason in ("late", "room_below_band")
        self._desk.offer(offer)
        await self._steer()

    async def _answer(self) -> None:
        query, control, now = next(iter(self._queries.values())), self._control, self._control.clock.now()
        window = queried_window(query.query_id, query.start.timestamp(), query.end.timestamp(), control.step_s, now)
        refusal = None if window.steps else "window_out_of_range"
        if window.steps:
            stands_s = math.inf if query.stands_s is None else query.stands_s
            window = replace(window, direction=query.direction, settle_s=query.settle_s or 0, stands_s=stands_s)
            refusal = None if self._make_room(now) else "too_many_queries"
        try:
            self._desk.offer(offer := await self._offer(window, refusal))
            self._answered_at[offer.offer_id] = now
        finally:
            del self._queries[query.query_id]

    def _make_room(self, now: float) -> bool:
        """Answers may stand for a day. So the oldest makes way for a new one, once it has had its time."""
        standing = [offer for offer in self._control.ledger.standing(now) if offer.query_id is not None]
        self._answered_at = {one.offer_id: self._answered_at.get(one.offer_id, now) for one in standing}
        if len(standing) < _MOST_QUERIES:
            return True
        if is_old := now - self._answered_at[standing[0].offer_id] >= _KEEPS_ITS_PLACE_S:
            self._desk.offer(standing[0].withdrawn("too_many_queries"))
        return is_old

    async def _offer(self, window: Window, refusal: str | None = None) -> Offer:
        control, name = self._control, secrets.token_hex(8)
        if refusal := refusal or self._health.offers_stopped():
            return window.no_offer(name, refusal)
        steps = window.since(control.time).stop + self._config.control.track_steps * 2
        if window.query_id and control.plan and steps > len(control.plan.heat_w):
            outlook = self._cycle.forecasts.outlook(control.time, control.step_s, steps, control.snapshot.outdoor_c)
            offer = await control.offer_beyond_the_plan(name, window, outlook) if outlook else None
        else:
            offer = (await control.prepare(Work(offer=(name, window)))).offer
        if offer is None:
            return window.no_offer(name, "window_out_of_range")
        if any(offer.expected_reduction_w):
            offer = replace(offer, expected_accuracy=record_of(self._store.commitments(control.time - _RECORD_S)))
        if offer.reason is None:  # The solve took time, so the offer is checked against the site as it is now.
            refusal = "late" if control.clock.now() > offer.valid_until else self._health.offers_stopped()
            if refusal or not control.could_keep([*control.ledger.standing(control.clock.now()), offer]):
                return window.no_offer(name, refusal or "cannot_be_kept")
        return offer

    async def _learn(self) -> None:
        """If it is due, learn a model from the site's own record, and adopt it if it is better."""
        config, control, store, health = self._config, self._control, self._store, self._health
        key = "learnt_at/cooling" if control.settings.cools else "learnt_at"
        now, step_s, tried = control.time, control.step_s, store.value(key, int, None)
        wait_s = config.model.refit_days * DAY_S
        if not (control.state.model and control.settings.knows_enough(control.state.response)):
            wait_s = min(wait_s, self._learns_more_in_s)
        may_learn = config.learns and health.timekeeper.is_trusted
        if not may_learn or (tried is not None and 0 <= now - int(tried) < wait_s):
            return
        history = history_for(control.settings, store.history(now - MOST_DAYS * DAY_S, now, step_s))
        if (days := len(history.room_c) * step_s / DAY_S) < LEAST_DAYS:
            health.learning_note = f"{days:.1f} of the {LEAST_DAYS} days that it needs are recorded"
            return
        store.put(key, str(now))
        self._learns_more_in_s = learns_more_in_s(history, control.state.response)
        try:
            better = (await control.prepare(Work(learn_from=history))).model
            health.learning_note = "the record cannot tell yet what heating does to the room"
        except InputError as error:
            health.learning_note = str(error).partition(f". {CANNOT_TELL}")[0]
            log.info("model_not_adopted", why=health.learning_note)
            return
        if better:
            log.info("model_adopted", stage=better.response.stage, within=round(better.response.within, 2))
            store.save_model(now, origin_of(config, bool(control.settings.cools)), model_to_json(better))
            control.adopt(better, history.part(slice(-DAY_S // step_s, None)))
            for offer in control.ledger.standing(control.clock.now()):
                if offer.query_id is None:  # An answer that is being bid with stays, if the new plan can keep it.
                    self._desk.offer(offer.withdrawn("new_model"))
            self._note("calibrate", "plan", "offer")
