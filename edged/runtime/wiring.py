"""A site's devices and feeds, built from its configuration."""

from functools import partial

from edged.base.clock import Clock
from edged.config import Config
from edged.devices.equipment import Equipment
from edged.feeds.forecasts import Forecasts
from edged.mqtt.connection import Connection
from edged.runtime.process.worker import Worker
from edged.runtime.storage.store import Store


def equipment_for(config: Config, mqtt: Connection, clock: Clock) -> Equipment:
    pump, points = config.settings().pump, (config.devices, config.readings, config.commands)
    return Equipment(*points, pump.steering, pump.rated_w, config.poll_gap_s, mqtt, clock.monotonic)


def forecasts_for(config: Config, store: Store, clock: Clock, mqtt: Connection, worker: Worker) -> Forecasts:
    feeds = (config.prices, config.weather, config.pv_forecast)
    return Forecasts(feeds, config.place, config.site.timezone, store, clock, mqtt, partial(worker.run, heavy=True))
