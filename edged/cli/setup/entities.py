"""Which of Home Assistant's entities may serve as what, by their class, their unit and the words in their names."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from edged.base import known_unit
from edged.devices.entities.outputs import is_a_curves_offset
from edged.feeds.formats.home_assistant import has_rows
from edged.home_assistant.messages import State

_PUMP = r"heat ?pump|w[aä]e?rmepumpe|warmtepomp|\b(hp|wp)\b|aquarea|altherma|arotherm|luxtronik|ecodan|nibe"
_TANK = r"tank|dhw|hot ?water|warmwasser|cylinder|speicher"
_OUTDOOR = r"outdoor|outside|au(ss|ß)en|buiten|ambient|exterior|garden"
_WATER = rf"{_TANK}|flow|return|inlet|outlet|water|vorlauf|r[uü]e?cklauf"
_HEATER = r"backup|aux|immersion|heizstab|\bheater"
_NOT_MEASURED = r"target|set ?point|soll|forecast|estimate|\b(max|min|mean|average|peak|limit)\b|dew|feels"
_NOT_ELECTRIC = r"produc|output|thermal|yield|heizleistung"
_BATTERY = r"batter|akku|\baccu\b|powerwall"
_FORECAST_HOURLY = 2


def _words(state: State) -> str:
    return re.sub(
        r"[_.\W]+", " ", f"{state.entity.partition('.')[2]} {state.attributes.get('friendly_name', '')}"
    ).lower()


def _of(signal: str, device_class: str, *domains: str) -> Callable[[State], bool]:
    def fits(state: State) -> bool:
        has_unit = known_unit(signal, str(state.attributes.get("unit_of_measurement")))
        return (
            state.domain in domains and bool(has_unit) and state.attributes.get("device_class") in (device_class, None)
        )

    return fits


def _is_price(state: State) -> bool:
    has_unit = known_unit("price_per_kwh", str(state.attributes.get("unit_of_measurement")))
    return state.domain in ("sensor", "event") and bool(has_unit or has_rows(state.attributes))


def _is_offset(state: State) -> bool:
    """In °F, a range around zero lies around 32."""
    least, most = (state.attributes.get(name) for name in ("min_temp", "max_temp"))
    if state.domain != "climate" or not (isinstance(least, int | float) and isinstance(most, int | float)):
        return False
    return is_a_curves_offset(least, most) or (most > 40 and is_a_curves_offset(least - 32, most - 32))


def _is_hourly(state: State) -> bool:
    features = state.attributes.get("supported_features", _FORECAST_HOURLY)
    return state.domain == "weather" and isinstance(features, int) and bool(features & _FORECAST_HOURLY)


def _in(*domains: str) -> Callable[[State], bool]:
    return lambda state: state.domain in domains


@dataclass(frozen=True)
class Role:
    about: str
    fits: Callable[[State], bool]
    has: tuple[str, ...] = ()  # Each is in the name of a likely one.
    lacks: str = "^$"
    is_needed: bool = False
    is_asked: bool = False  # A wrong guess would switch something.

    def fitting(self, states: Iterable[State]) -> list[State]:
        """edged's own entities come from discovery, and are never among them."""
        return [one for one in states if not one.entity.partition(".")[2].startswith("edged_") and self.fits(one)]

    def likely(self, states: Iterable[State]) -> list[State]:
        named = ((state, _words(state)) for state in self.fitting(states) if state.value != "unavailable")
        return [
            one
            for one, words in named
            if all(re.search(word, words) for word in self.has) and not re.search(self.lacks, words)
        ]


COMMANDS = ("setpoint_c", "offset_k", "cap_w", "state")
_temperature, _power = _of("room_c", "temperature", "sensor"), _of("heat_pump_w", "power", "sensor")
ROLES = {
    "setpoint_c": Role(
        "the thermostat that edged may move",
        lambda state: state.domain == "climate" and not _is_offset(state),
        lacks=rf"{_TANK}|air ?con|\bac\b",
    ),
    "offset_k": Role("the heating curve's offset", _is_offset, lacks=_TANK),
    "room_c": Role(
        "the room's temperature",
        lambda state: _temperature(state) or (state.domain == "climate" and not _is_offset(state)),
        (r"room|indoor|inside|lounge|wohnzimmer|innen|woonkamer",),
        rf"{_OUTDOOR}|{_WATER}|{_NOT_MEASURED}|bath|bed|boiler|server",
        is_needed=True,
    ),
    "heat_pump_w": Role(
        "the heat pump's electric power", _power, (_PUMP,), f"{_NOT_ELECTRIC}|{_HEATER}|{_NOT_MEASURED}", True
    ),
    "outdoor_c": Role("the outdoor temperature", _temperature, (_OUTDOOR,), f"{_NOT_MEASURED}|indoor|{_WATER}"),
    "tank_c": Role(
        "the hot-water tank's temperature",
        lambda state: _temperature(state) or state.domain == "water_heater",
        (rf"{_TANK}|water heater",),
        _NOT_MEASURED,
    ),
    "tank_offset_k": Role("the hot water's thermostat that edged may move", _in("water_heater"), is_asked=True),
    "backup_w": Role("the backup heater's power", _power, (_PUMP, _HEATER), _NOT_MEASURED),
    "hot_water": Role("on while it makes hot water", _in("binary_sensor"), (_PUMP, _TANK), "enabled|allowed|boost"),
    "defrost": Role("on while it defrosts", _in("binary_sensor"), ("defrost|abtau",), "fridge|freezer|car"),
    "pv_w": Role("the PV's power", _power, (r"\bpv\b|solar",), rf"{_NOT_MEASURED}|string|batter|surplus|export"),
    "grid_w": Role(
        "the site's power, with import above zero", _power, (r"grid|netz|mains",), _NOT_MEASURED, is_asked=True
    ),
    "battery_w": Role(
        "the home battery's power, both ways",
        _power,
        (_BATTERY,),
        rf"{_NOT_MEASURED}|\bcar\b|\bev\b|\bups\b|^(?!.*\bcharg.*discharg).*(charg|lade)",
    ),
    "battery_percent": Role(
        "how full the home battery is",
        _of("battery_percent", "battery", "sensor"),
        (r"home|house|storage|speicher|inverter|powerwall|\bsoc\b|state of charge",),
        r"\bcar\b|\bev\b|\bups\b|phone",
    ),
    "cap_w": Role(
        "a limit on the heat pump's power", _of("cap_w", "power", "number", "input_number"), (_PUMP, "limit|max")
    ),
    "state": Role(
        "a switch that blocks the heat pump while it is on",
        _in("switch", "input_boolean"),
        (r"block|\bevu\b|sperre",),
        is_asked=True,
    ),
    "prices": Role(
        "the price of power", _is_price, lacks=r"export|feed|gas|lowest|highest|\b(min|max|next|previous)\b"
    ),
    "weather": Role("the hourly weather forecast", _is_hourly),
}
