"""Home Assistant, through MQTT discovery: sensors, and the controls that the page has."""

import json
from collections.abc import Callable
from datetime import datetime, time
from functools import partial
from importlib.metadata import version
from typing import Any, get_args

import structlog

from edged.base import InputError, RateLimit
from edged.config import Config
from edged.control.mpc import Intent, Rung
from edged.market.desk import will_of
from edged.market.messages import topic
from edged.mqtt.connection import Connection, Message, Retained
from edged.runtime.views.facts import Facts
from edged.web.wording import local

log = structlog.get_logger()

_STANDBY_W = 100
_CELSIUS = {"device_class": "temperature", "unit_of_measurement": "°C"}
_MEASURED = {"state_class": "measurement"}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_MONEY = {"suggested_display_precision": 2}
_WATTS = {"device_class": "power", "unit_of_measurement": "W"} | _MEASURED

# By the key in the state message: the component, the name, and what else it needs.
_ENTITIES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "room_c": ("sensor", "Room temperature", _CELSIUS | _MEASURED),
    "heat_pump_w": ("sensor", "Heat pump power", _WATTS),
    "grid_w": ("sensor", "Heat pump grid import", _WATTS),
    "cap_w": ("sensor", "Promised cap", _WATTS),
    "offer_w": ("sensor", "Offered reduction", _WATTS),
    "price_per_kwh": ("sensor", "Price per kWh", _MEASURED),
    "why": ("sensor", "Activity", {}),
    "intent": ("sensor", "Steering", {"device_class": "enum", "options": list(get_args(Intent))}),
    "tank_c": ("sensor", "Hot water", _CELSIUS | _MEASURED),
    "cost_today": ("sensor", "Cost today", _MONEY),
    "cost_month": ("sensor", "Cost this month", _MONEY),
    "saving_month": ("sensor", "Estimated saving this month", _MONEY),
    "saving_percent": ("sensor", "Estimated saving", {"unit_of_measurement": "%"} | _MEASURED),
    "delivered_kwh": ("sensor", "Delivered this month", {"device_class": "energy", "unit_of_measurement": "kWh"}),
    "control": ("sensor", "Control", _DIAGNOSTIC | {"device_class": "enum", "options": list(get_args(Rung))}),
    "problem": ("binary_sensor", "Problem", _DIAGNOSTIC | {"device_class": "problem"}),
    "setpoint_c": ("number", "Set point", _CELSIUS | {"step": 0.5, "mode": "box"}),
    "away": ("switch", "Away", {}),
    "opt_out": ("switch", "Opt out of demand response", {}),
    "boost": ("switch", "Boost", {}),
    "paused": ("switch", "Pause", {}),
    "away_until": ("datetime", "Away until", {}),
    "hot_water_by": ("time", "Hot water by", {}),
    "wanted_c": ("climate", "House", {}),
}  # fmt: skip


def _switch(text: str) -> bool:
    return {"ON": True, "OFF": False}[text.upper()]


def _temperature(text: str) -> float:
    return float(text) if text.isascii() and text.replace(".", "", 1).isdigit() else -1.0


_TAKES: dict[str, Callable[[str], Any]] = {
    "switch": _switch,
    "number": _temperature,
    "climate": _temperature,
    "datetime": datetime.fromisoformat,
    "time": time.fromisoformat,
}


def _climate(site_id: str, low_c: float, high_c: float) -> dict[str, Any]:
    """It has no mode "off", since a paused edged still leaves the house heated."""
    shown = {"temperature_state": "wanted_c", "current_temperature": "room_c", "action": "action", "mode_state": "mode"}
    config: dict[str, Any] = {f"{name}_template": f"{{{{ value_json.{key} }}}}" for name, key in shown.items()}
    config |= {f"{name}_topic": topic(site_id, "home/state") for name in (*shown, "preset_mode_state")}
    return config | {
        "temperature_command_topic": topic(site_id, "home/set/wanted_c"),
        "preset_mode_command_topic": topic(site_id, "home/set/preset"),
        "preset_mode_value_template": "{{ value_json.preset }}",
        "preset_modes": ["away", "boost"],
        "modes": ["auto"],
        "temperature_unit": "C",
        "temp_step": 0.5,
        "min_temp": low_c,
        "max_temp": high_c,
    }


