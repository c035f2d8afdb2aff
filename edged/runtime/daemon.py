"""Start a site, keep it running, and hand the heat pump back when it stops."""

import asyncio
import os
from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import partial

import structlog

from edged.base import iso
from edged.base.clock import SteppedClock, SystemClock
from edged.base.tasks import cancel_all, until_one_ends
from edged.config import Config
from edged.control.promises import Ledger
from edged.control.pump import Command
from edged.devices.config import Dimming
from edged.devices.mqtt.points import MqttSensor, command_payload
from edged.devices.setting import Setting
from edged.home_assistant.link import Home
from edged.market.config import OpenAdr
from edged.market.desk import Desk
from edged.market.messages import topic
from edged.mqtt.connection import Connection, Message
from edged.runtime.control import Control
from edged.runtime.cycle import Cycle
from edged.runtime.dimming import Dimmer
from edged.runtime.followed import Followed
from edged.runtime.health import Health
from edged.runtime.owner import Owner
from edged.runtime.planning import Planning
from edged.runtime.process.logs import notify
from edged.runtime.recorder import Recorder
from edged.runtime.release import left_limited
from edged.runtime.storage.memory import Memory
from edged.runtime.storage.past_use import past_use
from edged.runtime.storage.store import Store
from edged.runtime.timing.lockstep import Lockstep
from edged.runtime.timing.schedule import keep_time
from edged.runtime.timing.timekeeping import Pulse, Timekeeper
from edged.runtime.views.facts import Facts
from edged.runtime.views.home_assistant import Discovery
from edged.runtime.views.month import Month
from edged.runtime.wiring import Edges, equipment_for, forecasts_for

log = structlog.get_logger()

_WORKER_GRACE_S = 5  # A solver that minds its deadline answers before the worker is killed.


