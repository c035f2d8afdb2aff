"""Step a daemon and its field through simulated time."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from pydantic_core import to_json

from edged.base import InputError
from edged.config import load_config
from edged.market.aggregator import Aggregator
from edged.market.messages import topic
from edged.mqtt.connection import Connection, Message
from hil.field.devices import Field
from hil.market.buyer import Buyer
from hil.plants.choice import own_scores
from hil.report.outcome import Outcome
from hil.trial import Trial

_MOST_POLLS_AT_ONCE = 3


class Rig:
    def __init__(self, trial: Trial, field: Field, mqtt: Connection, config: Path) -> None:
        self.trial, self.field, self.mqtt = trial, field, mqtt
        self.outcome = Outcome(trial, rated_w=field.plant.rated_w)
        field.listen(mqtt)
        self.aggregator = Aggregator(mqtt, trial.site)
        self.buyer = Buyer(trial, field.conditions, self.aggregator, field.time + trial.steps * trial.step_s)
        self.clock_error_s = 0.0  # How wrong the daemon's wall clock is.
        self.publish_inputs: Callable[[], None] = self._publish_inputs
        loaded = load_config(config)
        if (loaded.site.id, loaded.lockstep) != (trial.site, not trial.real_time_step_s):
            raise InputError("--set: the harness must choose site.id and simulation.lockstep itself; leave them out")
        settings = loaded.settings()
        # When the next step's cap is written. In the paper's study, no time passes before a cap holds.
        self._early_s = settings.early_s if settings.options.lead_steps else 0
        self._ticks, self._caught_up = 0, asyncio.Event()
        self._capped_at = b""
        mqtt.subscribe(topic(trial.site, "sim/capped"), self._on_capped)
        mqtt.subscribe(topic(trial.site, "sim/done"), self._on_done)

    def _on_capped(self, message: Message) -> None:
        self._capped_at = message.payload

    def _on_done(self, message: Message) -> None:
        if message.payload == str(self._ticks).encode():
            self._caught_up.set()

    def _publish_inputs(self) -> None:
        self.field.publish_sensors(self.mqtt)
        self.field.publish_forecasts(self.mqtt)

    def send_tick(self, work: bool = True, after_inputs: bool = False) -> None:
        now = self.field.time
        tick = {"number": self._ticks, "time": now + self.clock_error_s, "elapsed_s": now, "work": work}
        self.mqtt.publish(topic(self.trial.site, "sim/tick"), to_json(tick | {"after_inputs": after_inputs}))

    def _send_inputs(self) -> None:
        self.send_tick(work=False)
        self.publish_inputs()

    async def tick(self, with_inputs: bool = False) -> None:
        """Bring the daemon to the field's time, and wait until it has nothing left to do."""
        self._ticks += 1
        self._caught_up.clear()
        if with_inputs:
            self._send_inputs()
        self.send_tick(after_inputs=with_inputs)
        await self._answer()

    async def _answer(self) -> None:
        await self._caught_up.wait()

    async def poll(self) -> None:
        """The simulated pump follows a command at once, so the daemon is let to read it again at once."""
        battery = self.field.battery
        for _ in range(_MOST_POLLS_AT_ONCE):
            read = self.field.draw, battery and battery.given_w
            self.field.publish_powers(self.mqtt)
            await self.tick()
            if (self.field.draw, battery and battery.given_w) == read:
                break

    async def step(self, trading: bool = True) -> None:
        await self.tick(with_inputs=True)
        await self.rest_of_step(self.field.time, trading)

    async def rest_of_step(self, start: float, trading: bool) -> None:
        """Of a house's polls, those are left out that would read the same as the one before, and write nothing."""
        if trading:
            await self.buyer.act(start, self.tick)
        await self.poll()
        if self._early_s and self._capped_at == str(self._ticks).encode():
            self.field.hold(self.trial.step_s - self._early_s)
            await self.poll()
        self.end_step(start)

    def end_step(self, start: float) -> None:
        self.field.advance(start + self.trial.step_s - self.field.time)
        self.outcome.steps[start] = self.field.close_step(start)

    def result(self) -> Outcome:
        self.outcome.offers, self.outcome.deals = list(self.buyer.offers.values()), self.buyer.deals
        for deal in self.buyer.deals:
            deal.report = self.aggregator.reports.get((self.trial.site, deal.request_id))
        self.outcome.most_writes_a_day = self.field.gateway.most_writes_a_day() if self.field.gateway else None
        self.outcome.boptest = own_scores(self.field.plant)
        return self.outcome
