"""A site's devices and feeds, built from its configuration, and the edges through which it reaches them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from edged.base.clock import Clock
from edged.config import Config
from edged.devices.config import Device
from edged.devices.equipment import Equipment
from edged.devices.modbus.link import Link
from edged.devices.own_offset import OwnOffset
from edged.feeds.forecasts import Forecasts
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection
from edged.runtime.process.worker import Worker
from edged.runtime.storage.store import Store


@dataclass(frozen=True)
class Edges:
    """A simulation in one process brings its own."""

    connection: Callable[[Broker, str], Connection] = Connection
    link: Callable[[Device], Link] = Link
    worker: Callable[[float], Worker] = Worker


def equipment_for(config: Config, mqtt: Connection, clock: Clock, edges: Edges = Edges()) -> Equipment:
    pump, devices, commands = config.settings().pump, config.devices, config.commands
    own_offset = OwnOffset(config.heat_pump.told_offset_k(commands), config.site.state_dir)
    return Equipment(
        devices, config.readings, commands, pump.steering, pump.rated_w, config.poll_gap_s, mqtt, clock.monotonic,
        edges.link, own_offset, may_write=not config.control.watch_only, now=clock.now,
    )  # fmt: skip


def forecasts_for(config: Config, store: Store, clock: Clock, mqtt: Connection, worker: Worker) -> Forecasts:
    feeds = (config.prices, config.weather, config.pv_forecast)
    place = (config.site.latitude or 0.0, config.site.longitude or 0.0)
    return Forecasts(feeds, place, config.site.timezone, store, clock, mqtt, partial(worker.run, heavy=True))
