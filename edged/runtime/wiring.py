"""A site's devices and feeds, built from its configuration, and the edges through which it reaches them."""

from collections.abc import Callable, Container
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from edged.base.clock import Clock
from edged.config import Config
from edged.devices.bacnet.link import Bacnet
from edged.devices.config import Device, HeatPump
from edged.devices.equipment import Equipment
from edged.devices.modbus.link import Link
from edged.devices.own_offset import OwnOffset
from edged.devices.points import Lever
from edged.feeds.forecasts import Forecasts
from edged.home_assistant.link import Home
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


def own_value(heat_pump: HeatPump, commands: Container[Lever], folder: Path, may_be_moved: bool = False) -> OwnOffset:
    """The record of the owner's set point, or else of their offset."""
    if "setpoint_c" in commands:
        return OwnOffset(None, folder, name="setpoint.json")
    return OwnOffset(heat_pump.told_offset_k(commands), folder, may_be_moved)


def equipment_for(
    config: Config,
    mqtt: Connection,
    clock: Clock,
    home: Home | None = None,
    edges: Edges = Edges(),
    may_write: bool = True,
) -> Equipment:
    pump, commands = config.settings().pump, config.all_commands
    own = own_value(config.heat_pump, commands, config.site.state_dir)
    equipment = Equipment(
        config.devices, config.all_readings, commands, config.steered.steering, pump.rated_w,
        config.poll_gap_s, mqtt, clock.monotonic, edges.link,
        own, may_write and not config.control.watch_only, clock.now, home,
        config.steered.blocks(config.control.step_s), config.steered, config.battery,
        Bacnet(clock.monotonic, config.bacnet),
    )  # fmt: skip
    equipment.band_c = config.comfort.low_c, config.comfort.high_c
    equipment.backup_w, equipment.cools_by_floor = pump.backup_w, config.cools_by_floor
    return equipment


def forecasts_for(
    config: Config, store: Store, clock: Clock, mqtt: Connection, home: Home, worker: Worker
) -> Forecasts:
    feeds = (config.prices.paid_in(config.site.currency), config.weather, config.pv_forecast)
    place = (config.site.latitude or 0.0, config.site.longitude or 0.0)
    offload = partial(worker.run, heavy=True)
    return Forecasts(feeds, place, config.site.timezone, store, clock, mqtt, offload, home, config.site.holidays)
