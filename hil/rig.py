"""The real daemon as a separate process, joined to the simulated field by Modbus TCP and MQTT alone."""

import asyncio
import contextlib
import json
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import tomli_w

from edged.errors import InputError
from edged.market.aggregator import Aggregator
from edged.market.messages import topic
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, Message, running
from hil import commissioning
from hil.brokers import broker_at
from hil.buyer import Buyer
from hil.conditions import Conditions
from hil.field import Field
from hil.modbus_server import serving
from hil.outcome import Outcome
from hil.pump import Draw
from hil.trial import Trial

_PATIENCE_S = 300
_PARTS_OF_A_STEP = 8  # In real time.


def record_step(field: Field, outcome: Outcome, start: float, draws: list[tuple[float, float]]) -> None:
    """`draws` are the heat pump's power and the spare PV in equal parts of the step."""
    row, conditions = field.conditions.row(start), field.conditions
    power_w = sum(power for power, _ in draws) / len(draws)
    res_w = sum(map(min, draws)) / len(draws)
    outcome.steps[start] = {
        "heat_pump_w": power_w,
        "grid_w": power_w - res_w,
        "res_w": res_w,
        "room_end_c": field.truth.room_c,
        "price_per_kwh": float(conditions.price_per_kwh[row]),
        "outdoor_c": field.truth.outdoor_c,
        "pv_w": float(conditions.pv_w[row]),
    }


def advance(field: Field, outcome: Outcome, draw: Draw | None = None) -> None:
    start, draws = field.time, [((draw or field.draw).power_w, field.spare_pv_w)]
    field.advance(outcome.trial.step_s, draw)
    record_step(field, outcome, start, draws)


class DaemonProcess:
    def __init__(self, config: Path) -> None:
        self.config, self.log = config, config.with_name("daemon.log")
        self.log.write_text("")
        self.process: asyncio.subprocess.Process | None = None

    async def command(self, name: str) -> asyncio.subprocess.Process:
        with self.log.open("ab") as log:
            arguments = (sys.executable, "-m", "edged", name, "--config", str(self.config))
            return await asyncio.create_subprocess_exec(*arguments, stdout=log, stderr=log)

    async def start(self) -> None:
        self.process = await self.command("run")

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.returncode is None

    def check(self) -> None:
        if not self.is_running:
            raise InputError(f"the daemon stopped. {self.log} ends with:\n{self.log.read_text()[-2000:]}")

    async def stop(self, kill: bool = False) -> None:
        if self.process and self.is_running:
            (self.process.kill if kill else self.process.terminate)()
            try:
                await asyncio.wait_for(self.process.wait(), 30)
            except TimeoutError:
                await self.stop(kill=True)


class Rig:
    def __init__(self, trial: Trial, field: Field, mqtt: Connection, daemon: DaemonProcess) -> None:
        self.trial, self.field, self.mqtt, self.daemon = trial, field, mqtt, daemon
        self.outcome = Outcome(trial)
        self.aggregator = Aggregator(mqtt, trial.site)
        self.buyer = Buyer(trial, field.conditions, self.aggregator, field.time + trial.steps * trial.step_s)
        self.clock_error_s = 0.0  # How wrong the daemon's wall clock is.
        self.publish_inputs: Callable[[], None] = self._publish_inputs
        self._ticks, self._caught_up = 0, asyncio.Event()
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
            if attempt:  # A daemon that has just started took the retained ones before it knew the time.
                self.field.publish_forecasts(self.mqtt, now=True)
            self.send_tick()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._caught_up.wait(), 0.5)
                return
            self.daemon.check()
        raise InputError(f"the daemon did not answer for {_PATIENCE_S} s; see {self.daemon.log}")

    async def step(self, trading: bool = True) -> None:
        if self.trial.real_time_step_s:
            await self._step_in_real_time()
            return
        await self.tick(with_inputs=True)
        if trading and await self.buyer.act(self.field.time):
            await self.tick()
        await self.tick()  # The daemon reads what the pump makes of its command.
        advance(self.field, self.outcome)

    async def _step_in_real_time(self) -> None:
        field, start, part_s, draws = self.field, self.field.time, self.trial.step_s / _PARTS_OF_A_STEP, []
        for part in range(1, _PARTS_OF_A_STEP + 1):
            self.publish_inputs()
            await asyncio.sleep(start + (part - 0.5) * part_s - time.time())
            draws.append((field.draw.power_w, field.spare_pv_w))
            self.daemon.check()
            await self.buyer.act(time.time())
            await asyncio.sleep(start + part * part_s - time.time())
            field.advance(part_s)
        field.time = start + self.trial.step_s
        record_step(field, self.outcome, start, draws)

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
        now = time.time() // trial.step_s * trial.step_s if trial.real_time_step_s else conditions.start
        field = Field(trial, conditions, now)
        stack.callback(field.plant.close)
        broker = await stack.enter_async_context(broker_at(trial.broker))
        port = await stack.enter_async_context(serving(field.devices, on_reply=on_reply))
        config = commissioning.site_config(trial, field.plant.rated_w, broker, port, model)
        config["site"].setdefault("state_dir", stack.enter_context(tempfile.TemporaryDirectory(prefix="edged-state-")))
        (folder / "site.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
        mqtt = Connection(Broker(host=broker[0], port=broker[1], allow_plain_text=True), f"hil-{trial.site}")
        rig = Rig(trial, field, mqtt, DaemonProcess(folder / "site.toml"))
        await stack.enter_async_context(running(mqtt))
        field.publish_forecasts(mqtt)
        await mqtt.flush()
        rig.aggregator.offers.clear()  # A named broker may hold the last run's.
        stack.push_async_callback(rig.daemon.stop)
        await rig.daemon.start()
        yield rig


_PAPERS_PLANTS = ("builtin", "energym:SimpleHouseRad-v0")  # The paper's model is of this building.
