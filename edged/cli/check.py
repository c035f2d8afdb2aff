"""`edged check`: read every point and feed once, without writing."""

import asyncio
import contextlib
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edged.base import HOUR_S, InputError, from_celsius
from edged.base.clock import SystemClock
from edged.base.tasks import cancel_all
from edged.cli import printable
from edged.config import Config
from edged.control.pump import Effect
from edged.devices.equipment import Equipment
from edged.devices.modbus.diagnosis import NO_SENSOR, examine, examine_inverter, glance
from edged.devices.modbus.registers import Register
from edged.devices.mqtt.payloads import FLAGS
from edged.devices.profile import Profile, ReadPoint
from edged.devices.sensing import POWER_OF, modbus_sources
from edged.feeds.config import Prices
from edged.feeds.forecasts import Forecasts
from edged.home_assistant.link import Home
from edged.market.config import OpenAdr
from edged.mqtt.connection import Connection
from edged.runtime.process.worker import Worker
from edged.runtime.storage.lock import is_held
from edged.runtime.storage.store import Store
from edged.runtime.wiring import equipment_for, forecasts_for
from edged.web.troubles import TROUBLES

_UNITS = {"_c": "°C", "_w_m2": "W/m²", "_w": "W", "_per_kwh": "per kWh", "_kwh": "kWh", "_k": "K", "_percent": "%"}
_HAVE_LIMITS = ("power_w", "room_c", "outdoor_c", "flow_c", "return_c", "tank_c", "backup_w")
_NO_POWER = "With HeishaMon, add up extra/Heat_Power_Consumption_Extra and extra/DHW_Power_Consumption_Extra"


@dataclass(frozen=True)
class Line:
    verdict: Literal["ok", "note", "FAIL"]
    what: str
    shown: str
    cause: str | None


def print_line(line: Line) -> None:
    print(printable(f"{line.verdict:6}{line.what:32}{line.shown}".rstrip()), flush=True)
    if line.cause:
        print(textwrap.fill(printable(line.cause), 100, initial_indent=" " * 8, subsequent_indent=" " * 8))


@dataclass
class _Sheet:
    show: Callable[[Line], None]
    temperature_unit: str
    failures: int = 0

    def line(self, what: str, shown: str, cause: str | None = None, needed: bool = True) -> None:
        self.failures += bool(cause and needed)
        self.show(Line("ok" if not cause else "FAIL" if needed else "note", what, shown, cause or None))

    def figure(self, name: str, value: float | None) -> str:
        unit = next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")
        if value is None:
            return ""
        if name in FLAGS:
            return "yes" if value else "no"
        if unit == "°C":
            return f"{round(from_celsius(value, self.temperature_unit), 1):g} {self.temperature_unit}"
        return f"{round(value, 9):.5g} {unit}".strip()


async def _reads(config: Config, equipment: Equipment, role: str, profile: Profile, sheet: _Sheet) -> bool:
    """Whether the device answers."""
    sources, unit = modbus_sources(config.devices, config.all_readings), equipment.units[role]
    if profile.sunspec and role != "battery":
        finding = await examine_inverter(unit)
        sheet.line(f"{role} power_w", sheet.figure("power_w", finding.value), finding.cause)
        if finding.device_is_silent:
            return False
    for name, point in profile.read.items():
        signal = POWER_OF[role] if name == "power_w" else name
        limits = equipment.readings.plausible(signal) if name in _HAVE_LIMITS else (0, 1e9)
        finding = await (glance if point.optional else examine)(unit, point, limits)
        cause, is_used = finding.cause, signal in sources and sources[signal].role == role
        if cause and is_used and point.optional:
            cause = f"not fitted, so edged does without it ({cause.partition(';')[0]})"
        elif cause == NO_SENSOR and is_used:
            meter = "a [heat_pump_meter] or " * (signal == "heat_pump_w")
            cause = f"{cause} If not, add {meter}a topic under [readings.{signal}]"
        needed = finding.device_is_silent or (is_used and not point.optional)
        sheet.line(f"{role} {name}", sheet.figure(name, finding.value), cause, needed)
        if finding.device_is_silent:
            return False
    return True


