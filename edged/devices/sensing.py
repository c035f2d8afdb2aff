"""What a site's devices read, on Modbus and through the other back ends."""

import asyncio
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from edged.base import HOUR_S
from edged.control.outlook import Snapshot
from edged.control.promises import Metered, Sample
from edged.devices.back_ends import BackEnds, Sensor
from edged.devices.balance import Balance, battery_takes_up
from edged.devices.config import Device
from edged.devices.entities.sensor import EntitySensor
from edged.devices.fitted import Fitted
from edged.devices.modbus.link import DeviceError, Link, Refused, Unit, address_of
from edged.devices.modbus.storage import Storage
from edged.devices.modbus.sunspec import Inverter
from edged.devices.mqtt.payloads import FLAGS
from edged.devices.own_offset import OwnOffset
from edged.devices.points import Reading, Signal
from edged.devices.profile import ReadPoint
from edged.devices.readings import Readings
from edged.home_assistant.reports import LastReported

COUNTER: Signal = "heat_pump_kwh"
# The signal that each device's power is. Where two give the same, the later one is used.
POWER_OF = {"heat_pump": "heat_pump_w", "heat_pump_meter": "heat_pump_w", "pv": "pv_w", "meter": "grid_w"}
_USED = ("room_c", "outdoor_c", "heat_pump_w", "pv_w", "grid_w", "tank_c", "backup_w", COUNTER, *FLAGS)
_FOR_COOLING = ("flow_c", "humidity_percent")
_OF_A_BATTERY = ("battery_w", "battery_percent")
_ABOVE_RATING = 1.15
_LEAST_HEATER_W = 100  # Less is its standby draw.
_LEAST_STAGE_W = 1000  # A heater runs at this, or at a third of its rating.


@dataclass(frozen=True)
class Source:
    role: str
    point: ReadPoint | None  # None: by SunSpec discovery.


def modbus_sources(devices: Mapping[str, Device], by_mqtt: Mapping[Signal, Reading]) -> dict[str, Source]:
    """Which device each signal is read from. A topic under [readings] outranks them all."""
    sources = {}
    for role, device in devices.items():
        profile, power = device.profile, POWER_OF.get(role, "")
        for name, point in profile.read.items() if profile else ():
            names = {"power_w": power, "import_kwh": COUNTER if power == "heat_pump_w" else name}
            sources[names.get(name, name)] = Source(role, point)
        if profile and profile.sunspec:
            sources |= dict.fromkeys(_OF_A_BATTERY if role == "battery" else [power], Source(role, None))
    used = {*_USED, *_OF_A_BATTERY, *(_FOR_COOLING if "cooling" in {*sources, *by_mqtt} else ())} - by_mqtt.keys()
    return {signal: source for signal, source in sources.items() if signal in used}