def discovery(
    site_id: str, prefix: str, low_c: float, high_c: float, currency: str | None = None, cools_to_c: float | None = None
) -> dict[str, dict[str, Any]]:
    """Each entity's configuration, by its discovery topic."""
    node, configs = f"edged_{site_id}", {}
    for key, (component, name, more) in _ENTITIES.items():
        config = {
            "name": name,
            "unique_id": f"{node}_{key}",
            "state_topic": topic(site_id, "home/state"),
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": topic(site_id, "status"),
            "availability_template": "{{ 'offline' if value_json.state == 'offline' else 'online' }}",
            "device": {"identifiers": [node], "name": f"edged {site_id}", "sw_version": version("edged")},
            "origin": {"name": "edged"},
        }
        if component == "climate":
            del config["state_topic"], config["value_template"]
            config |= _climate(site_id, low_c, cools_to_c or high_c)
        elif component in _TAKES:
            config |= {"command_topic": topic(site_id, f"home/set/{key}")}
        if more is _MONEY and currency:
            config |= {"device_class": "monetary", "unit_of_measurement": currency}
        limits = {"min": low_c, "max": high_c} if component == "number" else {}
        configs[f"{prefix}/{component}/{node}/{key}/config"] = config | more | limits
    return configs


class Discovery:
    def __init__(self, config: Config, mqtt: Connection, facts: Facts) -> None:
        assert config.home_assistant
        control = facts.control
        self._config, self._mqtt, self._control, self._facts, self._id = config, mqtt, control, facts, config.site.id
        self._prefix = config.home_assistant.discovery_prefix
        self._commands, self._retained = RateLimit(per_s=0.2, burst=30), Retained(mqtt, control.clock.monotonic)
        mqtt.will = will_of(self._id)
        mqtt.on_connect.append(self.announce)
        mqtt.subscribe(f"{self._prefix}/status", self._on_birth)
        for key in ("preset", *(key for key, entity in _ENTITIES.items() if entity[0] in _TAKES)):
            mqtt.subscribe(topic(self._id, f"home/set/{key}"), partial(self._on_command, key))

    def _is_allowed(self) -> bool:
        return self._commands.allows(self._control.clock.monotonic())

    def _on_birth(self, message: Message) -> None:
        if message.payload == b"online" and self._is_allowed():
            self.announce()

    def announce(self) -> None:
        comfort, cools = self._control.settings.comfort, self._control.settings.cools is not None
        band_c, cools_to_c = (comfort.low_c, comfort.high_c), comfort.wishable_c(cools=True)[1] if cools else None
        for where, config in discovery(self._id, self._prefix, *band_c, self._config.currency, cools_to_c).items():
            self._mqtt.publish(where, json.dumps(config), retain=True)
        self._retained.forget()
        self.publish()

    def publish(self) -> None:
        if not self._facts.pulse.cycles:
            return
        now, wishes = self._facts.live(), self._control.wishes
        now |= now["wishes"]
        flags = {"problem": now["problems"], "boost": now["boost_until"]}
        flags |= {name: now[name] for name in ("away", "opt_out", "paused")}
        is_running = (now["heat_pump_w"] or 0) > _STANDBY_W
        of_the_house = {"mode": "auto", "preset": next((name for name in ("away", "boost") if flags[name]), "none")}
        of_the_house["action"] = ("cooling" if now["cools"] else "heating") if is_running else "idle"
        now["hot_water_by"] = now["hot_water_by"] and local(now["hot_water_by"], now, "HH:mm:ss")
        now |= {name: "ON" if flag else "OFF" for name, flag in flags.items()}
        now |= {"offer_w": now["offer"]["most_w"], "setpoint_c": wishes.setpoint_c}
        month = self._facts.month.facts()
        now |= {f"cost_{span}": month["cost"][span] for span in ("today", "month")}
        now |= {f"saving_{name}": (month["saving"] or {}).get(name) for name in ("month", "percent")}
        now["delivered_kwh"] = month["month"]["delivered_kwh"]
        state = {key: now[key] for key in _ENTITIES} | of_the_house
        self._retained.publish(topic(self._id, "home/state"), json.dumps(state))
        if self._config.aggregator:  # Availability is read from the status, which then goes to both brokers.
            self._retained.publish(topic(self._id, "status"), self._facts.desk.status.model_dump_json())

    def _on_command(self, key: str, message: Message) -> None:
        """A retained command is an old one, which must not undo what the owner chose since."""
        text = message.payload[:40].decode(errors="replace").strip()
        if message.retained or not (self._facts.pulse.cycles and self._is_allowed()):
            return
        owner = self._facts.owner
        try:
            if key == "preset":
                is_away, is_boost = {"away": (True, False), "boost": (False, True), "none": (False, False)}[text]
                owner.away(is_away)
                owner.boost(is_boost)
            else:
                getattr(owner, key)(_TAKES[_ENTITIES[key][0]](text))
        except (InputError, KeyError, ValueError):
            log.warning("control_refused", control=key, given=text)
            self._retained.forget()  # So that Home Assistant's display goes back.
        self.publish()