async def _settings(config: Config, equipment: Equipment, role: str, profile: Profile, sheet: _Sheet) -> None:
    unit, own = equipment.units[role], equipment.own_offset
    is_running = is_held(config.site.state_dir)  # The daemon's own values must not pass for the owner's.
    offsets = [point for point in profile.write.values() if point.lever == "offset_k"]
    used = equipment.used_levers - set(config.commands)
    for setting, written in profile.write.items():
        if written.lever not in used:
            continue
        point = ReadPoint(**written.model_dump(include=set(Register.model_fields)))
        finding = await (glance if written.optional or written.needs else examine)(unit, point)
        value, cause, carries = finding.value, finding.cause, written.lever if written.active is None else ""
        shown = "" if value is None else f"set to {sheet.figure(carries, value)}"
        is_moved = carries == "offset_k" and value is not None and abs(value - own.k) > 1e-6
        if value is not None and is_moved and (own.holds(value) or (is_running and len(offsets) > 1)):
            shown += f" by edged; the owner's is {own.k:g} K"
        elif value is not None and is_moved and own.is_told and not is_running:
            steps = value / profile.own_offset_unit_k
            cause = cause or f"edged will replace this; if it is the owner's, set heat_pump.own_offset_k = {steps:g}"
        needed = bool(cause) and not written.optional
        if cause and written.optional:
            cause = f"{cause}; edged does without {written.lever}"
        if written.needs:  # A register can be there and do nothing, so this is said either way.
            cause = f"{cause}; it needs {written.needs}" if cause else f"to take effect, it needs {written.needs}"
        sheet.line(f"{role} {setting}", shown, cause, needed)
        if finding.device_is_silent:
            return


async def _devices(config: Config, equipment: Equipment, sheet: _Sheet) -> None:
    for role in equipment.units:
        profile = config.devices[role].profile
        assert profile
        if await _reads(config, equipment, role, profile, sheet):
            await _settings(config, equipment, role, profile, sheet)
    if equipment.misses_backup and "backup_w" not in modbus_sources(config.devices, config.all_readings):
        advice = "add a [heat_pump_meter] that covers both, or the heater's power under [readings.backup_w]"
        cause = f"the power is the compressor's alone, so offers stop where reports miss the backup heater; {advice}"
        sheet.line("heat_pump backup_w", "", cause, needed=False)


def _levers(equipment: Equipment, sheet: _Sheet) -> None:
    setting = equipment.setting
    for lever, problem in equipment.lever_problems().items():
        shown = ""
        if setting and lever in setting.levers and (dial := setting.dial):
            shown = f"set to {sheet.figure(lever, dial.present)}" if dial.is_heating else "not heating"
            if setting.own.holds(dial.present) and dial.present != setting.own.k:
                shown += f" by edged; the owner's is {sheet.figure(lever, setting.own.k)}"
        elif lever == "cap_w" and equipment.lowest_cap_w:
            shown = f"goes no lower than {equipment.lowest_cap_w:g} W"
        sheet.line(f"command {lever}", shown, problem)
    if equipment.misses_backup and "heat_pump" not in equipment.units:
        cause = "the power is the compressor's alone; set heat_pump.backup_power_w, or add a [heat_pump_meter]"
        sheet.line("reading backup_w", "", cause, needed=False)


