"""A site's configuration file. docs/configuration.md explains each key."""

import re
import zlib
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationInfo, model_validator

from edged.base import HolidayPlace, Host, Section, TimeZone, conversion, faults_in
from edged.control.building import ModelDocument, ThermalModel, model_from_json
from edged.control.outlook import Comfort, Uncertainty, Zone
from edged.control.pump import HotWater
from edged.control.settings import Options, Settings
from edged.devices.bacnet.link import BacnetSection
from edged.devices.config import Device, Dimming, HeatPump, HomeBattery, Steered, ZonePoints
from edged.devices.points import CommandPoint, Commands, Lever, Reading, Signal
from edged.devices.sensing import POWER_OF, modbus_sources
from edged.feeds.config import Prices, PvForecast, Weather
from edged.files import MIB, ConfigPath, beside_the_file, plain_json, read_text, read_toml
from edged.home_assistant.config import HomeAssistant
from edged.market.config import OpenAdr
from edged.market.messages import SITE_PATTERN
from edged.mqtt.broker import Broker


def _site_id(name: Any) -> Any:
    if not (isinstance(name, str) and re.fullmatch(SITE_PATTERN, name)):
        raise ValueError("it is part of every topic; use up to 64 letters, digits, _ and -")
    return name


class Site(Section):
    id: Annotated[str, BeforeValidator(_site_id)]
    timezone: TimeZone = "UTC"
    holidays: HolidayPlace | None = None
    temperature_unit: Annotated[Literal["°C", "°F"], BeforeValidator(lambda unit: f"°{str(unit).upper()[-1:]}")] = "°C"
    latitude: float | None = Field(default=None, ge=-90, le=90)
    longitude: float | None = Field(default=None, ge=-180, le=180)
    currency: str | None = Field(default=None, pattern=r"^[^\s\d<>&]{1,8}$")
    state_dir: ConfigPath = Field(default=Path("state"), validate_default=True)
    history_days: int = Field(default=400, ge=14, le=3660)
    poll_s: float = Field(default=15, ge=0.05, le=300)
    tolerance_w: float = Field(default=25, ge=0)


def _model_file(name: Any, info: ValidationInfo) -> Any:
    if not isinstance(name, str):
        raise ValueError("give the path of a file that `edged identify` wrote")
    path = beside_the_file(Path(name), info)
    text = read_text(path, MIB)
    with faults_in(path):
        return model_from_json(plain_json(text))


class Model(Section, arbitrary_types_allowed=True):
    file: Annotated[ThermalModel | None, BeforeValidator(_model_file)] = None
    given: ModelDocument | None = None
    learn: bool = True
    probe: bool = True
    refit_days: float = Field(default=7, ge=0.5)

    @model_validator(mode="after")
    def _one(self) -> "Model":
        if self.file and self.given:
            raise ValueError("there is both a file and a given model; remove one")
        return self

    @property
    def configured(self) -> ThermalModel | None:
        return self.given.model() if self.given else self.file


class ZoneSection(Comfort, ZonePoints):
    room_c: Reading

    def comfort_in(self, house: Comfort) -> Comfort:
        """A key that it leaves out is the house's. A band that it leaves out moves with its set point."""
        own = {key: getattr(self, key) for key in self.model_fields_set & Comfort.model_fields.keys()}
        keys = {key: getattr(house, key) for key in house.model_fields_set}
        if moved_k := own.get("setpoint_c", house.setpoint_c) - house.setpoint_c:
            keys |= {
                "low_c": max(house.low_c + moved_k, house.safety_floor_c),
                "high_c": house.high_c + max(moved_k, 0),
            }
        keys["safety_floor_c"] = min(house.safety_floor_c, (keys | own).get("low_c", house.low_c))
        return Comfort(**keys | own)

    @model_validator(mode="after")
    def _in_order(self) -> "ZoneSection":
        """Its band is checked once the house's is known."""
        return self

    _above_the_floor = _in_order


_ZoneName = Annotated[str, Field(min_length=1, max_length=40)]


class Web(Section):
    enabled: bool = True
    host: Host = "127.0.0.1"
    port: int = Field(default=8750, ge=1, le=65535)
    names: tuple[Annotated[Host, AfterValidator(str.lower)], ...] = Field(default=(), max_length=16)


class Simulation(Section):
    """For the harness. Without this section nothing from outside can set the daemon's clock."""

    lockstep: bool = True
    assessment_error: tuple[float, float] = (0.0, 0.0)  # K and W/m², seen by the assessment alone.


