"""The field devices around a plant: heat pump, inverter and meter on Modbus; sensors and forecasts on MQTT."""

import contextlib
from dataclasses import replace

import numpy as np
from pydantic_core import to_json

from edged.base import HOUR_S, InputError, energy_kwh, iso
from edged.control.pump import Command
from edged.mqtt.connection import Connection, Message
from hil.field import register_maps
from hil.field.conditions import Conditions
from hil.field.fitting import pump_for, sensed
from hil.field.gateways import GATEWAYS, payload_of
from hil.field.modbus_server import Registers
from hil.field.pump import Draw
from hil.field.tally import Tally
from hil.plants.choice import make_plant
from hil.plants.plant import Home
from hil.trial import STEP_S, Trial

PUMP_ID, INVERTER_ID, METER_ID, PUMP_METER_ID = 1, 2, 3, 4
_FORECASTS_EVERY_S = 2 * HOUR_S


def topic(site: str, name: str) -> str:
    return f"hil/{site}/{name}"


class Field:
    def __init__(self, trial: Trial, conditions: Conditions, time: float) -> None:
        if trial.pump not in (known := [*register_maps.PUMPS, *GATEWAYS]):
            raise InputError(f"there is no pump {trial.pump!r}; use one of: {', '.join(known)}")
        self._trial, self.conditions, self.time = trial, conditions, time
        self.plant = make_plant(trial, conditions.season, (conditions.outdoor_c, conditions.solar_w_m2))
        self.pump = pump_for(trial, self.plant, conditions.season)
        self.is_home = isinstance(self.plant, Home)
        self._map = register_maps.PUMPS.get(trial.pump, register_maps.NO_REGISTERS)
        self.gateway = GATEWAYS[trial.pump]() if trial.pump in GATEWAYS else None
        self._has_meter = trial.has_pump_meter
        self._rng = np.random.default_rng([trial.seed or 0, 2])
        self._heard_at, self._forecast_at = time, -np.inf
        settings = self._map.settings
        self.devices = {
            PUMP_ID: Registers(dict(settings), {}, frozenset(settings), self._map.write_functions, self._on_access),
            INVERTER_ID: Registers(),
            METER_ID: Registers(),
        }
        if self._has_meter:
            self.devices[PUMP_METER_ID] = Registers(on_access=self._follow)
        self._responded_at, self._counted_kwh, self.ignores_caps = time, 1234.0, False
        self.draw, self.forecasts_flow = Draw(), True
        self.is_off, self.meter_sign = False, 1
        self.stuck_w: float | None = None  # What the pump's meter says, whatever it draws.
        self._tally, self._published_backup_w = Tally(), 0.0
        self._sense()

    @property
    def command(self) -> Command:
        command = self.gateway.command if self.gateway else self._map.command(self.devices[PUMP_ID].holding)
        if self.is_off:
            return Command(cap_w=0, state="block")
        return replace(command, cap_w=None) if self.ignores_caps else command

    def reboot_pump(self, stored: register_maps.Words | None = None) -> None:
        self.devices[PUMP_ID].holding.update(stored or self._map.settings)
        self._respond()

    @property
    def spare_pv_w(self) -> float:
        row = self.conditions.row(self.time)
        return max(0.0, float(self.conditions.pv_w[row] - self.conditions.household_w[row]))

    def _noise(self, spread: float) -> float:
        return 0.0 if self._trial.seed is None else float(self._rng.normal(0, spread))

    def _sense(self) -> None:
        self.truth = self.plant.read()
        self.sensed = sensed(self._trial, self.truth, self._noise)
        if self.is_home:  # It has no sun sensor, so a controller has only the forecast to go by.
            forecast_w_m2 = self.conditions.forecast["solar_w_m2"][self.conditions.row(self.time)]
            self.sensed = replace(self.sensed, solar_w_m2=float(forecast_w_m2))
        pv_w = self.conditions.pv_w[self.conditions.row(self.time)]
        self.devices[INVERTER_ID].holding = register_maps.inverter(pv_w * (1 + self._noise(0.01)))
        self._respond()

    def _on_access(self, wrote: bool) -> None:
        self._heard_at = self.time
        self._follow(wrote)

    def _follow(self, wrote: bool) -> None:
        if wrote or self._responded_at != self.time:
            self._respond()

    def _respond(self) -> None:
        pump, row = self.devices[PUMP_ID], self.conditions.row(self.time)
        self.draw, self._responded_at = self.pump.draw(self.command, self.truth, self.time), self.time
        getattr(pump, self._map.readings_table).update(self._map.readings(self.sensed, self.draw, pump.holding))
        site_w = self.draw.power_w + self.conditions.household_w[row] - self.conditions.pv_w[row]
        self.devices[METER_ID].input = register_maps.meter(self.meter_sign * site_w)
        if self._has_meter:
            said_w = self.draw.power_w if self.stuck_w is None else self.stuck_w
            self.devices[PUMP_METER_ID].input = register_maps.meter(said_w, round(self._counted_kwh, 3))

    def hold(self, seconds: float, draw: Draw | None = None) -> None:
        """Let time pass, with the pump as it is set or at a given draw. The plant catches up in `advance`."""
        draw, lived_s = draw or self.draw, seconds * STEP_S / self.conditions.row_s
        self._tally.add(draw, self.spare_pv_w, self.pump.free_w(draw), seconds)
        self.pump.advance(self.command, self.truth, self.time, draw, lived_s)
        self.time, self._counted_kwh = self.time + seconds, self._counted_kwh + energy_kwh([draw.power_w], seconds)
        if self._map.lapses_after_s and self.time - self._heard_at > self._map.lapses_after_s:
            self.devices[PUMP_ID].holding.update(self._map.settings)

    def advance(self, seconds: float, draw: Draw | None = None) -> None:
        """Hold for that long, bring the plant up to date, and read the sensors anew."""
        self.hold(seconds, draw)
        self.pump.catch_up()
        self._sense()

    def close_step(self, start: float) -> dict[str, float]:
        """What the plant did in the step that began then, and has just ended."""
        row, conditions = self.conditions.row(start), self.conditions
        return self._tally.close(self._trial.step_s) | {
            "tank_c": np.nan if self.truth.tank_c is None else self.truth.tank_c,
            "room_end_c": self.truth.room_c,
            "price_per_kwh": float(conditions.price_per_kwh[row]),
            "outdoor_c": self.truth.outdoor_c,
            "pv_w": float(conditions.pv_w[row]),
            "is_peak": float(conditions.is_peak[row]),
        }

    def listen(self, mqtt: Connection) -> None:
        """For commands to a gateway."""

        def take(message: Message) -> None:
            assert self.gateway
            with contextlib.suppress(ValueError, LookupError):
                self.gateway.take(message.topic, message.payload, self.time)
            self._respond()

        for name in self.gateway.listens_to if self.gateway else ():
            mqtt.subscribe(name, take)

    def publish_sensors(self, mqtt: Connection, room_c: float | None = None) -> None:
        room = {"temperature": round(self.sensed.room_c if room_c is None else room_c, 3), "battery": 100}
        mqtt.publish(topic(self._trial.site, "room"), to_json(room))
        if self.is_home:
            mqtt.publish(topic(self._trial.site, "tank"), f"{self.sensed.tank_c:.1f}")
        else:
            mqtt.publish(topic(self._trial.site, "sun"), f"{self.sensed.solar_w_m2:.1f}")
        self.publish_powers(mqtt, always=self.is_home)

    def publish_powers(self, mqtt: Connection, always: bool = False) -> None:
        """A gateway reports all the time, and the heater's own meter each change."""
        if self.gateway:
            for name, value in self.gateway.messages(self.sensed, self.draw).items():
                mqtt.publish(name, payload_of(value), self.gateway.is_retained)
        if always or self.draw.backup_w != self._published_backup_w:
            self._published_backup_w = self.draw.backup_w
            mqtt.publish(topic(self._trial.site, "backup"), f"{self.draw.backup_w:.0f}")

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
            mqtt.publish(topic(self._trial.site, name), to_json(document), retain=True)