def _building(equipment: Equipment, sheet: _Sheet) -> None:
    """A battery's capacity, and where a zone's sensor hangs, show only in use. The status names those."""
    for zone in equipment.zones:
        cause = (
            zone.trouble and f"{TROUBLES[zone.trouble]}: {(zone.sensor and zone.sensor.remark) or 'check its point'}"
        )
        sheet.line(f"zone {zone.name}", sheet.figure("room_c", None if zone.trouble else zone.room_c), cause)
        for dial in zone.thermostat.outputs:
            sheet.line(f"zone {zone.name} {min(dial.levers)}", sheet.figure("setpoint_c", dial.owners_c), dial.problem)
    for signal in ("battery_w", "battery_percent") if equipment.storage else ():
        if signal not in equipment.sensors:
            fault = equipment.faults["battery"] or TROUBLES.get(equipment.problem(signal) or "")
            sheet.line(f"battery {signal}", sheet.figure(signal, equipment.get(signal)), fault)
    if equipment.battery.outputs:
        sheet.line("command battery_w", "", equipment.battery.problem)


def _sensors(config: Config, equipment: Equipment, sheet: _Sheet, wait_s: float) -> None:
    for signal, sensor in equipment.sensors.items():
        problem, shown = equipment.problem(signal), sheet.figure(signal, equipment.get(signal))
        point = config.all_readings[signal]
        if problem and (not point.topic or point.optional):
            cause = sensor.remark if not point.topic else "it has given no value, so edged does without it"
            sheet.line(f"reading {signal}", shown, f"{TROUBLES[problem]}: {cause}", needed=not point.optional)
            continue
        if (signal, sensor.remark) == ("heat_pump_w", "it sent -200"):
            problem = f"it sent -200, which means no value; use another topic. {_NO_POWER}"
        elif problem == "implausible":
            problem = f"{sensor.remark}, which is implausible; check unit and field, and that the sensor is fitted"
        elif problem == "missing":
            silent = f"nothing came on {point.topics[0]} in {wait_s:g} s; check the topic"
            problem = f"{sensor.remark or silent}. If it sends only on a change, cause one, or raise --wait"
        elif problem:
            advice = "; list the modes that mean yes under equals" * (signal in FLAGS and problem == "unavailable")
            problem = f"{problem}: {sensor.remark}{advice}" if sensor.remark else problem
        doubt = 'it looks like kW; if so set unit = "kW", and if it is standby, unit = "W"' * sensor.looks_like_kw
        sheet.line(f"reading {signal}", shown, problem or doubt, needed=bool(problem))


def _feeds(forecasts: Forecasts, sheet: _Sheet, now: float) -> None:
    problems, start = forecasts.problems(now), int(now)
    if "prices" not in forecasts.feeds:
        sheet.line("prices", sheet.figure("price_per_kwh", forecasts.prices(start, 1, 1)[0][0]))
    for name, feed in forecasts.feeds.items():
        series, shown = feed.table.get(feed.config.provides), ""
        if series and not problems[name]:
            given = np.nan_to_num(series.at(np.array([now])))[0]
            value = forecasts.prices(start, 1, 1)[0][0] if name == "prices" else given
            hours = max(series.ends[-1] - now, 0) / HOUR_S
            shown = f"{sheet.figure(feed.config.provides, value)} now, known for {hours:.0f} h"
        waiting = f"; nothing came on {feed.config.topic}, so publish it retained" * bool(
            feed.config.topic and not feed.table and not feed.problem
        )
        sheet.line(name, shown, problems[name] and f"{problems[name]}{waiting}")
        for remark in feed.notes:
            sheet.line(name, "", remark, needed=False)
        config = feed.config
        if isinstance(config, Prices) and config.origin.has_tax and (config.tax_percent or config.fee_per_kwh):
            sheet.line(name, "", "these prices have fees and tax in them; set fee_per_kwh and tax_percent to 0", False)
        if (
            isinstance(config, Prices)
            and config.tax_percent
            and (config.entity or "/api/states/" in (config.url or ""))
        ):
            sheet.line(name, "", "the sensor may have VAT in it already; then set tax_percent = 0", needed=False)


async def _openadr(section: OpenAdr, site: str, currency: str | None, sheet: _Sheet) -> None:
    from edged.market.openadr.server import server_for

    try:
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback((server := server_for(section, site, SystemClock(), currency)).close)
            sheet.line("openadr", await server.look())
    except InputError as error:
        sheet.line("openadr", "", str(error))


