"""`edged init`: a commented configuration for the chosen devices."""

import json
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edged.base import InputError, file_faults, host_and_port, is_loopback
from edged.config import load_config
from edged.devices.profile import Profile, load_profile
from edged.feeds.formats import sources


@dataclass(frozen=True)
class Choices:
    site: str
    timezone: str
    place: tuple[float | None, float | None]
    broker: str
    heat_pump: str
    address: str
    rated_power_w: float
    pv_address: str | None
    pv_peak_w: float | None
    meter: str | None
    meter_address: str | None
    room_topic: str | None
    prices: str
    area: str | None
    topics: str
    watch_only: bool = False


def _key(name: str, value: Any, remark: str = "") -> str:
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
    lines = ["", *(f"# {line}" for line in about), f"[{section}]", _key("profile", name)]
    if address.startswith("/"):
        lines += [_key("serial_port", address), _key("baud_rate", 9600), _key("parity", "N", "N, E or O")]
    else:
        host, port = host_and_port(address, 502)
        lines += [_key("host", host), _key("port", port), _key("# rtu_over_tcp", True, "For a plain RS-485 bridge.")]
    if device_id and not device_id.isdecimal():
        raise InputError(f"{section}: the device id after # must be a number")
    return [*lines, _key("device_id", int(device_id or profile.device_id))], profile


def _broker(choices: Choices) -> list[str]:
    host, port = host_and_port(choices.broker, 0)
    tls = not is_loopback(host) and port != 1883
    about = "# Sensors and the aggregator. If the aggregator has its own broker, add [aggregator] with the same keys."
    lines = ["", about, "[mqtt]", _key("host", host), _key("port", port or (8883 if tls else 1883))]
    if tls:
        lines.append(_key("tls", True, "Add ca_file for a private authority."))
    elif not is_loopback(host):
        lines.append(_key("allow_plain_text", True, "Only on a network that you trust."))
    return [*lines, '# username = "..."', '# password_file = "mqtt-password"']


def _prices(choices: Choices) -> list[str]:
    lines = ["", "[prices]", _key("source", choices.prices)]
    needs = sources()[choices.prices].needs if choices.prices in sources() else ()
    if "area" in needs:
        if choices.area is None:
            raise InputError(f"--prices {choices.prices} needs --area, such as 10YNL----------L, DE-LU or de")
        lines.append(_key("area", choices.area))
    if "token_file" in needs:
        lines.append(_key("token_file", "entsoe-token", "A file that holds your token."))
    if choices.prices == "mqtt":
        lines.append(_key("topic", f"{choices.topics}/prices"))
    lines += [_key("fee_per_kwh", 0.0, "Added before tax."), _key("tax_percent", 0.0)]
    lines += [_key("export_per_kwh", 0.0, "What exported PV earns.")]
    if choices.prices == "time_of_use":
        lines += [_key("price_per_kwh", 0.3, "Put in your own tariff."), "", "[[prices.periods]]"]
        lines += [_key("start", "22:00"), _key("end", "06:00"), _key("price_per_kwh", 0.2)]
    return lines


def _forecasts(choices: Choices) -> list[str]:
    located = None not in choices.place
    lines = ["", "[weather]", _key("source", "open_meteo" if located else "mqtt")]
    if not located:
        lines += [_key("topic", f"{choices.topics}/weather", 'Or "open_meteo", with a latitude and longitude.')]
    if choices.pv_peak_w and located:
        lines += ["", "[pv_forecast]", _key("source", "pvlib", 'Or "forecast_solar".')]
        lines += [_key("peak_power_w", choices.pv_peak_w), _key("tilt_deg", 30)]
        lines += [_key("azimuth_deg", 180, "Clockwise from north.")]
    elif choices.pv_address:
        lines += ["", "[pv_forecast]", _key("source", "mqtt"), _key("topic", f"{choices.topics}/pv")]
    return lines


_COMFORT = """
[comfort]
low_c = 19.0                            # No promise takes the room below this.
setpoint_c = 21.0                       # The room's mean temperature.
high_c = 24.0                           # Preheating stops here.
safety_floor_c = 14.0                   # Near this, even a promise is broken.

# [[comfort.periods]]                   # Cooler at night, in local time.
# start = "23:00"
# end = "06:00"
# low_c = 17.0
# setpoint_c = 19.0

[hot_water]
lowest_c = 40.0                         # With a tank sensor: no offer takes the tank below this.

[model]                                 # With no file, edged first probes and learns by itself.
# file = "model.json"                   # From: edged identify history.csv --out model.json

# [home_assistant]                      # Remove the first # to appear in Home Assistant."""


def configuration(choices: Choices, state_dir: str) -> str:
    lines = ["# Try it with: edged check. Every key is explained in docs/configuration.md.", "version = 1\n", "[site]"]
    lines += [_key("id", choices.site, "Your aggregator knows the site by this."), _key("timezone", choices.timezone)]
    lines += [_key(*key) for key in zip(("latitude", "longitude"), choices.place, strict=True) if key[1] is not None]
    lines += [_key("state_dir", state_dir, "Under systemd: /var/lib/edged"), *_broker(choices)]
    pump, profile = _device("heat_pump", choices.heat_pump, choices.address)
    lines += [*pump, _key("rated_power_w", choices.rated_power_w, "Electric, not heat.")]
    lines += [_key("# backup_power_w", 6000, "The backup heater, or 0. The rating is then the compressor's.")]
    lines += [_key("min_power_w", 0, "The least that it draws while it runs: see its data sheet.")]
    if choices.pv_address:
        lines += _device("pv", "sunspec", choices.pv_address)[0]
    if choices.meter:
        lines += _device("meter", choices.meter, choices.meter_address or "/dev/ttyUSB0")[0]
    if choices.room_topic or "room_c" not in profile.read:
        lines += ["", "[readings.room_c]", _key("topic", choices.room_topic or "zigbee2mqtt/living_room")]
        lines += [_key("field", "temperature", "Remove this if the message is a bare number.")]
        lines += [_key("max_age_s", 3600, "Longer than the sensor's longest silence.")]
    lines += [*_prices(choices), *_forecasts(choices)]
    if choices.watch_only:
        lines += ["", "[control]", _key("watch_only", True, "Remove this to let edged steer.")]
    return "\n".join([*lines, _COMFORT, ""])


def write_configuration(choices: Choices, path: Path) -> None:
    """It is loaded first, so a wrong choice is refused here. An existing file is never replaced."""
    text = configuration(choices, "/var/lib/edged" if path.absolute().is_relative_to("/etc") else "state")
    with tempfile.TemporaryDirectory() as folder:
        trial = Path(folder) / "site.toml"
        trial.write_text(text, encoding="utf-8")
        trial.with_name("entsoe-token").touch()
        try:
            load_config(trial)
        except InputError as error:
            raise InputError(str(error).replace(f"{trial}: ", "")) from None
    with file_faults(path, "; choose another with --config"), path.open("x", encoding="utf-8") as file:
        file.write(text)
