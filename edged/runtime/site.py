"""The parts of a running site, built from its configuration."""

from dataclasses import dataclass, field
from functools import partial

from edged.base.clock import Clock
from edged.config import Config
from edged.control.controller import Controller
from edged.control.mpc.situation import Situation
from edged.control.outlook.observations import Outlook, Snapshot
from edged.control.promises.ledger import Ledger
from edged.control.pump.actuation import Command
from edged.control.steering import Decision
from edged.devices.equipment import Equipment
from edged.feeds.forecasts import Forecasts
from edged.market.desk import Desk
from edged.mqtt.connection import Connection
from edged.runtime.process.worker import Worker
from edged.runtime.storage.store import Store
from edged.runtime.timing.timekeeping import Timekeeper

_WORKER_GRACE_S = 5  # A solver that minds its deadline answers before the worker is killed.


@dataclass
class Present:
    """The running step."""

    snapshot: Snapshot = field(default_factory=lambda: Snapshot(time=-1))
    outlook: Outlook | None = None
    decision: Decision = field(default_factory=lambda: Decision("own_control", None))
    command: Command = field(default_factory=Command)
    completed_at: float | None = None  # Monotonic: when a cycle last ran to its end.
    cycles: int = 0
    cycle_s: float = 0.0
    late_cycles: int = 0
    skipped_cycles: int = 0
    planning_fault: str | None = None
    page_fault: str | None = None
    learning_note: str = "the building is being recorded"


def equipment_for(config: Config, mqtt: Connection, clock: Clock) -> Equipment:
    pump = config.settings().pump
    return Equipment(
        config.devices,
        config.readings,
        config.commands,
        pump.steering,
        pump.rated_w,
        config.poll_s,
        mqtt,
        clock.monotonic,
    )


def forecasts_for(config: Config, store: Store, clock: Clock, mqtt: Connection, worker: Worker) -> Forecasts:
    feeds = (config.prices, config.weather, config.pv_forecast)
    return Forecasts(feeds, config.place, config.site.timezone, store, clock, mqtt, partial(worker.run, heavy=True))


class Site:
    def __init__(self, config: Config, clock: Clock, store: Store) -> None:
        self.config, self.clock, self.store, self.settings = config, clock, store, config.settings()
        self.mqtt = Connection(config.mqtt, f"edged-{config.site.id}")
        self.market = Connection(config.aggregator, f"edged-{config.site.id}") if config.aggregator else self.mqtt
        self.worker = Worker(config.control.solver_deadline_s + _WORKER_GRACE_S)
        self.equipment = equipment_for(config, self.mqtt, clock)
        self.forecasts = forecasts_for(config, store, clock, self.mqtt, self.worker)
        self.ledger = Ledger()
        self.controller = Controller(self.settings, self.ledger)
        self.desk = Desk(config.site.id, self.ledger, store, self.market, clock, config.site.tolerance_w)
        self.timekeeper = Timekeeper(clock)
        self.present = Present()

    @property
    def step_s(self) -> int:
        return self.config.control.step_s

    @property
    def step_start(self) -> int:
        return int(self.clock.now() // self.step_s) * self.step_s

    def situation(self) -> Situation | None:
        return self.controller.situation(self.present.snapshot, self.present.outlook, self.clock.now())
