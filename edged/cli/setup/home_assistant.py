"""A configuration from Home Assistant's entities, and a first model from its recorder."""

import contextlib
import getpass
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from edged.base import InputError, conversion, faults_in, file_faults, is_loopback
from edged.cli import note as print_note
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
_COOLS_TO_C = 24.5  # Unless the thermostat says.
Note = Callable[[str], None]


@dataclass(frozen=True)
class Source:
    url: str
    token: str
    keeps_token: bool = True  # An app is given a new one at each start.

    @property
    def is_plain(self) -> bool:
        parts = urlsplit(self.url)
        return parts.scheme == "http" and not is_loopback(parts.hostname or "")

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[Home]:
        with tempfile.TemporaryDirectory() as folder:
            with file_faults():
                (secret := Path(folder) / "token").write_text(self.token)
            with faults_in("--home-assistant"):
                section = HomeAssistant(url=self.url, token_file=secret, allow_plain_text=self.is_plain)
            async with connected_to(Home(section)) as home:
                yield home


def _asked_token() -> str:
    print("In Home Assistant, open your profile, then Security, and create a long-lived access token.")
    try:
        return (getpass.getpass("Paste it here: ") if sys.stdin.isatty() else input()).strip()
    except EOFError:
        raise InputError("give Home Assistant's token with --token-file") from None


async def _charges_above_zero(home: Home, chosen: Mapping[str, State], note: Note) -> bool:
    """A home battery charges while the sun shines."""
    with contextlib.suppress(InputError, KeyError):
        both = await recorded(home, {name: chosen[name] for name in ("battery_w", "pv_w")}, time.time())
        sunny = both["pv_w"].starts[both["pv_w"].values > both["pv_w"].values.max() / 2]
        if sunny_w := np.nansum(both["battery_w"].at(sunny)):
            return bool(sunny_w > 0)
    note("battery_w must be above zero while the battery discharges. If it is not, set invert = true for it.")
    return False


def _can_cool(thermostat: State) -> bool:
    return bool({"cool", "heat_cool"} & {*(thermostat.attributes.get("hvac_modes") or ())})


def _sections(chosen: Mapping[str, State], rooms: Sequence[State], inverts_battery: bool) -> list[str]:
    lines = []
    for name, state in chosen.items():
        if name not in ("prices", "weather"):
            is_command = name in (*COMMANDS, "tank_offset_k")
            lines += ["", f"[{'commands' if is_command else 'readings'}.{name}]", key("entity", state.entity)]
            more = {
                "cap_w": key("release", state.attributes.get("max", 1e6), "The value that means no limit."),
                "battery_w": key("invert", inverts_battery, "Discharging must be above zero."),
                "state": 'values = { block = "on", normal = "off" }',
            }
            lines += filter(None, [more.get(name)])
            lines += [
                key("writes_per_day", 200, "Some devices store each value in memory that wears out.")
            ] * is_command
    if (dial := chosen.get("setpoint_c")) and _can_cool(dial):
        lines += ["", "[commands.cool_setpoint_c]", key("entity", dial.entity), key("writes_per_day", 200)]
    for room in rooms:
        name = room.entity.partition(".")[2].removesuffix("_temperature")[:40]
        lines += ["", f"[zones.{name}]", key("room_c.entity", room.entity, "It can have any key of [comfort] too.")]
    return lines


def _setpoint_c(thermostat: State | None, home: Home, cools: bool = False) -> float | None:
    if thermostat and (_can_cool(thermostat) or not cools):
        with contextlib.suppress(TypeError, ValueError):
            (scale, zero), about = conversion("setpoint_c", home.temperature_unit), thermostat.attributes
            single = about.get("temperature") if (thermostat.value == "cool") == cools else None
            given_c = float(single or about.get("target_temp_high" if cools else "target_temp_low", "")) * scale + zero
            if 17 <= given_c <= 26 + 4 * cools:
                return round(given_c, 1)
        return _COOLS_TO_C if cools else None
    return None


@contextlib.contextmanager
def as_file(history: Table) -> Iterator[Path]:
    """For the one reader of histories."""
    if lacking := [name for name in _RECORDED[:3] if name not in history]:
        raise InputError(f"the recorder gives no {lacking[0]}")
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder) / "history.csv").write_text("".join(as_csv(history)))
        try:
            yield file
        except InputError as error:
            raise InputError(str(error).replace(f"{file}: ", "")) from None


