"""The one owner of the controller's state, and of what the owner and the grid operator ask of it."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from edged.base import Array
from edged.base.clock import Clock
from edged.control import cooling, observe, slow_step
from edged.control.building import Estimate, History, ThermalModel
from edged.control.controller import assemble
from edged.control.guaranteed.worth import probe_at
from edged.control.mpc import Decision, Plan
from edged.control.outlook import GridLimit, Outlook, Snapshot, Wishes, in_force
from edged.control.promises import Idleness, Ledger, Obedience, Offer, Window
from edged.control.pump import NO_HEATER, Command, Effect, Heater
from edged.control.settings import Settings
from edged.control.site import Demand
from edged.control.state import Inputs, Terms
from edged.control.step import fast_step
from edged.runtime.process import jobs
from edged.runtime.process.worker import Worker

BOOST_K = 2.0


class Control:
    def __init__(self, settings: Settings, ledger: Ledger, clock: Clock, worker: Worker) -> None:
        self.settings, self.ledger, self.clock, self.step_s = settings, ledger, clock, settings.options.step_s
        self.controller, self._worker = assemble(settings), worker
        self.state = observe.first_state(self.controller)
        self.wishes = settings.comfort.wishes(settings.timezone)
        self.limit: GridLimit | None = None  # From the `limit` message.
        self.scheduled: dict[str, tuple[GridLimit, ...]] = {}  # Limits from elsewhere, by their source.
        self.spares_writes = False
        self.on_change: Callable[[], None] = lambda: None

    @property
    def time(self) -> int:
        """The start of the running step, or -1 before the first."""
        return self.state.snapshot.time

    @property
    def snapshot(self) -> Snapshot:
        """As it was read at the step's start. The state's own is mirrored while the pump cools, as is its outlook."""
        return cooling.snapshot_for(self.settings, self.state.snapshot)

    @property
    def outlook(self) -> Outlook | None:
        return cooling.outlook_for(self.settings, self.state.outlook)

    @property
    def wishes_now(self) -> Wishes:
        return replace(self.wishes, boost_k=BOOST_K) if self.clock.now() < self.wishes.boost_until else self.wishes

    @property
    def is_paused(self) -> bool:
        return self.clock.now() < self.wishes.paused_until

    def bands(self, times: Array) -> Array:
        """As people read them: the lower limit, set point and upper limit, by zone and time."""
        bands = self.settings.bands(times, self.wishes_now)
        return np.asarray(self.settings.side(bands[::-1])) if self.settings.cools else bands

    def band_at(self, time: float) -> tuple[float, float, float]:
        low_c, setpoint_c, high_c = self.bands(np.array([float(time)]))[..., 0].mean(axis=1).round(2).tolist()
        return low_c, setpoint_c, high_c

    @property
    def command(self) -> Command:
        """For the devices."""
        decision = self.state.decision
        command = cooling.command_from(self.settings, decision.command)
        return command if decision.battery_w is None else replace(command, battery_w=decision.battery_w)

    def change(self, settings: Settings) -> None:
        """A new season starts from nothing of the old one's model."""
        was_cooling, self.settings, self.controller = self.settings.cools, settings, assemble(settings)
        if bool(was_cooling) != bool(settings.cools):
            kept = {name: getattr(self.state, name) for name in ("written", "obedience", "demand", "household", "peak")}
            self.state = replace(observe.first_state(self.controller), snapshot=Snapshot(self.time), **kept)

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
        return np.asarray(np.minimum(self.state.correction.expected_w(plan.baseline_w), caps.metered_w))

    def terms(self, start: int, steps: int | None = None) -> Terms:
        flat = self.spares_writes and not self.settings.pump.blocks
        caps = self.ledger.caps(start, self.step_s, steps or self.settings.options.plan_steps, self.clock.now(), flat)
        return Terms(caps, self.wishes_now, self.limits, self.spares_writes)

    def caps_no_lower_than(self, lowest_w: float) -> None:
        """The device has said what it takes."""
        if (pump := self.settings.pump).lowest_cap_w is not None and lowest_w > pump.lowest_cap_w:
            bounds = (Effect.BOUNDS, Effect.SETS)
            levers = (replace(one, least=lowest_w) if one.effect in bounds else one for one in pump.levers)
            self.change(replace(self.settings, pump=replace(pump, levers=tuple(levers))))

    def ask(self, wishes: Wishes | None = None, limit: GridLimit | None = None) -> None:
        before = self.wishes, self.limit
        self.wishes, self.limit = wishes or self.wishes, limit or self.limit
        if self.wishes != before[0]:  # The owner does not wait for the usual pause between two writes.
            self.state = replace(self.state, written=replace(self.state.written, shifted_at=-np.inf))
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
        demand: Demand,
    ) -> None:
        self.wishes, self.limit, self.scheduled = wishes, self.limit or limit, {**scheduled, **self.scheduled}
        seen = heater_seen if self.state.habits.heater_seen == NO_HEATER else self.state.habits.heater_seen
        self.state = replace(self.state, habits=replace(self.state.habits, heater_seen=seen), idleness=idleness)
        if self.state.demand == Demand():
            self.state = replace(self.state, demand=demand)
        if pump_disobeys:
            self.state = replace(self.state, obedience=Obedience.lacking())

    def under_limit(self) -> Command | None:
        """With nobody watching, the PV is not counted on, and the household takes as much as it is known to."""
        household_w = max(self.state.bounds.household_high_w, self.state.snapshot.household_w or 0.0)
        left_w = [max(limit.max_import_w - household_w * limit.whole_site, 0) for limit in self.limits_now()]
        state, pump = self.state, self.settings.pump
        outdoor_c = state.outlook.outdoor_c.mean(keepdims=True) if state.outlook else np.zeros(1)
        usual_w = float(
            state.estimator.model.holding_power_w(
                self.settings.usual_c if self.settings.cools else self.wishes.setpoint_c, outdoor_c
            )[0]
        )
        return pump.left_under(min(left_w), min(usual_w, pump.rated_w)) if left_w else None

    def step(self, inputs: Inputs) -> Decision:
        readings = replace(inputs.readings, hands_off="paused", is_paused=True) if self.is_paused else inputs.readings
        if self.settings.cools or self.is_paused:
            outlook = cooling.outlook_for(self.settings, inputs.outlook)
            inputs = replace(inputs, readings=cooling.snapshot_for(self.settings, readings), outlook=outlook)
        self.state, decision = fast_step(self.controller, self.state, inputs)
        return decision

    async def prepare(self, work: slow_step.Work) -> slow_step.Prepared:
        """Have the worker run the slow step, and take in its bounds, library and plan."""
        job = (self.settings, self.state, self.terms(self.time), work)
        prepared = await self._worker.run(jobs.prepare, *job, heavy=work.learn_from is not None)
        if job[0].cools != self.settings.cools:  # The season has turned meanwhile.
            return slow_step.Prepared()
        self.state = prepared.into(self.state)
        return prepared

    async def offer_beyond_the_plan(self, name: str, window: Window, outlook: Outlook) -> Offer | None:
        """From a longer plan, which is not kept."""
        state = replace(self.state, outlook=cooling.outlook_for(self.settings, outlook))
        work = slow_step.Work(plan=True, offer=(name, window))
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
