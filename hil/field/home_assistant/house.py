"""The entities of a house with a thermostat, as its devices would announce them on MQTT."""

import csv
import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from edged.base import DAY_S, HOUR_S, iso, step_of
from edged.mqtt.connection import Connection
from hil.field.devices import Field

_CELSIUS = {"device_class": "temperature", "unit_of_measurement": "°C"}
_STATE, _PRICES, _WEATHER = "thermostat/state", "utility/prices", "utility/weather"


def _shows(key: str, **more: Any) -> dict[str, Any]:
    return {"state_topic": _STATE, "value_template": f"{{{{ value_json.{key} }}}}"} | more


def _lists(topic: str, **more: Any) -> dict[str, Any]:
    return _shows("now", state_topic=topic, json_attributes_topic=topic) | more


_ENTITIES = {
    "sensor.living_room_temperature": _shows("room_c", **_CELSIUS),
    "sensor.outdoor_temperature": _shows("outdoor_c", **_CELSIUS),
    "sensor.heat_pump_flow_temperature": _shows("flow_c", **_CELSIUS),
    "sensor.heat_pump_tank_temperature": _shows("tank_c", **_CELSIUS),
    "sensor.heat_pump_power": _shows("power_kw", device_class="power", unit_of_measurement="kW", force_update=True),
    "binary_sensor.heat_pump_hot_water": _shows("hot_water"),
    "switch.heat_pump_block": _shows("block", command_topic="thermostat/block/set"),
    "sensor.electricity_price": _lists(_PRICES, unit_of_measurement="EUR/kWh"),
    "sensor.weather_service": _lists(_WEATHER),
    "climate.living_room": {
        "modes": ["heat"],
        "mode_state_topic": _STATE,
        "mode_state_template": "heat",
        "current_temperature_topic": _STATE,
        "current_temperature_template": "{{ value_json.room_c }}",
        "temperature_state_topic": _STATE,
        "temperature_state_template": "{{ value_json.setpoint_c }}",
        "temperature_command_topic": "thermostat/setpoint/set",
        "temp_step": 0.5,
    },
}
WEATHER = {
    "name": "Home",
    "condition": "cloudy",
    "humidity": "{{ 80 }}",
    "temperature": "{{ states('sensor.weather_service') | float(0) }}",
    "forecast_hourly": "{{ state_attr('sensor.weather_service', 'forecast') or [] }}",
}
_RECORDED: dict[str, tuple[str, Callable[[float], Any]]] = {
    "sensor.living_room_temperature": ("room_c", lambda value: round(value, 1)),
    "sensor.outdoor_temperature": ("outdoor_c", lambda value: round(value, 1)),
    "sensor.heat_pump_power": ("heat_pump_w", lambda value: value / 1000),
    "binary_sensor.heat_pump_hot_water": ("hot_water", lambda value: "on" if value else "off"),
}


def announce(mqtt: Connection) -> None:
    for entity, config in _ENTITIES.items():
        domain, _, name = entity.partition(".")
        about = {"name": name.replace("_", " ").capitalize(), "default_entity_id": entity, "unique_id": entity}
        mqtt.publish(f"homeassistant/{domain}/house/{name}/config", json.dumps(config | about), retain=True)


def publish_services(mqtt: Connection, field: Field) -> None:
    """By the hour: prices as the Nord Pool sensor lists them, and the weather."""
    conditions, now = field.conditions, step_of(field.time, HOUR_S)
    ahead, per_hour = conditions.published(conditions.row(field.time)), HOUR_S // conditions.row_s
    prices = [
        {"start": iso(now + k * HOUR_S), "end": iso(now + (k + 1) * HOUR_S), "value": round(value, 4)}
        for k, value in enumerate(ahead["price_per_kwh"][::per_hour].tolist())
    ]
    forecast = [
        {"datetime": iso(now + k * HOUR_S), "temperature": round(value, 1), "condition": "cloudy"}
        for k, value in enumerate(ahead["outdoor_c"][::per_hour].tolist())
    ]
    mqtt.publish(_PRICES, json.dumps({"now": prices[0]["value"], "raw_today": prices}), retain=True)
    mqtt.publish(_WEATHER, json.dumps({"now": forecast[0]["temperature"], "forecast": forecast}), retain=True)


def past_of(history: Path, now: float) -> dict[str, list[tuple[float, Any]]]:
    """A history's changes, moved by whole days so that it ends within the last day."""
    rows = list(csv.DictReader(history.read_text().splitlines()))
    times = [datetime.fromisoformat(row["time"]).timestamp() for row in rows]
    later_s, past = step_of(now - times[-1], DAY_S), {}
    for entity, (column, shown) in _RECORDED.items():
        values = [shown(float(row.get(column, 0))) for row in rows]
        past[entity] = [
            (at + later_s, one) for at, one, last in zip(times, values, [None, *values], strict=False) if one != last
        ]
    return past
