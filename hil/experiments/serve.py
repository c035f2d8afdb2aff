"""Leave the simulated devices running in real time, for outside clients."""

import asyncio
import contextlib
import time
from pathlib import Path

from edged.base.tasks import stop_signal
from edged.mqtt.connection import running
from hil.field import devices
from hil.field.brokers import LOOPBACK, broker_at, client_of
from hil.field.conditions import conditions_for
from hil.field.devices import Field
from hil.field.modbus_server import serving
from hil.market.rehearsal import guide, rehearsal
from hil.rig.past import record_history
from hil.trial import Trial


def _guide(trial: Trial, field: Field, broker: tuple[str, int], port: int, history: Path) -> str:
    at, room, feeds = f"{LOOPBACK}:{port}", devices.topic(trial.site, "room"), devices.topic(trial.site, "")[:-1]
    ids = f"heat pump ({trial.pump}) #{devices.PUMP_ID}, inverter #{devices.INVERTER_ID}, meter #{devices.METER_ID}"
    return f"""Modbus TCP on {at}: {ids}
MQTT on {broker[0]}:{broker[1]}: sensors and forecasts under {feeds}/
Ten days of this house's history: {history}

A configuration for it:
  edged init --heat-pump {trial.pump} --address {at} --rated-power-w {field.plant.rated_w:g} \\
    --pv-address '{at}#{devices.INVERTER_ID}' --meter sdm630 --meter-address '{at}#{devices.METER_ID}' \\
    --broker {broker[0]}:{broker[1]} --room-topic {room} --prices mqtt --topics {feeds}
"""


async def serve(trial: Trial, modbus_port: int, mqtt_port: int, history: Path, openadr_port: int | None = None) -> None:
    stop, conditions = stop_signal(), conditions_for(trial)
    record_history(trial, conditions.season, history)
    field, end = Field(trial, conditions, time.time()), time.monotonic() + trial.hours * 3600
    with contextlib.closing(field.plant):
        async with broker_at(trial.broker, mqtt_port) as broker, serving(field.devices, modbus_port) as port:
            mqtt = client_of(broker, "hil")
            mqtt.on_connect.append(lambda: field.publish_forecasts(mqtt, now=True))
            async with running(mqtt), contextlib.AsyncExitStack() as stack:
                guides = [_guide(trial, field, broker, port, history)]
                if openadr_port is not None:
                    secret = history.with_name("openadr-secret")
                    guides.append(
                        guide(await stack.enter_async_context(rehearsal(secret).serving(openadr_port)), secret)
                    )
                print(*guides, "Stop with Ctrl-C.", sep="\n", flush=True)
                while not stop.is_set() and time.monotonic() < end:
                    field.publish_sensors(mqtt)
                    field.publish_forecasts(mqtt)
                    await asyncio.sleep(1)
                    field.advance(max(time.time() - field.time, 0.001))
