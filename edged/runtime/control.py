"""The one owner of the controller's state, and of what the owner and the grid operator ask of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from edged.base import Array
from edged.base.clock import Clock
from edged.control import observe, slow_step
from edged.control.building import Estimate, History, ThermalModel
from edged.control.controller import assemble
from edged.control.guaranteed.worth import probe_at
from edged.control.mpc import Decision, Plan
from edged.control.outlook import GridLimit, Outlook, Wishes, in_force
from edged.control.promises import Idleness, Ledger, Obedience, Offer, Window
from edged.control.pump import NO_HEATER, Command, Effect, Heater
from edged.control.settings import Settings
from edged.control.state import Inputs, Terms
from edged.control.step import fast_step
from edged.runtime.process import jobs
from edged.runtime.process.worker import Worker


class Control:
    def __init__(self, settings: Settings, ledger: Ledger, clock: Clock, worker: Worker) -> None:
        self.settings, self.ledger, self.clock, self.step_s = settings, ledger, clock, settings.options.step_s
        self.controller, self._worker = assemble(settings), worker
        self.state = observe.first_state(self.controller)
        self.wishes = settings.comfort.wishes
        self.limit: GridLimit | None = None  # From the `limit` message.
        self.scheduled: dict[str, tuple[GridLimit, ...]] = {}  # Limits from elsewhere, by their source.
        self.spares_writes = False
        self.on_change: Callable[[], None] = lambda: None

    @property
    def time(self) -> int:
        """The start of the running step, or -1 before the first."""
        return self.state.snapshot.time

    @property
    def plan(self) -> Plan | None:
        return self.state.current_plan(self.settings.options.track_steps)

    @property
    def probe(self) -> float:
        """The running hour's: up, down or none."""
        seed = self.settings.probe_seed
        return probe_at(seed, self.time) if seed is not None and self.plan and self.plan.probes else 0.0

    @property
    def limits(self) -> tuple[GridLimit, ...]:
        return (*filter(None, [self.limit]), *(limit for limits in self.scheduled.values() for limit in limits))

    def limits_now(self) -> list[GridLimit]:
        return in_force(self.limits, self.clock.now())

    @property
    def is_capped_soon(self) -> bool:
        """Whether a promise or a limit may bind in this step or the next."""
        is_limited = any(limit.until > self.time for limit in self.limits)
        return is_limited or self.terms(self.time).caps.are_promised

    def import_ahead(self) -> Array:
        """The import to expect, by step from the running one. Empty with no plan."""
        if (plan := self.plan) is None:
            return np.empty(0)
        caps = self.ledger.caps(self.time, self.step_s, len(plan.baseline_w), self.clock.now())
        return np.asarray(np.minimum(self.state.correction.expected_w(plan.baseline_w), caps.promised_w))

    def terms(self, start: int, steps: int | None = None) -> Terms:
        flat = self.spares_writes and not self.settings.pump.blocks
        caps = self.ledger.caps(start, self.step_s, steps or self.settings.options.plan_steps, self.clock.now(), flat)
        return Terms(caps, self.wishes, self.limits, self.spares_writes)

    def caps_no_lower_than(self, lowest_w: float) -> None:
        """The device has said what it takes."""
        if (pump := self.settings.pump).lowest_cap_w is not None and lowest_w > pump.lowest_cap_w:
            bounds = (Effect.BOUNDS, Effect.SETS)
            levers = (replace(one, least=lowest_w) if one.effect in bounds else one for one in pump.levers)
            self.settings = replace(self.settings, pump=replace(pump, levers=tuple(levers)))
            self.controller = assemble(self.settings)

    def ask(self, wishes: Wishes | None = None, limit: GridLimit | None = None) -> None:
        before = self.wishes, self.limit
        self.wishes, self.limit = wishes or self.wishes, limit or self.limit
        if (self.wishes, self.limit) != before:
            self.on_change()

    def schedule(self, source: str, limits: Iterable[GridLimit]) -> None:
        """Replace all the limits from that source."""
        before, self.scheduled[source] = self.scheduled.get(source, ()), tuple(limits)
        if self.scheduled[source] != before:
            self.on_change()

    def recall(
        self,
        wishes: Wishes,
        limit: GridLimit | None,
        scheduled: Mapping[str, tuple[GridLimit, ...]],
        pump_disobeys: bool,
        heater_seen: Heater,
        idleness: Idleness,
    ) -> None:
        self.wishes, self.limit, self.scheduled = wishes, self.limit or limit, {**scheduled, **self.scheduled}
        seen = heater_seen if self.state.habits.heater_seen == NO_HEATER else self.state.habits.heater_seen
        self.state = replace(self.state, habits=replace(self.state.habits, heater_seen=seen), idleness=idleness)
        if pump_disobeys:
            self.state = replace(self.state, obedience=Obedience.lacking())

    def under_limit(self) -> Command | None:
        """With nobody watching, the PV is not counted on, and the household takes as much as it is known to."""
        household_w = max(self.state.bounds.household_high_w, self.state.snapshot.household_w or 0.0)
        left_w = [max(limit.max_import_w - household_w * limit.whole_site, 0) for limit in self.limits_now()]
        state, pump = self.state, self.settings.pump
        outdoor_c = state.outlook.outdoor_c.mean(keepdims=True) if state.outlook else np.zeros(1)
        usual_w = float(state.estimator.model.holding_power_w(self.wishes.setpoint_c, outdoor_c)[0])
        return pump.left_under(min(left_w), min(usual_w, pump.rated_w)) if left_w else None

    def step(self, inputs: Inputs) -> Decision:
        self.state, decision = fast_step(self.controller, self.state, inputs)
        return decision

    async def prepare(self, work: slow_step.Work) -> slow_step.Prepared:
        """Have the worker run the slow step, and take in its bounds, library and plan."""
        job = (self.settings, self.state, self.terms(self.time), work)
        prepared = await self._worker.run(jobs.prepare, *job, heavy=work.learn_from is not None)
        self.state = prepared.into(self.state)
        return prepared

    async def offer_beyond_the_plan(self, name: str, window: Window, outlook: Outlook) -> Offer | None:
        """From a longer plan, which is not kept."""
        state, work = replace(self.state, outlook=outlook), slow_step.Work(plan=True, offer=(name, window))
        job = (self.settings, state, self.terms(self.time, len(outlook.outdoor_c)), work)
        prepared: slow_step.Prepared = await self._worker.run(jobs.prepare, *job)
        return prepared.offer

    def could_keep(self, offers: Iterable[Offer]) -> bool:
        """These, beside the promises."""
        ledger, terms = Ledger(offers), self.terms(self.time)
        ledger.commitments = self.ledger.commitments
        caps = ledger.caps(self.time, self.step_s, len(terms.caps.promised_w), self.clock.now())
        return slow_step.could_keep(self.controller, self.state, replace(terms, caps=caps))

    def too_much(self) -> list[Offer]:
        """The standing offers that must go, so that the others can be kept. Those that stand longest come first."""
        kept, standing = list[Offer](), self.ledger.standing(self.clock.now())
        for offer in sorted(standing, key=lambda one: -one.valid_until):
            if offer.reason or (offer.query_id and self.could_keep([*kept, offer])):
                kept.append(offer)
        return [offer for offer in standing if offer not in kept]

    def adopt(self, model: ThermalModel, recent: History, stored: Estimate | None = None) -> None:
        state = observe.adopt(self.controller, self.state, model, recent)
        if stored and (state.estimate is None or stored.time >= state.estimate.time):
            state = replace(state, estimate=stored)
        self.state = observe.estimated(self.controller, state)

    def forget_the_time(self) -> None:
        self.state = replace(self.state, plan=None, estimate=None)
