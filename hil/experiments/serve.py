"""Leave the simulated devices running in real time, for outside clients."""

import asyncio
import contextlib
import time
from dataclasses import dataclass, replace
from pathlib import Path

from edged.base import HOUR_S, InputError, step_of
from edged.base.tasks import stop_signal
from edged.market.aggregator import Aggregator
from edged.mqtt.connection import Connection, running
from hil.field import devices
from hil.field.brokers import LOOPBACK, Address, broker_at, client_of
from hil.field.conditions import conditions_for, make_conditions
from hil.field.devices import Field
from hil.field.home_assistant import house
from hil.field.home_assistant.process import HomeAssistant
from hil.field.modbus_server import serving
from hil.market.rehearsal import guide, rehearsal
from hil.rig.commissioning import commissioned, model_for
from hil.rig.daemon_process import DaemonProcess
from hil.rig.past import record_history
from hil.trial import STEP_S, Trial

_PATIENCE_S = 120
# Short steps, so that a request is over in minutes. The house lives in real time.
_QUICK = {"step_s": 30, "offer_steps": 24, "track_steps": 96, "plan_steps": 864}


@dataclass(frozen=True)
class Ports:
    modbus: int
    mqtt: int
    openadr: int | None = None
    home_assistant: int = 0


def _guide(trial: Trial, field: Field, broker: Address, port: int, history: Path) -> str:
    at, room, feeds = f"{LOOPBACK}:{port}", devices.topic(trial.site, "room"), devices.topic(trial.site, "")[:-1]
    ids = f"inverter #{devices.INVERTER_ID}, meter #{devices.METER_ID}"
    ids, address = (
        (ids, "") if field.gateway else (f"heat pump ({trial.pump}) #{devices.PUMP_ID}, {ids}", f" --address {at}")
    )
    address += f" --pump-meter-address '{at}#{devices.PUMP_METER_ID}'" * trial.has_pump_meter
    return f"""Modbus TCP on {at}: {ids}
MQTT on {broker[0]}:{broker[1]}: sensors and forecasts under {feeds}/
Ten days of this house's history: {history}

A configuration for it:
  edged init --heat-pump {trial.pump}{address} --rated-power-w {field.plant.rated_w:g} \\
    --pv-address '{at}#{devices.INVERTER_ID}' --meter sdm630 --meter-address '{at}#{devices.METER_ID}' \\
    --broker {broker[0]}:{broker[1]} --room-topic {room} --prices mqtt --topics {feeds}
"""


def _guide_to(home: HomeAssistant, broker: Address) -> str:
    return f"""Home Assistant's API on {home.url}, with a simulated house and ten days in its recorder.

A configuration for it:
  edged init --home-assistant {home.url} --token-file {home.token_file} --broker {broker[0]}:{broker[1]}
"""


async def _live_a_second(field: Field, mqtt: Connection) -> None:
    field.publish_sensors(mqtt)
    field.publish_forecasts(mqtt)
    await asyncio.sleep(1)
    field.advance(max(time.time() - field.time, 0.001))


async def _until_it_offers(aggregator: Aggregator, daemon: DaemonProcess, field: Field, mqtt: Connection) -> None:
    for _ in range(_PATIENCE_S):
        if any(any(offer.max_reduction_w) for offer in aggregator.offers.values()):
            return
        daemon.check()
        await _live_a_second(field, mqtt)
    raise InputError(f"edged has made no offer in {_PATIENCE_S} s; see {daemon.log}")


async def serve(
    trial: Trial, ports: Ports, folder: Path, home_assistant: Path | None = None, with_edged: bool = False
) -> None:
    """`with_edged`: the house begins in a night, whatever the hour here, so that it has heating to give up."""
    stop, conditions, history = stop_signal(), conditions_for(trial), folder / "history.csv"
    if with_edged:
        trial = replace(trial, config={"control": _QUICK})
        conditions = replace(make_conditions(trial), start=step_of(time.time(), STEP_S))
        model = model_for(trial, conditions.season, folder)
    else:
        record_history(trial, conditions.season, history)
    field, end = Field(trial, conditions, time.time()), time.monotonic() + trial.hours * HOUR_S
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(field.plant.close)
        broker = await stack.enter_async_context(broker_at(trial.broker, ports.mqtt))
        port = await stack.enter_async_context(serving(field.devices, ports.modbus))
        field.listen(mqtt := client_of(broker, "hil"))
        mqtt.on_connect.append(lambda: field.publish_forecasts(mqtt, now=True))
        watcher = Aggregator(mqtt, trial.site)
        await stack.enter_async_context(running(mqtt))
        guides, hour = [_guide(trial, field, broker, port, history)], None
        if home_assistant:
            house.announce(mqtt)
            house.publish_services(mqtt, field)
            field.publish_sensors(mqtt)
            past = house.past_of(history, time.time())
            home = HomeAssistant(home_assistant, folder / "home-assistant", broker, ports.home_assistant, past)
            guides = [_guide_to(await stack.enter_async_context(home), broker)]
            await asyncio.sleep(3)  # For it to discover the house.
        if with_edged:
            daemon = DaemonProcess(stack.enter_context(commissioned(trial, field.plant, broker, port, model, folder)))
            stack.push_async_callback(daemon.stop)
            await daemon.start()
            await _until_it_offers(watcher, daemon, field, mqtt)
            guides = [
                f"edged runs the site `{trial.site}` on the broker {broker[0]}:{broker[1]}, and has made an offer."
            ]
        if ports.openadr is not None:
            secret = folder / "openadr-secret"
            guides.append(guide(await stack.enter_async_context(rehearsal(secret).serving(ports.openadr)), secret))
        print(*guides, "Stop with Ctrl-C.", sep="\n", flush=True)
        while not stop.is_set() and time.monotonic() < end:
            if home_assistant and hour != (hour := field.time // HOUR_S):
                house.publish_services(mqtt, field)
            await _live_a_second(field, mqtt)
