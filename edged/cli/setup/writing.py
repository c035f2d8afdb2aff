"""A commented configuration for the chosen devices."""

import contextlib
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edged.base import InputError, file_faults, host_and_port, is_loopback
from edged.config import Config, load_config
from edged.devices.moves import DEAD_BAND_K
from edged.devices.profile import Profile, load_profile
from edged.feeds.formats import sources

_AREAS = "10YNL----------L, DE-LU, NO1 or de"


@dataclass(frozen=True)
class Found:
    """In Home Assistant."""

    lines: list[str]
    entities: dict[str, str]  # By their role.
    setpoint_c: float | None
    secrets: dict[str, str]  # Files to write beside the configuration.
    cool_setpoint_c: float | None = None


@dataclass(frozen=True)
class Tariff:
    """As on a bill. The defaults are made up."""

    price_per_kwh: float = 0.3
    night: tuple[str, str, float] | None = ("22:00", "06:00", 0.2)
    export_per_kwh: float = 0.0
    fee_per_kwh: float = 0.0
    tax_percent: float = 0.0


@dataclass(frozen=True)
class Choices:
    site: str = "home"
    timezone: str | None = None
    place: tuple[float | None, float | None] = (None, None)
    broker: str | None = None
    heat_pump: str | None = None
    address: str = "127.0.0.1"
    rated_power_w: float | None = None
    pv_address: str | None = None
    pv_peak_w: float | None = None
    meter: str | None = None
    meter_address: str | None = None
    room_topic: str | None = None
    prices: str | None = None
    area: str | None = None
    topics: str = "forecast"
    watch_only: bool = False
    token_file: Path | None = None  # The price service's.
    tariff: str | None = None
    currency: str | None = None
    gateway_topic: str | None = None
    pump_meter_address: str | None = None
    login: tuple[str | None, Path | None] = (None, None)  # The broker's.
    found: Found | None = None
    model: str | None = None
    unit: str = "°C"
    bill: Tariff = Tariff()
    battery: tuple[float, float] | None = None  # Its capacity in kWh, and its power.
    broker_keys: dict[str, Any] | None = None  # The whole of `[mqtt]`, where something else knows it.
    web: tuple[str, int] | None = None

    @property
    def has_profile(self) -> bool:
        return self.heat_pump is not None

    def entity(self, role: str) -> str | None:
        return self.found.entities.get(role) if self.found else None


def key(name: str, value: Any, remark: str = "") -> str:
    """JSON's strings and numbers are TOML's too."""
    line = f"{name} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
    return f"{line:39} # {remark}" if remark else line


def _device(section: str, name: str, address: str) -> tuple[list[str], Profile]:
    """An address is HOST[:PORT][#ID], or a serial port with [#ID]."""
    name = str(Path(name).absolute()) if name.lower().endswith(".toml") else name
    try:
        profile = load_profile(name)
    except ValueError as error:
        raise InputError(f"{section}: {error}") from None
    address, _, device_id = address.partition("#")
    about = [profile.name + ". Not tested on hardware." * (not profile.tested_on_hardware), *profile.notes.splitlines()]
    lines = ["", *(f"# {line}" for line in about), f"[{section}]", key("profile", name)]
    if profile.is_on_mqtt:
        return lines, profile
    if address.startswith("/"):
        lines += [key("serial_port", address), key("baud_rate", 9600), key("parity", "N", "N, E or O")]
    else:
        host, port = host_and_port(address, 502)
        lines += [key("host", host), key("port", port), key("# rtu_over_tcp", True, "For a plain RS-485 bridge.")]
    if device_id and not device_id.isdecimal():
        raise InputError(f"{section}: the device id after # must be a number")
    return [*lines, key("device_id", int(device_id or profile.device_id))], profile


def _broker(choices: Choices) -> list[str]:
    if choices.broker_keys:
        return ["", "[mqtt]", *(key(*item) for item in choices.broker_keys.items())]
    if choices.found and choices.broker is None:
        return ["", "[mqtt]", key("enabled", False, "With a broker, edged appears in Home Assistant.")]
    host, port = host_and_port(choices.broker or "127.0.0.1", 0)
    tls = not is_loopback(host) and port != 1883
    about = "# Sensors and the aggregator. If the aggregator has its own broker, add [aggregator] with the same keys."
    lines = ["", about, "[mqtt]", key("host", host), key("port", port or (8883 if tls else 1883))]
    if tls:
        lines.append(key("tls", True, "Add ca_file for a private authority."))
    elif not is_loopback(host):
        lines.append(key("allow_plain_text", True, "Only on a network that you trust."))
    username, password = choices.login
    lines.append(key("username", username) if username else '# username = "..."')
    return [*lines, key("password_file", str(password.absolute())) if password else '# password_file = "mqtt-password"']


