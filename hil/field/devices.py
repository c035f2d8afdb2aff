"""The field devices around a plant: heat pump, inverter and meter on Modbus; sensors and forecasts on MQTT."""

import contextlib
from dataclasses import replace

import numpy as np
from pydantic_core import to_json

from edged.base import HOUR_S, energy_kwh, iso
from edged.control.pump import Command
from edged.mqtt.connection import Connection, Message
from hil.field import battery, register_maps
from hil.field.conditions import Conditions
from hil.field.gateways import GATEWAYS, payload_of
from hil.field.modbus_server import Registers
from hil.field.premises import Premises
from hil.field.pump import Draw
from hil.trial import STEP_S, Trial

PUMP_ID, INVERTER_ID, METER_ID, PUMP_METER_ID, BATTERY_ID = 1, 2, 3, 4, 5
_FORECASTS_EVERY_S = 2 * HOUR_S


def topic(site: str, name: str) -> str:
    return f"hil/{site}/{name}"


class Field(Premises):
    def __init__(self, trial: Trial, conditions: Conditions, time: float) -> None:
        super().__init__(trial, conditions, time)
        self._map = register_maps.PUMPS.get(trial.pump, register_maps.NO_REGISTERS)
        self.gateway = GATEWAYS[trial.pump]() if trial.pump in GATEWAYS else None
        self._has_meter = trial.has_pump_meter
        self._heard_at, self._forecast_at = time, -np.inf
        settings = self._map.settings
        self.devices = {
            PUMP_ID: Registers(dict(settings), {}, frozenset(settings), self._map.write_functions, self._on_access),
            INVERTER_ID: Registers(),
            METER_ID: Registers(),
        }
        if self._has_meter:
            self.devices[PUMP_METER_ID] = Registers(on_access=self._follow)
        if self.battery:
            self.devices[BATTERY_ID] = Registers(self.battery.words, {}, battery.WRITABLE, on_access=self._on_battery)
        self._responded_at, self._counted_kwh, self.ignores_caps = time, 1234.0, False
        self.forecasts_flow = True
        self.is_off, self.meter_sign = False, 1
        self.stuck_w: float | None = None  # What the pump's meter says, whatever it draws.
        self._published_backup_w = 0.0
        self._show()

    @property
    def command(self) -> Command:
        command = self.gateway.command if self.gateway else self._map.command(self.devices[PUMP_ID].holding)
        if self.is_off:
            return Command(cap_w=0, state="block")
        return replace(command, cap_w=None) if self.ignores_caps else command

    def reboot_pump(self, stored: register_maps.Words | None = None) -> None:
        self.devices[PUMP_ID].holding.update(stored or self._map.settings)
        self.respond()

    def _show(self) -> None:
        pv_w = self.conditions.pv_w[self.conditions.row(self.time)]
        self.devices[INVERTER_ID].holding = register_maps.inverter(pv_w * (1 + self._noise(0.01)))
        self.respond()

    def _on_access(self, wrote: bool) -> None:
        self._heard_at = self.time
        self._follow(wrote)

    def _on_battery(self, wrote: bool) -> None:
        if wrote and self.battery:
            self.battery.written(self.time)
        self._follow(wrote)

    def _follow(self, wrote: bool) -> None:
        if wrote or self._responded_at != self.time:
            self.respond()

    def respond(self) -> None:
        pump = self.devices[PUMP_ID]
        self.draw, self._responded_at = self.pump.draw(self.command, self.truth, self.time), self.time
        getattr(pump, self._map.readings_table).update(self._map.readings(self.sensed, self.draw, pump.holding))
        self.devices[METER_ID].input = register_maps.meter(self.meter_sign * self.site_w(self.draw))
        if self._has_meter:
            said_w = self.draw.power_w if self.stuck_w is None else self.stuck_w
            self.devices[PUMP_METER_ID].input = register_maps.meter(said_w, round(self._counted_kwh, 3))

    def hold(self, seconds: float, draw: Draw | None = None) -> None:
        """Let time pass, with the pump as it is set or at a given draw. The plant catches up in `advance`."""
        draw = draw or self.draw
        self._live(self.command, draw, seconds)
        self._counted_kwh += energy_kwh([draw.power_w], seconds)
        if self._map.lapses_after_s and self.time - self._heard_at > self._map.lapses_after_s:
            self.devices[PUMP_ID].holding.update(self._map.settings)

    def advance(self, seconds: float, draw: Draw | None = None) -> None:
        """Hold for that long, bring the plant up to date, and read the sensors anew."""
        self.hold(seconds, draw)
        self.pump.catch_up()
        self._read_sensors()
        self._show()

    def listen(self, mqtt: Connection) -> None:
        """For commands to a gateway."""

        def take(message: Message) -> None:
            assert self.gateway
            with contextlib.suppress(ValueError, LookupError):
                self.gateway.take(message.topic, message.payload, self.time)
            self.respond()

        for name in self.gateway.listens_to if self.gateway else ():
            mqtt.subscribe(name, take)

    def publish_sensors(self, mqtt: Connection, room_c: float | None = None) -> None:
        room = {"temperature": round(self.sensed.room_c if room_c is None else room_c, 3), "battery": 100}
        mqtt.publish(topic(self.trial.site, "room"), to_json(room))
        if self.trial.cools:
            mqtt.publish(topic(self.trial.site, "mode"), "cool")
        if self.is_home:
            mqtt.publish(topic(self.trial.site, "tank"), f"{self.sensed.tank_c:.1f}")
        else:
            mqtt.publish(topic(self.trial.site, "sun"), f"{self.sensed.solar_w_m2:.1f}")
        self.publish_powers(mqtt, always=self.is_home)

    def publish_powers(self, mqtt: Connection, always: bool = False) -> None:
        """A gateway reports all the time, and the heater's own meter each change."""
        if self.gateway:
            for name, value in self.gateway.messages(self.sensed, self.draw).items():
                mqtt.publish(name, payload_of(value), self.gateway.is_retained)
        if always or self.draw.backup_w != self._published_backup_w:
            self._published_backup_w = self.draw.backup_w
            mqtt.publish(topic(self.trial.site, "backup"), f"{self.draw.backup_w:.0f}")

    def publish_forecasts(self, mqtt: Connection, now: bool = False) -> None:
        conditions, row = self.conditions, self.conditions.row(self.time)
        lived = conditions.season + row * STEP_S
        if not self.forecasts_flow or (not now and lived // _FORECASTS_EVERY_S == self._forecast_at):
            return
        self._forecast_at = lived // _FORECASTS_EVERY_S
        ahead = conditions.published(row)
        for name, columns in {
            "prices": {"price_per_kwh": ahead["price_per_kwh"]},
            "weather": {name: ahead[name] for name in ("outdoor_c", "solar_w_m2")},
            "pv": {"pv_w": ahead["pv_w"]},
        }.items():
            document = {"start": iso(conditions.start + row * conditions.row_s), "step_s": conditions.row_s}
            document |= {column: values.round(5).tolist() for column, values in columns.items()}
            mqtt.publish(topic(self.trial.site, name), to_json(document), retain=True)