class Sensing:
    def __init__(
        self,
        devices: Mapping[str, Device],
        readings: Mapping[Signal, Reading],
        rated_w: float,
        poll_gap_s: float,
        link_to: Callable[[Device], Link],
        back_ends: BackEnds,
        own: OwnOffset,
    ) -> None:
        monotonic, self.back_ends = back_ends.monotonic, back_ends
        self._monotonic, self._max_age_s, self._rated_w = monotonic, 1.5 * poll_gap_s, rated_w
        self.readings, self._balance, self._battery_at = Readings(rated_w), Balance(), -math.inf
        self._home, self._last_reported = back_ends.home, LastReported(back_ends.home, monotonic)
        self.backup_w: float | None = None  # The heater's rating, if it is known.
        self.sensors: dict[Signal, Sensor] = {
            signal: back_ends.sensor(signal, point, self.readings) for signal, point in readings.items()
        }
        self._sources = modbus_sources(devices, readings)
        points_read: dict[str, ReadPoint | Reading] = {
            name: one.point for name, one in self._sources.items() if one.point
        }
        points_read.update(readings.items())
        self._fitted = Fitted(signal for signal, point in points_read.items() if point.optional)
        self._compressor_only = "heat_pump_w" in points_read and points_read["heat_pump_w"].compressor_only
        self._links: dict[str, Link] = {}
        self.units: dict[str, Unit] = {}
        for role, device in devices.items():
            if device.profile and device.is_on_modbus:
                link = self._links.setdefault(address_of(device), link_to(device))
                device_id = device.profile.device_id if device.device_id is None else device.device_id
                self.units[role] = Unit(link, device_id, monotonic)
        self._inverters = {role: Inverter(unit) for role, unit in self.units.items()}
        battery, inverter = self.units.get("battery"), self.units.get("pv")
        self.storage = Storage(battery, monotonic, own.beside("battery.json")) if battery else None
        # A hybrid inverter's power has the battery's in it.
        is_one = battery and inverter and (battery.link, battery.device_id) == (inverter.link, inverter.device_id)
        self.readings.pv_may_be_negative = self._is_hybrid = bool(is_one) and "pv_w" in self._sources
        self.faults: dict[str, str | None] = dict.fromkeys(self.units)

    @property
    def signals(self) -> list[str]:
        """What the site has. An optional point joins with its first value."""
        return list(filter(self._has, [*self.sensors, *self._sources]))

    def _has(self, signal: str) -> bool:
        is_configured = signal in self._sources or signal in self.sensors
        return is_configured and self._fitted.has(signal, self._trouble)

    @property
    def is_misled(self) -> bool:
        """Whether a reading is of the wrong kind, or the power's entity gives nothing."""
        is_blind = isinstance(self.sensors.get("heat_pump_w"), EntitySensor) and self.get("heat_pump_w") is None
        is_wrong = any(sensor.is_wrong and signal not in self._fitted.unseen for signal, sensor in self.sensors.items())
        return is_blind or is_wrong

    def _trouble(self, signal: str) -> str | None:
        return self.readings.problem(signal, self._monotonic())

    @property
    def misses_backup(self) -> bool:
        """Whether `heat_pump_w` is known to leave out the backup heater."""
        return self._compressor_only and not self._has("backup_w")

    @property
    def hides_heater(self) -> bool:
        """Whether there may be a heater that no meter would show."""
        return self.misses_backup and self.backup_w != 0 and (not self._has("grid_w") or self.meters_disagree)

    @property
    def meters_disagree(self) -> bool:
        return self._balance.is_wrong(self._monotonic())

    @property
    def battery_is_in_use(self) -> bool:
        return self._monotonic() - self._battery_at < HOUR_S

    def _doubt(self, now: Snapshot) -> str | None:
        """Why the heat pump's power does not show what the site imports for it."""
        if self._has("battery_w") and battery_takes_up(self.get("battery_w"), self.get("grid_w")):
            self._battery_at = self._monotonic()
            return "battery"
        if self.misses_backup and self.backup_w != 0:
            is_metered = self._has("grid_w") and self._holds_for_s("grid_w") > 0 and now.household_w is not None
            if not is_metered or (now.household_w or 0) >= min(_LEAST_STAGE_W, (self.backup_w or math.inf) / 3):
                return "heater_not_metered"
        elif not self._compressor_only and (self.get("backup_w") or 0) > 2 * (now.drawn_w or 0) + _LEAST_HEATER_W:
            return "meters_disagree"
        return None

    def _adds_backup(self, signal: str) -> bool:
        return signal == "heat_pump_w" and self._compressor_only and self._has("backup_w")

    def get(self, signal: str) -> float | None:
        value = self.readings.get(signal, self._monotonic())
        if signal == "pv_w" and self._is_hybrid:
            return None if value is None or (battery_w := self.get("battery_w")) is None else max(value - battery_w, 0)
        if value is not None and self._adds_backup(signal):
            backup_w = self.get("backup_w")
            return None if backup_w is None else value + backup_w
        return value

    def problem(self, signal: str) -> str | None:
        problem = self._trouble(signal)
        if not problem and signal in self.sensors and self.sensors[signal].unit_is_doubted:
            return "unit_doubted"
        return problem or (self.problem("backup_w") if self._adds_backup(signal) else None)

    def snapshot(self, time: int, last_step: Metered = Metered()) -> Snapshot:
        """A site with no inverter has no PV, and one with no meter is taken to have no other load."""
        pv_w = self.get("pv_w") if self._has("pv_w") else 0.0
        battery_w = self.get("battery_w") if self._has("battery_w") else 0.0
        household_w: float | None = 0.0
        if self._has("grid_w"):
            grid_w, heat_pump_w, household_w = self.get("grid_w"), self.get("heat_pump_w"), None
            if grid_w is not None and heat_pump_w is not None and battery_w is not None:
                least_pv_w = max(heat_pump_w - grid_w - battery_w, 0) if pv_w is None else pv_w
                household_w = self._balance.household_w(grid_w, least_pv_w, battery_w, heat_pump_w, self._monotonic())
        return Snapshot(
            time=time,
            room_c=self.get("room_c"),
            outdoor_c=self.get("outdoor_c"),
            solar_w_m2=self.get("solar_w_m2"),
            pv_w=pv_w,
            household_w=household_w,
            battery_w=battery_w,
            battery_percent=self.get("battery_percent"),
            site_import_w=last_step.site_import_w,
            heat_pump_w=last_step.heat_pump_w,
            heating_w=last_step.heating_w,
            other_duty=last_step.other_duty,
            backup_w=last_step.backup_w,
            tank_c=self.get("tank_c"),
            drawn_w=self.get("heat_pump_w"),
            duty=next((duty for duty in ("hot_water", "defrost") if self.get(duty)), None),
            reads_duty=self.get("hot_water") is not None,
        )

    def sample(self) -> Sample | None:
        """A backup heater that is not read shows as power well above the rating."""
        now, backup_w = self.snapshot(0), self.get("backup_w")
        if now.drawn_w is None:
            return None
        if backup_w is None:
            backup_w = now.drawn_w - self._rated_w if now.drawn_w > _ABOVE_RATING * self._rated_w else 0.0
        backup_w *= backup_w >= _LEAST_HEATER_W
        knows_pv = now.pv_w is not None and now.household_w is not None and self._holds_for_s("pv_w", "grid_w") > 0
        spare_pv_w, holds_for_s = now.spare_pv_w if knows_pv else None, self._holds_for_s("heat_pump_w")
        backup_w = min(backup_w, now.drawn_w)
        grid_w = self.get("grid_w") if self._holds_for_s("grid_w") > 0 and not self.meters_disagree else None
        return Sample(
            now.drawn_w, spare_pv_w, now.duty, backup_w, now.reads_duty, holds_for_s, self._doubt(now), grid_w,
            now.battery_w,
        )  # fmt: skip

    def _holds_for_s(self, *signals: Signal) -> float:
        return min((self.sensors[name].overdue_in_s for name in signals if name in self.sensors), default=math.inf)

    def counted(self) -> tuple[float, float] | None:
        """The age of the energy counter's reading, and its kWh. Only if it counts the backup heater too."""
        kwh = self.get(COUNTER)
        if kwh is None or (self._compressor_only and COUNTER in self._sources):
            return None
        return self.readings.age_s(COUNTER, self._monotonic()), kwh

    def listen(self) -> None:
        """Take in what has come from topics and entities, and ask for what must be asked for."""
        for signal, sensor in self.sensors.items():
            sensor.poll()
            self._fitted.saw(signal, self.readings.get(signal, self._monotonic()))

    def _all_sensors(self) -> list[Sensor]:
        return list(self.sensors.values())

    async def poll(self) -> None:
        """Devices on one link must take turns anyway."""
        entities = [sensor for sensor in self._all_sensors() if isinstance(sensor, EntitySensor)]
        if self._home.connected.is_set() and (silent := [one for sensor in entities for one in sensor.silent()]):
            times = await self._last_reported.of(silent)
            for sensor in entities:
                sensor.were_reported(times)
        await self.back_ends.bacnet.poll()
        self.listen()
        if len(self._links) > 1:
            await asyncio.gather(*(self._poll(role) for role in self.units))
        for role in self.units if len(self._links) == 1 else ():
            await self._poll(role)

    async def _poll(self, role: str) -> None:
        """Points are read one by one: on some devices one unsupported register fails a whole block."""
        fault, blocks = None, {}
        for signal, source in self._sources.items():
            if source.role != role or signal in self._fitted.unseen:
                continue
            try:
                if (point := source.point) is None and self.storage and role == "battery":
                    value = await (self.storage.power_w() if signal == "battery_w" else self.storage.percent())
                elif point is None:
                    value = await self._inverters[role].power_w()
                else:
                    place = (point.table, point.address, point.count)
                    if place not in blocks:
                        blocks[place] = await self.units[role].read(*place)
                    value = point.reading(blocks[place])
                self._put(signal, value)
            except DeviceError as error:
                self.readings.drop(signal, "unreadable")
                fault = fault or str(error)
        self.faults[role] = fault
        if self._fitted.unseen and not self.units[role].is_silent:
            await self._look_for_optional(role)

    async def _look_for_optional(self, role: str) -> None:
        for signal, source in self._sources.items():
            if source.role == role and (point := source.point) and self._fitted.worth_asking(signal, self._monotonic()):
                try:
                    words = await self.units[role].probe(point.table, point.address, point.count)
                except Refused:
                    continue
                except DeviceError:
                    self._fitted.ignored(signal, self._monotonic())
                    return
                self._put(signal, point.reading(words))

    def _put(self, signal: str, value: float | None) -> None:
        now = self._monotonic()
        self.readings.put(signal, value, now, self._max_age_s)
        self._fitted.saw(signal, self.readings.get(signal, now))

    def close(self) -> None:
        for link in self._links.values():
            link.close()
        self.back_ends.bacnet.close()