def _prices(choices: Choices) -> list[str]:
    entity = None if choices.prices else choices.entity("prices")
    name = choices.prices or ("home_assistant" if entity else "time_of_use")
    lines = ["", "[prices]", key("source", name), *([key("entity", entity)] if entity else [])]
    needs = sources()[name].needs if name in sources() and not entity else ()
    for need, value, example in (("area", choices.area, _AREAS), ("tariff", choices.tariff, "E-1R-AGILE-24-10-01-C")):
        if need in needs and value is None:
            raise InputError(f"--prices {name} needs --{need}, such as {example}")
        lines += [key(need, value)] * (need in needs)
    if "token_file" in needs:
        file = str(choices.token_file.absolute()) if choices.token_file else f"{name}-token"
        lines.append(key("token_file", file, "A file that holds your token."))
    if name == "nord_pool" and choices.currency:
        lines.append(key("currency", choices.currency))
    if name == "mqtt":
        lines.append(key("topic", f"{choices.topics}/prices"))
    bill = choices.bill
    lines += [key("fee_per_kwh", bill.fee_per_kwh, "Added before tax."), key("tax_percent", bill.tax_percent)]
    lines += [key("export_per_kwh", bill.export_per_kwh, "What exported PV earns.")]
    if name == "time_of_use":
        lines += [key("price_per_kwh", bill.price_per_kwh, "Put in your own tariff." * (bill == Tariff()))]
    if name == "time_of_use" and bill.night:
        lines += ["", "[[prices.periods]]", *map(key, ("start", "end", "price_per_kwh"), bill.night)]
    return lines


def _forecasts(choices: Choices) -> list[str]:
    located = None not in choices.place
    lines = ["", "[weather]", key("source", "open_meteo" if located else "mqtt")]
    if entity := choices.entity("weather"):
        lines[-1:] = [key("source", "home_assistant"), key("entity", entity)]
    elif not located:
        lines += [key("topic", f"{choices.topics}/weather", 'Or "open_meteo", with a latitude and longitude.')]
    if choices.pv_peak_w and located:
        lines += ["", "[pv_forecast]", key("source", "pvlib", 'Or "forecast_solar".')]
        lines += [key("peak_power_w", choices.pv_peak_w), key("tilt_deg", 30)]
        lines += [key("azimuth_deg", 180, "Clockwise from north.")]
    elif choices.pv_address:
        lines += ["", "[pv_forecast]", key("source", "mqtt"), key("topic", f"{choices.topics}/pv")]
    return lines


_COMFORT = """
[comfort]
low_c = {low_c:<31.1f} # No promise takes the room below this.
setpoint_c = {setpoint_c:<26.1f} # The room's mean temperature.
high_c = {high_c:<30.1f} # Preheating stops here.{cooling}
safety_floor_c = 14.0                   # Near this, even a promise is broken.

# [[comfort.periods]]                   # Cooler at night, in local time.
# start = "23:00"
# end = "06:00"
# low_c = 17.0
# setpoint_c = 19.0

[hot_water]
lowest_c = 40.0                         # With a tank sensor: no offer takes the tank below this."""


def signals_of(choices: Choices) -> set[str]:
    """What the heat pump's profile reads."""
    profile = _device("heat_pump", choices.heat_pump or "generic", choices.address)[1]
    return {*profile.readings, *("heat_pump_w" if name == "power_w" else name for name in profile.read)}


def _heat_pump(choices: Choices) -> list[str]:
    lines, signals = ["", "[heat_pump]"], set(choices.found.entities if choices.found else ())
    if choices.has_profile or not choices.found:
        lines, profile = _device("heat_pump", choices.heat_pump or "generic", choices.address)
        lines += [key("topic", choices.gateway_topic or profile.topic, "The gateway's prefix.")] * profile.is_on_mqtt
        signals |= signals_of(choices)
    lines += [key("rated_power_w", choices.rated_power_w or 3000.0, "Electric, not heat.")]
    lines += [key("# backup_power_w", 6000, "The backup heater, or 0. The rating is then the compressor's.")]
    lines += [key("min_power_w", 0, "The least that it draws while it runs: see its data sheet.")]
    if choices.pump_meter_address:
        lines += _device("heat_pump_meter", choices.meter or "sdm630", choices.pump_meter_address)[0]
    elif "heat_pump_w" not in signals:
        lines += ["", "[readings.heat_pump_w]", key("topic", "meter/heat_pump/power", "Put in your meter's topic.")]
    if (choices.room_topic and not choices.found) or "room_c" not in signals:
        lines += ["", "[readings.room_c]", key("topic", choices.room_topic or "zigbee2mqtt/living_room")]
        lines += [key("field", "temperature", "Remove this if the message is a bare number.")]
        lines += [key("max_age_s", 3600, "Longer than the sensor's longest silence.")]
    return lines


