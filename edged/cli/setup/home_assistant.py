"""`edged init --home-assistant`: a configuration from its entities, and a first model from its recorder."""

import contextlib
import getpass
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from edged.base import InputError, conversion, faults_in, file_faults, is_loopback
from edged.cli import note
from edged.cli.setup.choosing import choose
from edged.cli.setup.entities import COMMANDS
from edged.cli.setup.recorder import recorded
from edged.cli.setup.writing import Choices, Found, key, signals_of, write_configuration
from edged.control.building import model_to_json
from edged.feeds.entity_prices import ONLY_THE_PRESENT, action_for
from edged.feeds.formats.home_assistant import has_rows
from edged.feeds.series import Table, as_csv
from edged.feeds.tables.columns import Hints
from edged.files import read_secret
from edged.home_assistant.config import HomeAssistant
from edged.home_assistant.link import Home, connected_to
from edged.home_assistant.messages import State
from edged.offline.identification import identify_from

_RECORDED = ("room_c", "outdoor_c", "heat_pump_w", "hot_water", "defrost", "backup_w")
_LEAST_RATING_W = 500


def _asked_token() -> str:
    print("In Home Assistant, open your profile, then Security, and create a long-lived access token.")
    try:
        return (getpass.getpass("Paste it here: ") if sys.stdin.isatty() else input()).strip()
    except EOFError:
        raise InputError("give Home Assistant's token with --token-file") from None


async def _charges_above_zero(home: Home, chosen: Mapping[str, State]) -> bool:
    """A home battery charges while the sun shines."""
    with contextlib.suppress(InputError, KeyError):
        both = await recorded(home, {name: chosen[name] for name in ("battery_w", "pv_w")}, time.time())
        sunny = both["pv_w"].starts[both["pv_w"].values > both["pv_w"].values.max() / 2]
        if sunny_w := np.nansum(both["battery_w"].at(sunny)):
            return bool(sunny_w > 0)
    note("battery_w must be above zero while the battery discharges. If it is not, set invert = true for it.")
    return False


def _sections(chosen: Mapping[str, State], inverts_battery: bool) -> list[str]:
    lines = []
    for name, state in chosen.items():
        if name not in ("prices", "weather"):
            lines += ["", f"[{'commands' if name in COMMANDS else 'readings'}.{name}]", key("entity", state.entity)]
        if name == "cap_w":
            lines.append(key("release", state.attributes.get("max", 1e6), "The value that means no limit."))
        if name == "battery_w":
            lines.append(key("invert", inverts_battery, "Discharging must be above zero."))
        if name == "state":
            lines.append('values = { block = "on", normal = "off" }')
        if name in COMMANDS:
            lines.append(key("writes_per_day", 200, "Some devices store each value in memory that wears out."))
    return lines


def _setpoint_c(thermostat: State | None, home: Home) -> float | None:
    with contextlib.suppress(TypeError, ValueError):
        scale, zero = conversion("setpoint_c", home.temperature_unit)
        setpoint_c = round(float(thermostat.attributes.get("temperature", "") if thermostat else "") * scale + zero, 1)
        return setpoint_c if 17 <= setpoint_c <= 26 else None
    return None


def _first_model(history: Table, timezone: str, folder: Path) -> str | None:
    if lacking := [name for name in _RECORDED[:3] if name not in history]:
        note(f"no first model, so edged will learn by itself: the recorder gives no {lacking[0]}")
        return None
    (file := folder / "history.csv").write_text("".join(as_csv(history)))
    try:
        result = identify_from(file, None, Hints(timezone=timezone), lambda _: None)
    except InputError as error:
        note(f"no first model, so edged will learn by itself: {str(error).replace(f'{file}: ', '')}")
        return None
    print(f"\nA first model from the recorder is off by {result.rmse_2h_k:.2f} K, two hours ahead.\n{result.verdict}")
    return model_to_json(result.found.model) + "\n"


def _with_its_settings(choices: Choices, home: Home, history: Table) -> Choices:
    about, rated_w = home.about, choices.rated_power_w
    if (
        rated_w is None
        and "heat_pump_w" in history
        and (peak_w := history["heat_pump_w"].values.max()) >= _LEAST_RATING_W
    ):
        rated_w = float(100 * np.ceil(peak_w / 100))
        note(f"rated_power_w is {rated_w:g}, the most in the recorder. The data sheet knows better.")
    place = choices.place if None not in choices.place else (about.get("latitude"), about.get("longitude"))
    zone, currency = choices.timezone or about.get("time_zone"), choices.currency or about.get("currency")
    return replace(choices, timezone=zone, place=place, currency=currency, rated_power_w=rated_w)


async def set_up_from(url: str, given: Mapping[str, str], choices: Choices, path: Path) -> None:
    """Nothing is written until all is known."""
    if path.exists():
        raise InputError(f"{path}: File exists; choose another with --config")
    token = read_secret(choices.token_file) if choices.token_file else _asked_token()
    parts, covered = urlsplit(url), {*signals_of(choices) - {"room_c"}, *COMMANDS} if choices.has_profile else set()
    is_plain = parts.scheme == "http" and not is_loopback(parts.hostname or "")
    with tempfile.TemporaryDirectory() as folder:
        with file_faults():
            (secret := Path(folder) / "token").write_text(token)
        with faults_in("--home-assistant"):
            section = HomeAssistant(url=url, token_file=secret, allow_plain_text=is_plain)
        async with connected_to(Home(section)) as home:
            chosen = choose({state.entity: state for state in await home.all_states()}, given, covered)
            outdoors = {"outdoor_c": chosen["weather"]} if "weather" in chosen else {}
            try:
                history = await recorded(home, outdoors | {k: chosen[k] for k in _RECORDED if k in chosen}, time.time())
            except InputError as error:
                note(f"no history: {error}")
                history = {}
            inverts_battery = "battery_w" in chosen and await _charges_above_zero(home, chosen)
            if (prices := chosen.get("prices")) and not (has_rows(prices.attributes) or await action_for(home, prices)):
                note(f"{prices.entity}: {ONLY_THE_PRESENT}. If you have a service that lists them, use --prices.")
        choices = _with_its_settings(choices, home, history)
        model = _first_model(history, choices.timezone or "UTC", Path(folder))
    lines = ["", "[home_assistant]", key("url", url), key("token_file", token_name := f"{path.stem}-token")]
    lines += [key("allow_plain_text", True, "Only on a network that you trust.")] * is_plain
    entities = {name: state.entity for name, state in chosen.items()}
    found = Found(
        [*lines, *_sections(chosen, inverts_battery)],
        entities,
        _setpoint_c(chosen.get("setpoint_c"), home),
        {token_name: token + "\n"},
        model,
    )
    if "prices" not in chosen and choices.prices is None:
        note("no price entity was found, so [prices] holds a made-up tariff. Put in your own, or use --prices.")
    if choices.broker is None:
        note("with no --broker, edged has no entities of its own in Home Assistant, and no aggregator can reach it.")
    write_configuration(replace(choices, found=found, token_file=None), path)
