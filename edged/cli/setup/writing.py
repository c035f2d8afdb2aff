"""A commented configuration for the chosen devices."""

import contextlib
import json
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edged.base import InputError, file_faults, host_and_port, is_loopback
from edged.config import load_config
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
    model: str | None


@dataclass(frozen=True)
class Choices:
    site: str
    timezone: str | None
    place: tuple[float | None, float | None]
    broker: str | None
    heat_pump: str | None
    address: str
    rated_power_w: float | None
    pv_address: str | None
    pv_peak_w: float | None
    meter: str | None
    meter_address: str | None
    room_topic: str | None
    prices: str | None
    area: str | None
    topics: str
    watch_only: bool = False
    token_file: Path | None = None  # The price service's.
    tariff: str | None = None
    currency: str | None = None
    gateway_topic: str | None = None
    pump_meter_address: str | None = None
    login: tuple[str | None, Path | None] = (None, None)  # The broker's.
    found: Found | None = None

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
    lines += [key("fee_per_kwh", 0.0, "Added before tax."), key("tax_percent", 0.0)]
    lines += [key("export_per_kwh", 0.0, "What exported PV earns.")]
    if name == "time_of_use":
        lines += [key("price_per_kwh", 0.3, "Put in your own tariff."), "", "[[prices.periods]]"]
        lines += [key("start", "22:00"), key("end", "06:00"), key("price_per_kwh", 0.2)]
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
high_c = {high_c:<30.1f} # Preheating stops here.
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
    lines += [key("state_dir", state_dir, "Under systemd: /var/lib/edged"), *_broker(choices), *_heat_pump(choices)]
    if choices.pv_address:
        lines += _device("pv", "sunspec", choices.pv_address)[0]
    if choices.meter:
        lines += _device("meter", choices.meter, choices.meter_address or "/dev/ttyUSB0")[0]
    lines += [*(choices.found.lines if choices.found else ()), *_prices(choices), *_forecasts(choices)]
    if choices.watch_only:
        lines += ["", "[control]", key("watch_only", True, "Remove this to let edged steer.")]
    setpoint_c = (choices.found and choices.found.setpoint_c) or 21.0
    lines += [_COMFORT.format(low_c=setpoint_c - 2, setpoint_c=setpoint_c, high_c=setpoint_c + 3), ""]
    lines += [f"{'[model]':39} # With no file, edged first probes and learns by itself."]
    unset = key("# file", "model.json", "From: edged identify history.csv --out model.json")
    lines += [key("file", model_file, "From Home Assistant's recorder.") if model_file else unset, ""]
    lines += [] if choices.found else [f"{'# [home_assistant]':39} # Remove the first # to appear in Home Assistant.\n"]
    return "\n".join(lines)


def write_configuration(choices: Choices, path: Path) -> None:
    """It is loaded first, so a wrong choice is refused here. An existing file is never replaced."""
    found, is_service = choices.found, path.absolute().is_relative_to("/etc")
    secrets, model = (found.secrets, found.model) if found else ({}, None)
    model_file = f"{path.stem}-model.json" if model else None
    files = secrets | ({model_file: model} if model_file and model else {})
    files[path.name] = configuration(choices, "/var/lib/edged" if is_service else "state", model_file)
    with tempfile.TemporaryDirectory() as folder:
        for name, text in ({f"{choices.prices}-token": ""} | files).items():
            with contextlib.suppress(OSError, ValueError):  # A name that cannot be a file's is refused below.
                (Path(folder) / Path(name).name).write_text(text, encoding="utf-8")
        try:
            load_config(trial := Path(folder) / path.name)
        except InputError as error:
            raise InputError(str(error).replace(f"{trial}: ", "")) from None
    for name in (name for name in files if os.path.lexists(path.parent / name)):
        raise InputError(f"{path.parent / name}: File exists; choose another with --config")
    for name, text in files.items():
        with file_faults(file := path.parent / name, "; choose another with --config"):
            file.touch(0o600 if name in secrets else 0o644, exist_ok=False)
            file.write_text(text, encoding="utf-8")
        if is_service and name in secrets:
            with contextlib.suppress(LookupError, OSError):
                shutil.chown(file, "edged")
