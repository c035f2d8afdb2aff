"""The real daemon as a separate process, joined to the simulated field by Modbus TCP and MQTT alone."""

import asyncio
import contextlib
import json
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import tomli_w

from edged.base import InputError, step_of
from edged.config import load_config
from edged.market.aggregator import Aggregator
from edged.market.messages import topic
from edged.mqtt.connection import Connection, Message, running
from hil.field.brokers import broker_at, client_of
from hil.field.conditions import Conditions
from hil.field.devices import Field
from hil.field.modbus_server import serving
from hil.market.buyer import Buyer
from hil.report.outcome import Outcome
from hil.rig import commissioning
from hil.rig.daemon_process import DaemonProcess
from hil.trial import Trial

_PATIENCE_S = 300
_PAPERS_PLANTS = ("builtin", "energym:SimpleHouseRad-v0")  # The paper's model is of this building.
_MOST_POLLS_AT_ONCE = 3
_PARTS_OF_A_STEP = 8  # In real time.


class Rig:
    def __init__(self, trial: Trial, field: Field, mqtt: Connection, daemon: DaemonProcess) -> None:
        self.trial, self.field, self.mqtt, self.daemon = trial, field, mqtt, daemon
        self.outcome = Outcome(trial)
        self.aggregator = Aggregator(mqtt, trial.site)
        self.buyer = Buyer(trial, field.conditions, self.aggregator, field.time + trial.steps * trial.step_s)
        self.clock_error_s = 0.0  # How wrong the daemon's wall clock is.
        self.publish_inputs: Callable[[], None] = self._publish_inputs
        settings = load_config(daemon.config).settings()
        # When the next step's cap is written. In the paper's study, no time passes before a cap holds.
        self._early_s = settings.early_s if settings.options.lead_steps else 0
        self._ticks, self._caught_up = 0, asyncio.Event()
        self._answered_by: asyncio.subprocess.Process | None = None
        mqtt.subscribe(topic(trial.site, "sim/done"), self._on_done)

    def _on_done(self, message: Message) -> None:
        if message.payload == str(self._ticks).encode():
            self._caught_up.set()

    def _publish_inputs(self) -> None:
        self.field.publish_sensors(self.mqtt)
        self.field.publish_forecasts(self.mqtt)

    def send_tick(self, work: bool = True) -> None:
        now = self.field.time
        tick = {"number": self._ticks, "time": now + self.clock_error_s, "elapsed_s": now, "work": work}
        self.mqtt.publish(topic(self.trial.site, "sim/tick"), json.dumps(tick))

    async def tick(self, with_inputs: bool = False) -> None:
        """Bring the daemon to the field's time, and wait until it has nothing left to do."""
        self._ticks += 1
        self._caught_up.clear()
        for attempt in range(2 * _PATIENCE_S):
            if with_inputs or attempt:
                self.send_tick(work=False)
                self.publish_inputs()
            if attempt and self._answered_by is not self.daemon.process:
                # A daemon that has just started took the retained ones before it knew the time.
                self.field.publish_forecasts(self.mqtt, now=True)
            self.send_tick()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._caught_up.wait(), 0.5)
                self._answered_by = self.daemon.process
                return
            self.daemon.check()
        raise InputError(f"the daemon did not answer for {_PATIENCE_S} s; see {self.daemon.log}")

    async def poll(self) -> None:
        """The simulated pump follows a command at once, so the daemon is let to read it again at once."""
        for _ in range(_MOST_POLLS_AT_ONCE):
            read = self.field.draw
            await self.tick()
            if self.field.draw == read:
                break

    async def step(self, trading: bool = True) -> None:
        """Of a house's polls, those are left out that would read the same as the one before, and write nothing."""
        start = self.field.time
        if self.trial.real_time_step_s:
            await self._in_real_time(start)
            return
        await self.tick(with_inputs=True)
        if trading:
            await self.buyer.act(start, self.tick)
        await self.poll()
        if self._early_s:
            self.field.hold(self.trial.step_s - self._early_s)
            await self.poll()
        self.end_step(start)

    def end_step(self, start: float) -> None:
        self.field.advance(start + self.trial.step_s - self.field.time)
        self.outcome.steps[start] = self.field.close_step(start)

    async def _in_real_time(self, start: float) -> None:
        field, part_s = self.field, self.trial.step_s / _PARTS_OF_A_STEP
        for part in range(1, _PARTS_OF_A_STEP + 1):
            self.publish_inputs()
            await asyncio.sleep(start + (part - 0.5) * part_s - time.time())
            draw = field.draw
            self.daemon.check()
            await self.buyer.act(time.time())
            await asyncio.sleep(start + part * part_s - time.time())
            field.advance(part_s, draw)
        field.time = start + self.trial.step_s
        self.outcome.steps[start] = field.close_step(start)

    def result(self) -> Outcome:
        self.outcome.offers, self.outcome.deals = list(self.buyer.offers.values()), self.buyer.deals
        return self.outcome


@contextlib.asynccontextmanager
async def open_rig(
    trial: Trial, conditions: Conditions, folder: Path, on_reply: Callable[[bytes], bytes] = lambda packet: packet
) -> AsyncIterator[Rig]:
    """The configuration, the model and the daemon's log are left in `folder`. Its state is not."""
    wants_model = not trial.cold_start and (trial.mode == "guaranteed" or trial.plant not in _PAPERS_PLANTS)
    model = await asyncio.to_thread(commissioning.identify, trial, conditions.season, folder) if wants_model else None
    async with contextlib.AsyncExitStack() as stack:
        now = step_of(time.time(), trial.step_s) if trial.real_time_step_s else conditions.start
        field = Field(trial, conditions, now)
        stack.callback(field.plant.close)
        broker = await stack.enter_async_context(broker_at(trial.broker))
        port = await stack.enter_async_context(serving(field.devices, on_reply=on_reply))
        config = commissioning.site_config(trial, field.plant.rated_w, broker, port, model)
        config["site"].setdefault("state_dir", stack.enter_context(tempfile.TemporaryDirectory(prefix="edged-state-")))
        (folder / "site.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
        mqtt = client_of(broker, f"hil-{trial.site}")
        rig = Rig(trial, field, mqtt, DaemonProcess(folder / "site.toml"))
        await stack.enter_async_context(running(mqtt))
        field.publish_forecasts(mqtt)
        await mqtt.flush()
        rig.aggregator.offers.clear()  # A named broker may hold the last run's.
        stack.push_async_callback(rig.daemon.stop)
        await rig.daemon.start()
        yield rig