def first_model(history: Table, timezone: str) -> tuple[str | None, str]:
    """With what there is to say of it."""
    try:
        with as_file(history) as file:
            result = identify_from(file, None, Hints(timezone=timezone), lambda _: None)
    except InputError as error:
        return None, f"no first model, so edged will learn by itself: {error}"
    said = f"A first model from the recorder is off by {result.rmse_2h_k:.2f} K, two hours ahead.\n{result.verdict}"
    return model_to_json(result.found.model) + "\n", said


def _with_its_settings(choices: Choices, home: Home, history: Table, note: Note) -> Choices:
    about, rated_w = home.about, choices.rated_power_w
    peak_w = history["heat_pump_w"].values.max() if "heat_pump_w" in history else 0
    if rated_w is None and peak_w >= _LEAST_RATING_W:
        rated_w = float(100 * np.ceil(peak_w / 100))
        note(f"rated_power_w is {rated_w:g}, the most in the recorder. The data sheet knows better.")
    place = choices.place if None not in choices.place else (about.get("latitude"), about.get("longitude"))
    zone, currency = choices.timezone or about.get("time_zone"), choices.currency or about.get("currency")
    return replace(
        choices, timezone=zone, place=place, currency=currency, rated_power_w=rated_w, unit=home.temperature_unit
    )


async def with_entities(
    choices: Choices,
    source: Source,
    home: Home,
    chosen: Mapping[str, State],
    rooms: Sequence[State],
    token_name: str,
    note: Note,
) -> tuple[Choices, Table]:
    """And the last days."""
    outdoors = {"outdoor_c": chosen["weather"]} if "weather" in chosen else {}
    try:
        history = await recorded(home, outdoors | {k: chosen[k] for k in _RECORDED if k in chosen}, time.time())
    except InputError as error:
        note(f"no history: {error}")
        history = {}
    inverts_battery = "battery_w" in chosen and await _charges_above_zero(home, chosen, note)
    if (prices := chosen.get("prices")) and not (has_rows(prices.attributes) or await action_for(home, prices)):
        note(f"{prices.entity}: {ONLY_THE_PRESENT}. If you have a service that lists them, use --prices.")
    lines = ["", "[home_assistant]", key("url", source.url), key("token_file", token_name)]
    lines += [key("allow_plain_text", True, "Only on a network that you trust.")] * source.is_plain
    lines += [key("# comfort_from", "schedule.at_home", "Or a calendar. Outside it, the house is set back.")]
    found = Found(
        [*lines, *_sections(chosen, rooms, inverts_battery)],
        {name: state.entity for name, state in chosen.items()},
        _setpoint_c(chosen.get("setpoint_c"), home),
        {token_name: source.token + "\n"} if source.keeps_token else {},
        _setpoint_c(chosen.get("setpoint_c"), home, cools=True),
    )
    return replace(_with_its_settings(choices, home, history, note), found=found, token_file=None), history


async def set_up_from(url: str, given: Mapping[str, str], choices: Choices, path: Path) -> None:
    """Nothing is written until all is known."""
    if path.exists():
        raise InputError(f"{path}: File exists; choose another with --config")
    source = Source(url, read_secret(choices.token_file) if choices.token_file else _asked_token())
    covered = {*signals_of(choices) - {"room_c"}, *COMMANDS} if choices.has_profile else set()
    async with source.connected() as home:
        chosen = choose({state.entity: state for state in await home.all_states()}, given, covered)
        choices, history = await with_entities(choices, source, home, chosen, (), f"{path.stem}-token", print_note)
    model, said = first_model(history, choices.timezone or "UTC")
    print(f"\n{said}") if model else print_note(said)
    if "prices" not in chosen and choices.prices is None:
        print_note("no price entity was found, so [prices] holds a made-up tariff. Put in your own, or use --prices.")
    if choices.broker is None:
        print_note(
            "with no --broker, edged has no entities of its own in Home Assistant, and no aggregator can reach it."
        )
    write_configuration(replace(choices, model=model), path)