def configuration(choices: Choices, state_dir: str, model_file: str | None) -> str:
    lines = ["# Try it with: edged check. Every key is explained in docs/configuration.md.", "version = 1\n", "[site]"]
    lines += [
        key("id", choices.site, "Your aggregator knows the site by this."),
        key("timezone", choices.timezone or "UTC"),
    ]
    optional = zip(("latitude", "longitude", "currency"), (*choices.place, choices.currency), strict=True)
    lines += [key(name, value) for name, value in optional if value is not None]
    lines += [key("temperature_unit", choices.unit, 'A key such as low_c also takes "66 °F".')] * (choices.unit != "°C")
    lines += [key("state_dir", state_dir, "Under systemd: /var/lib/edged"), *_broker(choices), *_heat_pump(choices)]
    if choices.pv_address:
        lines += _device("pv", "sunspec", choices.pv_address)[0]
    if choices.meter:
        lines += _device("meter", choices.meter, choices.meter_address or "/dev/ttyUSB0")[0]
    lines += [*(choices.found.lines if choices.found else ()), *_prices(choices), *_forecasts(choices)]
    if choices.battery:
        lines += ["", "[battery]", *map(key, ("capacity_kwh", "power_w"), choices.battery)]
    if choices.web:
        lines += ["", "[web]", *map(key, ("host", "port"), choices.web)]
    if choices.watch_only:
        lines += ["", "[control]", key("watch_only", True, "With false, edged steers.")]
    setpoint_c = (choices.found and choices.found.setpoint_c) or 21.0
    high_c, cooling = setpoint_c + 3, ""
    if choices.found and choices.found.cool_setpoint_c:
        cool_c = max(choices.found.cool_setpoint_c, setpoint_c + DEAD_BAND_K)
        high_c, cooling = (
            cool_c + 2,
            "\n" + key("cool_setpoint_c", round(cool_c, 1), "Preheating stays under this too."),
        )
    lines += [_COMFORT.format(low_c=setpoint_c - 2, setpoint_c=setpoint_c, high_c=high_c, cooling=cooling), ""]
    lines += [f"{'[model]':39} # With no file, edged first probes and learns by itself."]
    unset = key("# file", "model.json", "From: edged identify history.csv --out model.json")
    lines += [key("file", model_file, "From Home Assistant's recorder.") if model_file else unset, ""]
    lines += [] if choices.found else [f"{'# [home_assistant]':39} # Remove the first # to appear in Home Assistant.\n"]
    return "\n".join(lines)


def _is_service(path: Path) -> bool:
    return path.absolute().is_relative_to("/etc")


def state_dir_for(path: Path) -> str:
    return "/var/lib/edged" if _is_service(path) else "state"


def _files(choices: Choices, path: Path) -> dict[str, str]:
    model_file = f"{path.stem}-model.json" if choices.model else None
    files = (choices.found.secrets if choices.found else {}) | (
        {model_file: choices.model} if model_file and choices.model else {}
    )
    return files | {path.name: configuration(choices, state_dir_for(path), model_file)}


@contextlib.contextmanager
def tried(choices: Choices, path: Path) -> Iterator[Config]:
    """As it would be loaded, from a folder that is thrown away. A wrong choice is refused here."""
    with tempfile.TemporaryDirectory() as folder:
        for name, text in ({f"{choices.prices}-token": ""} | _files(choices, path)).items():
            with contextlib.suppress(OSError, ValueError):  # A name that cannot be a file's is refused below.
                (Path(folder) / Path(name).name).write_text(text, encoding="utf-8")
        try:
            config = load_config(trial := Path(folder) / path.name)
        except InputError as error:
            raise InputError(re.sub(r"(?m) \(line \d+\)$", "", str(error).replace(f"{trial}: ", ""))) from None
        yield config


def write_configuration(choices: Choices, path: Path) -> None:
    """An existing file is never replaced."""
    with tried(choices, path):
        files, secrets = _files(choices, path), choices.found.secrets if choices.found else {}
    for name in (name for name in files if os.path.lexists(path.parent / name)):
        raise InputError(f"{path.parent / name}: File exists; choose another with --config")
    for name, text in files.items():
        with file_faults(file := path.parent / name, "; choose another with --config"):
            file.touch(0o600 if name in secrets else 0o644, exist_ok=False)
            file.write_text(text, encoding="utf-8")
        if _is_service(path):  # The page changes the configuration.
            with contextlib.suppress(LookupError, OSError):
                shutil.chown(file, "edged")