def _abilities(config: Config, sheet: _Sheet) -> None:
    pump, model = config.settings().pump, config.model.configured
    pump = pump if pump.levers else config.settings(cools=True).pump
    no_cap = "this heat pump cannot be capped, so edged will shift its heating but make no offers"
    shift = pump.lever(Effect.SHIFTS)
    levers = "set point or offset" if shift and not shift.is_switch else config.steered.steering
    sheet.line("steering", levers, no_cap if pump.lowest_cap_w is None else None, needed=False)
    if config.dimming:
        limit_w, lowest_w = config.dimming.limit_for(config.heat_pump), pump.lowest_cap_w
        too_high = "this heat pump cannot be capped so low; wire the relay to the pump's own input"
        sheet.line("dimming", f"to {limit_w:g} W", too_high if lowest_w is None or lowest_w > limit_w else None)
    if config.control.watch_only:
        sheet.line("control", "watch only", "edged will write to no device, and make no offers", needed=False)
    learns = "none is configured, so unless it has learnt one, edged first records and probes for some days"
    sheet.line("model", model.kind if model else "", None if model else learns, needed=False)


async def check(
    config: Config,
    wait_s: float,
    show: Callable[[Line], None] = print_line,
    then: Callable[[Forecasts], None] = lambda _: None,
) -> int:
    """Gives the number of failures."""
    sheet = _Sheet(show, config.site.temperature_unit)
    clock, worker = SystemClock(), Worker(config.control.solver_deadline_s)
    brokers = {
        name: Connection(broker, "edged-check") for name in ("mqtt", "aggregator") if (broker := getattr(config, name))
    }
    home, has_home = Home(config.home_assistant), bool(config.home_assistant and config.home_assistant.url)
    equipment = equipment_for(config, brokers["mqtt"], clock, home, may_write=False)
    forecasts = forecasts_for(config, Store(None), clock, brokers["mqtt"], home, worker)
    tasks = [
        asyncio.create_task(run()) for run in (*(broker.run for broker in brokers.values()), *[home.run] * has_home)
    ]

    def all_heard() -> bool:
        feeds = (feed for feed in forecasts.feeds.values() if feed.config.source == "mqtt")
        equipment.listen()
        heard = all(
            equipment.problem(signal) != "missing" for signal in equipment.signals if signal in equipment.sensors
        )
        heard &= not any(zone.trouble == "missing" for zone in equipment.zones)
        heard &= has_home or not any(equipment.lever_problems().values())
        heard &= all(feed.table or feed.problem for feed in feeds)
        return all(broker.tried for broker in brokers.values()) and (heard or not brokers["mqtt"].connected.is_set())

    try:
        await _devices(config, equipment, sheet)
        await equipment.back_ends.bacnet.poll()
        if has_home:
            await home.tried.wait()
            sheet.line("home assistant", str(home.about.get("version", "")), home.problem)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(max(wait_s, 1)):
                while not all_heard():
                    await asyncio.sleep(0.05)
        await forecasts.refresh()
        for name, broker in ((name, one) for name, one in brokers.items() if getattr(config, name).enabled):
            away = broker.problem and f"{broker.problem}; check host, port, tls and the login"
            sheet.line(f"{name} broker", "", away or next(iter(broker.refused.values()), None))
        await equipment.poll() if equipment.storage else equipment.listen()
        _sensors(config, equipment, sheet, wait_s)
        _levers(equipment, sheet)
        _building(equipment, sheet)
        _feeds(forecasts, sheet, clock.now())
        if config.openadr:
            await _openadr(config.openadr, config.site.id, config.currency, sheet)
            if "grid_w" not in equipment.signals:
                why = "with no site meter, a limit on the site's import leaves out the household; add readings.grid_w"
                sheet.line("openadr", "", why, needed=False)
        _abilities(config, sheet)
        then(forecasts)
    finally:
        equipment.close()
        await cancel_all(tasks)
        await worker.close()
    return sheet.failures