class Daemon:
    """It builds the parts, and gives each the others that it uses."""

    def __init__(self, config: Config, store: Store, edges: Edges = Edges()) -> None:
        site, stepped, ledger = config.site, SteppedClock(), Ledger()
        clock = stepped if config.lockstep else SystemClock()
        named = {"broker": config.mqtt, "aggregator_broker": config.aggregator}
        brokers = {name: edges.connection(broker, f"edged-{site.id}") for name, broker in named.items() if broker}
        self._config, self._brokers, self.store = config, list(brokers.values()), store
        mqtt, market, timekeeper = self._brokers[0], self._brokers[-1], Timekeeper(clock)
        self._worker = edges.worker(config.control.solver_deadline_s + _WORKER_GRACE_S)
        home = Home(config.home_assistant)
        self._back_ends: list[Connection | Home] = [
            *self._brokers,
            *[home] * bool(config.home_assistant and config.home_assistant.url),
        ]
        for point in config.commands["battery_w"].points if "battery_w" in config.commands else ():
            if point.topic and not config.control.watch_only:  # The broker releases it if edged dies.
                self._back_ends.append(heir := edges.connection(config.mqtt, f"edged-{site.id}-battery"))
                heir.will = Message(point.topic, command_payload("battery_w", point, Command()).encode(), point.retain)
        self.equipment = equipment = equipment_for(config, mqtt, clock, home, edges)
        forecasts = forecasts_for(config, store, clock, mqtt, home, self._worker)
        self.control = control = Control(config.settings(), ledger, clock, self._worker)
        self.desk = desk = Desk(site.id, ledger, store, market, clock, site.tolerance_w)
        self.memory = memory = Memory(config, store, control, desk, timekeeper, equipment.budgets)
        self.health = health = Health(control, equipment, forecasts, timekeeper, store.db, brokers)
        if config.home_assistant:
            health.only_for_show = (f"{config.home_assistant.discovery_prefix}/", topic(site.id, "home/"))
            health.home = home if config.home_assistant.url else None
        self._follow_the_thermostats()
        recorder = Recorder(control, equipment, desk, store, timekeeper, config.poll_gap_s, site.tolerance_w)
        if power := equipment.sensors.get("heat_pump_w"):
            power.on_reading = recorder.on_message
        self._pulse = pulse = Pulse(clock, control.step_s)
        self.cycle = Cycle(control, equipment, forecasts, desk, recorder, memory, health, timekeeper, pulse)
        if config.dimming:
            self._dim_by_relay(config.dimming, mqtt)
        self._planning = planning = Planning(config, store, self.cycle, self._worker.tidy)
        self.keep_time: Callable[[], Coroutine[None, None, None]] = partial(keep_time, config, self.cycle, planning)
        self._between_reactions_s = min(1, control.step_s / 10)
        self._lockstep = Lockstep(site.id, stepped, self._brokers, self.cycle, planning) if config.lockstep else None
        if self._lockstep:
            self.keep_time, self._between_reactions_s = self._lockstep.run, 0
        self.owner, month = Owner(control, site.temperature_unit), Month(control, store, config.currency)
        self.facts = Facts(site.id, control, equipment, health, desk, pulse, store, month, self.owner)
        self._jobs: list[Callable[[], Coroutine[None, None, None]]] = []
        if config.home_assistant and config.home_assistant.comfort_from:
            followed = Followed(config.home_assistant, home, control)
            health.also += (followed.problems,)
            self._lockstep.others.append(followed.refresh) if self._lockstep else self._jobs.append(followed.run)
        if config.openadr:
            self._follow_openadr(config.openadr)
        self._discovery = Discovery(config, mqtt, self.facts) if config.home_assistant and config.mqtt.enabled else None
        if self._discovery:
            self.cycle.after_publishing = self._discovery.publish
        self._changed = asyncio.Event()
        desk.on_change = control.on_change = self._on_change
        desk.past_use = partial(past_use, store, config.site.timezone)
        desk.true_time = timekeeper.best_guess
        desk.on_query, desk.on_limit = self._planning.query, memory.take_limit

    def _follow_the_thermostats(self) -> None:
        """Otherwise edged would steer the room back to what it was."""

        def turned(wish: str, setpoint_c: float) -> None:
            log.info("thermostat_turned", setpoint_c=setpoint_c)
            comfort = self.control.settings.comfort
            low_c, high_c = comfort.wishable_c(cools=wish == "cool_setpoint_c")
            if low_c <= setpoint_c <= high_c:
                self.control.ask(replace(self.control.wishes, **{wish: round(setpoint_c, 1)}))  # type: ignore[arg-type]

        def zone_turned(at: int, setpoint_c: float) -> None:
            zone, wishes = self.control.settings.zones[at], self.control.wishes
            usual_c = zone.comfort.setpoint_c + wishes.setpoint_c - self.control.settings.comfort.setpoint_c
            zones_k = dict(wishes.zones_k) | {zone.name: round(setpoint_c - usual_c, 1)}
            self.control.ask(replace(wishes, zones_k=tuple(zones_k.items())))

        thermostat = self.equipment.thermostat
        dials = [
            (thermostat.heat, partial(turned, "setpoint_c")),
            (thermostat.cool, partial(turned, "cool_setpoint_c")),
        ]
        dials += [(zone.thermostat.heat, partial(zone_turned, at)) for at, zone in enumerate(self.equipment.zones)]
        for dial, follow in dials:
            if isinstance(dial, Setting):
                dial.on_turned = follow

    def _dim_by_relay(self, dimming: Dimming, mqtt: Connection) -> None:
        config, on_topic = self._config, self.equipment.sensors.get("dimming")
        dimmer = Dimmer(
            dimming.limit_for(config.heat_pump), dimming.failsafe_s, config.poll_gap_s, self.control, self.equipment,
            self.store, mqtt.connected.is_set if isinstance(on_topic, MqttSensor) else lambda: True,
        )  # fmt: skip
        self.cycle.after_reading = dimmer.look
        self.health.also += (dimmer.problems,)
        if on_topic:
            on_topic.on_reading = lambda: dimmer.look() if self._pulse.cycles else None

    def _follow_openadr(self, section: OpenAdr) -> None:
        from edged.market.openadr.server import server_for
        from edged.runtime.openadr.ven import Ven

        server = server_for(section, self._config.site.id, self.cycle.control.clock, self._config.currency)
        ven = Ven(section, server, self.cycle, self._planning, self.store)
        self.cycle.after_cycle, self.facts.sections["openadr"] = ven.on_step, ven.facts
        self.health.also += (ven.problems,)
        self._jobs.append(ven.run)
        if self._lockstep:
            self._lockstep.others.append(ven.catch_up)

    def _on_change(self) -> None:
        """The command is corrected at once; the plan follows."""
        self._changed.set()
        if not self.control.controller.promise.is_exact and self._pulse.cycles:
            self._planning.replan()

    async def _react(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            if self._pulse.cycles:
                self.memory.save(at_once=True)
            await self.cycle.steer()
            await asyncio.sleep(self._between_reactions_s)

    def reconfigure(self, config: Config) -> None:
        """For comfort and hot water alone."""
        self.memory.reconfigure(config)
        self.equipment.band_c = config.comfort.low_c, config.comfort.high_c
        if self._discovery:
            self._discovery.announce()
        self._on_change()

    async def run(self, stop: asyncio.Event, restarts: Callable[[], bool] = lambda: False) -> None:
        config, step_s = self._config, self.control.step_s
        connections = [asyncio.create_task(back_end.run()) for back_end in self._back_ends]
        jobs = self.keep_time(), self._planning.run(), self._react(), stop.wait(), *(job() for job in self._jobs)
        work = [asyncio.create_task(job) for job in jobs]
        log.info("started", site=config.site.id, mode=config.control.mode)
        notify("READY=1")
        if "WATCHDOG_USEC" in os.environ and step_s > 300:  # The unit's interval is for the usual step.
            notify(f"WATCHDOG_USEC={round(2.2e6 * step_s)}")
        try:
            await until_one_ends(work + connections)
        finally:
            notify("STATUS=taking new settings" if stop.is_set() and restarts() else "STOPPING=1")
            await cancel_all(work)
            await self._stop()
            await cancel_all(connections)

    async def _stop(self) -> None:
        limited = None if self._config.control.watch_only else self.memory.limit_in_force()
        is_set = await self.equipment.apply(command := limited[1] if limited else Command(), urgent=True)
        if limited:
            log.warning("stopped_under_a_limit", until=iso(limited[0].until), detail=left_limited(*limited))
        self.desk.close()
        if self._discovery:
            self._discovery.publish()
        await asyncio.gather(*(broker.flush() for broker in self._brokers), self._worker.close())
        if self._pulse.cycles:
            self.memory.save(at_once=True, stopping=True)
        self.equipment.close()
        log.info("stopped", heat_pump_released=is_set and command == Command())