class Config(Section):
    version: Literal[1] = 1
    site: Site
    mqtt: Broker = Broker()
    aggregator: Broker | None = None
    openadr: OpenAdr | None = None
    heat_pump: HeatPump
    heat_pump_meter: Device | None = None
    pv: Device | None = None
    meter: Device | None = None
    readings: dict[Signal, Reading] = Field(default_factory=dict)
    commands: Commands = Field(default_factory=dict)
    zones: dict[_ZoneName, ZoneSection] = Field(default_factory=dict, max_length=16)
    battery: HomeBattery | None = None
    bacnet: BacnetSection = BacnetSection()
    dimming: Dimming | None = None
    prices: Prices
    weather: Weather
    pv_forecast: PvForecast | None = None
    comfort: Comfort = Comfort()
    hot_water: HotWater = HotWater()
    control: Options = Options()
    uncertainty: Uncertainty = Uncertainty()
    model: Model = Model()
    web: Web = Web()
    home_assistant: HomeAssistant | None = None
    simulation: Simulation | None = None

    @property
    def devices(self) -> dict[str, Device]:
        relay = {"relay": self.dimming.modbus.device} if self.dimming and self.dimming.modbus else {}
        battery: dict[str, Device] = {"battery": self.battery} if self.battery and self.battery.profile else {}
        return {role: device for role in POWER_OF if (device := getattr(self, role))} | relay | battery

    @property
    def all_readings(self) -> dict[Signal, Reading]:
        """With those of a profile on MQTT. A thermostat that can cool says itself whether it does."""
        readings = self.heat_pump.readings(self.readings, modbus_sources(self.devices, {}))
        cooling = (self.commands.get("cool_setpoint_c"), *(zone.cool_setpoint for zone in self.zones.values()))
        if climates := [one.entity for one in cooling if one and one.entity and one.entity.startswith("climate.")]:
            readings.setdefault("cooling", Reading.model_construct(entity=tuple(climates)))
        return {signal: one for signal, one in readings.items() if not (signal == "room_c" and self.zones)}

    @cached_property
    def signals(self) -> set[str]:
        return {*self.all_readings, *modbus_sources(self.devices, self.all_readings), *["room_c"] * bool(self.zones)}

    @property
    def all_zones(self) -> dict[str, ZoneSection]:
        """Beside zones, the room under `[readings]` is one more."""
        room = self.readings.get("room_c") if self.zones else None
        return ({"main": ZoneSection(room_c=room)} if room else {}) | self.zones

    @property
    def steered(self) -> Steered:
        return Steered(self.heat_pump, self.commands, self.all_zones)

    @property
    def commands_battery(self) -> bool:
        by_modbus = self.battery is not None and self.battery.profile is not None and not self.battery.read_only
        return by_modbus or "battery_w" in self.commands

    @property
    def cools_by_floor(self) -> bool:
        """A pump that has a flow temperature cools with water, and nothing says that it has fans."""
        return self.heat_pump.cools_by == "floor" or (self.heat_pump.cools_by is None and "flow_c" in self.signals)

    @property
    def all_commands(self) -> dict[Lever, CommandPoint]:
        return self.heat_pump.commands(self.commands)

    @property
    def currency(self) -> str | None:
        return self.site.currency or self.prices.currency or self.prices.origin.currency

    @property
    def learns(self) -> bool:
        return self.model.learn and self.control.adapt

    @property
    def lockstep(self) -> bool:
        return self.simulation is not None and self.simulation.lockstep

    @property
    def poll_s(self) -> float:
        return min(self.site.poll_s, self.control.step_s / 4)

    @property
    def poll_gap_s(self) -> float:
        """The longest from one poll to the next. Whoever sets the clock may leap over polls, up to a whole step."""
        return self.control.step_s if self.lockstep else self.poll_s

    def settings(self, cools: bool = False) -> Settings:
        pump, zones = self.steered.pump(self.control.step_s, cools), []
        for name, zone in self.all_zones.items():
            with faults_in(f"zones.{name}"):
                zones.append(Zone(name, zone.comfort_in(self.comfort)))
        early_s = pump.notice_s + self.poll_s
        error = (self.simulation or Simulation()).assessment_error
        probes = self.learns and self.model.probe and self.control.promise == "cap" and not self.control.watch_only
        return Settings(
            self.control, pump, self.comfort, self.uncertainty, self.site.timezone, early_s, error, self.hot_water,
            self.learns, zlib.crc32(self.site.id.encode()) if probes else None, self.site.holidays, self.battery,
            self.commands_battery, self.prices.grid_terms, tuple(zones), cools if "cooling" in self.signals else None,
        )  # fmt: skip

    @model_validator(mode="after")
    def _relay_is_read(self) -> "Config":
        is_read = "dimming" in {*self.all_readings, *modbus_sources(self.devices, {})}
        if self.dimming and not is_read:
            raise ValueError("dimming: nothing gives the relay's state; add [readings.dimming] or [dimming.modbus]")
        if is_read and not self.dimming:
            self.__dict__["dimming"] = Dimming()
        return self

    @model_validator(mode="after")
    def _devices_are_enough(self) -> "Config":
        self.settings()
        self.settings(cools=True)
        kinds = {"heat_pump": ("heat_pump",), "pv": ("inverter", "meter"), "battery": ("inverter",)}
        for role, device in self.devices.items():
            allowed = kinds.get(role, ("meter",))
            if device.profile is None and role != "heat_pump":
                raise ValueError(f"{role}.profile: it is missing; add it, or remove the section")
            if device.profile and device.profile.kind not in allowed:
                raise ValueError(f"{role}.profile: it is for a {device.profile.kind}; use one for a {allowed[0]}")
        for signal in ("room_c", "heat_pump_w"):
            if signal not in self.signals:
                raise ValueError(f"readings.{signal}: no device gives it; add this section with its topic or entity")
        return self

    @model_validator(mode="after")
    def _the_whole_building_is_read(self) -> "Config":
        cools = "cool_setpoint_c" in self.commands or any(zone.cool_setpoint for zone in self.zones.values())
        needs = {
            "a battery": ("battery_w", "battery_percent", "grid_w") if self.battery else (),
            "a set point for cooling": ("cooling",) * cools,
            "a capacity tariff": ("grid_w",) * bool(self.prices.capacity_per_kw_month),
        }
        for what, signals in needs.items():
            if lacking := [signal for signal in signals if signal not in self.signals]:
                raise ValueError(f"readings.{lacking[0]}: {what} needs it; add this section with its topic or entity")
        if "battery_w" in self.commands and not self.battery:
            raise ValueError("battery: a command for it needs its capacity_kwh and power_w; add this section")
        if self.control.promise == "exact" and (self.battery or self.zones or "cooling" in self.signals):
            raise ValueError("control.mode: the paper's has no battery, zones or cooling; remove the one or the other")
        if "main" in self.zones and "room_c" in self.readings:
            raise ValueError("zones.main: that name stands for readings.room_c; choose another")
        return self

    @model_validator(mode="after")
    def _topics_are_complete(self) -> "Config":
        units = {f"readings.{name}": point.unit for name, point in self.all_readings.items()}
        for where, unit in (units | {f"commands.{name}": point.unit for name, point in self.commands.items()}).items():
            with faults_in(f"{where}.unit"):
                conversion(where, unit)
        for name, reading in self.readings.items():
            if len(reading.topics + reading.entities) > 1 and not name.endswith(("_w", "_kwh")):
                raise ValueError(f"readings.{name}.topic: only powers and energies can be added up; give one topic")
        for lever, point in self.commands.items():
            point.check_for(lever)
        for title, zone in self.zones.items():
            if len(zone.room_c.topics + zone.room_c.entities) > 1:
                raise ValueError(f"zones.{title}.room_c: temperatures cannot be added up; give one topic or entity")
            with faults_in(f"zones.{title}.room_c.unit"):
                conversion("room_c", zone.room_c.unit)
            for lever, point in zone.commands.items():
                point.check_for(lever, f"zones.{title}.{lever[:-2]}")
        return self

    @model_validator(mode="after")
    def _back_ends_are_there(self) -> "Config":
        points: dict[str, Any] = {"prices": self.prices, "weather": self.weather, "pv_forecast": self.pv_forecast}
        points |= {f"readings.{name}": point for name, point in self.all_readings.items()}
        for name, point in self.all_commands.items():
            points |= {f"commands.{name}{f'.{at}' * bool(at)}": one for at, one in enumerate(point.points)}
        for title, zone in self.zones.items():
            points |= {f"zones.{title}.{key}": getattr(zone, key) for key in ZonePoints.model_fields}
        for where, point in points.items():
            if getattr(point, "is_from_home", point and point.entity) and not (
                self.home_assistant and self.home_assistant.url
            ):
                raise ValueError(f"{where}: it is in Home Assistant; add url and token_file under [home_assistant]")
            if point and point.topic and not self.mqtt.enabled:
                raise ValueError(f"{where}: it is on MQTT, and mqtt.enabled is false")
        return self

    @model_validator(mode="after")
    def _control_can_run(self) -> "Config":
        is_located = None not in (self.site.latitude, self.site.longitude)
        if not is_located and any(feed and feed.origin.needs_place for feed in (self.weather, self.pv_forecast)):
            raise ValueError("site.latitude: the weather or PV forecast needs it; add latitude and longitude")
        if self.control.lead_steps == 0 and not self.lockstep:
            raise ValueError("control.lead_steps: in real time an offer needs time to arrive; use 1 or more")
        if self.control.lead_steps == 0 and self.heat_pump.response_s:
            raise ValueError("heat_pump.response_s: with lead_steps = 0 there is no time to respond; use 0")
        if model := self.model.configured:
            model.at_step(self.control.step_s)
        elif not self.learns:
            raise ValueError("model.file: with this mode or with learn = false, no model is learnt; give one")
        return self


def load_config(path: Path, text: str | None = None) -> Config:
    return read_toml(path, Config, text)


class Whereabouts(BaseModel):
    """Enough to find a daemon and its record. It can be read without access to the site's secrets."""

    site: Site
    web: Web = Web()


def load_whereabouts(path: Path) -> Whereabouts:
    return read_toml(path, Whereabouts)
