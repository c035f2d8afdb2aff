"""What the browser's set-up asks, as forms."""

from collections.abc import Mapping
from datetime import time
from typing import Any
from zoneinfo import available_timezones

import wtforms
from wtforms.validators import InputRequired, Optional

from edged.cli.setup.choosing import likely_for
from edged.cli.setup.entities import COMMANDS, ROLES
from edged.cli.setup.writing import Tariff
from edged.devices.profile import load_profile, shipped
from edged.home_assistant.messages import State
from edged.web.forms import Form, Number, Ticks
from edged.web.languages import N_, _

_LABELS = {
    "setpoint_c": N_("The thermostat that edged may move"),
    "offset_k": N_("Or the heat pump's own dial for warmer and cooler"),
    "room_c": N_("The room's temperature"),
    "heat_pump_w": N_("The heat pump's electric power"),
    "outdoor_c": N_("The outdoor temperature"),
    "tank_c": N_("The hot water's temperature"),
    "tank_offset_k": N_("The hot water's thermostat, if edged may move it"),
    "backup_w": N_("The backup heater's power"),
    "hot_water": N_("On while it makes hot water"),
    "defrost": N_("On while it defrosts"),
    "pv_w": N_("Your solar panels' power"),
    "grid_w": N_("The whole house's power from the grid"),
    "battery_w": N_("The home battery's power"),
    "battery_percent": N_("How full the home battery is"),
    "cap_w": N_("A limit on the heat pump's power"),
    "state": N_("A switch that stops the heat pump while it is on"),
    "prices": N_("The price of power"),
    "weather": N_("The weather forecast"),
}
RARE = _LABELS.keys() - {"setpoint_c", "room_c", "heat_pump_w"}
_MOST_LISTED = 200


class ViaHome(Form):
    url = wtforms.URLField(N_("Home Assistant's address"), [InputRequired()], default="http://homeassistant.local:8123")
    secret = wtforms.PasswordField(
        N_("Its token"),
        [InputRequired()],
        description=N_("In Home Assistant, open your profile, then Security, and create a long-lived access token."),
        render_kw={"autocomplete": "off"},
    )
    broker = wtforms.StringField(N_("Its MQTT broker, if edged is to appear in it"), description=N_("As address:port."))


def _heat_pumps() -> list[tuple[str, str]]:
    return [(name, one.name) for name in shipped() if (one := load_profile(name)).kind == "heat_pump"]


class Direct(Form):
    heat_pump = wtforms.SelectField(N_("Heat pump"), choices=_heat_pumps)
    address = wtforms.StringField(N_("Its address"), [InputRequired()], description=N_("As address:port."))
    rated_kw = Number(N_("Its highest electric power, in kW"), 0.1, 1000, default=3)
    broker = wtforms.StringField(N_("Your MQTT broker"), [InputRequired()], default="127.0.0.1:1883")
    room_topic = wtforms.StringField(N_("The topic of a room's sensor, unless the heat pump has one"))
    timezone = wtforms.SelectField(N_("Time zone"), choices=lambda: sorted(available_timezones()), default="UTC")
    latitude = Number(N_("Latitude, for the weather"), -90, 90)
    longitude = Number(N_("Longitude"), -180, 180)


def _option(state: State) -> tuple[str, str]:
    about = state.attributes
    value = about.get("current_temperature") if state.domain in ("climate", "water_heater") else None
    shown = f"{value}°" if value is not None else f"{state.value[:20]} {about.get('unit_of_measurement') or ''}"
    return state.entity, f"{shown.strip()[:32]} · {str(about.get('friendly_name') or state.entity)[:60]}"


class _Devices(Form):
    def chosen(self, states: Mapping[str, State]) -> dict[str, State]:
        return {name: states[self[name].data] for name in ROLES if name in self and self[name].data}

    def validate_setpoint_c(self, field: Any) -> None:
        steering = [name for name in COMMANDS if name in self and self[name].data]
        if not steering or {"setpoint_c", "offset_k"} <= {*steering}:
            raise wtforms.ValidationError(_("Choose one thermostat or dial that edged may move."))

    def validate_battery_kwh(self, field: Any) -> None:
        needed = ("battery_w", "battery_percent", "grid_w", "battery_kw")
        if field.data and not all(name in self and self[name].data for name in needed):
            raise wtforms.ValidationError(_("Also give its power, how full it is, and the whole house's power."))


def devices_form(states: Mapping[str, State], sent: Any, before: Mapping[str, Any]) -> Any:
    """The likely entities come first. One that would switch something is never chosen unasked."""
    fields, proposed = dict[str, Any](), dict[str, State]()
    for name, role in ROLES.items():
        likely = likely_for(name, states, proposed)
        options = list({one.entity: one for one in (*likely, *role.fitting(states.values()))}.values())[:_MOST_LISTED]
        is_sure = len(likely) == 1 or (likely and name not in COMMANDS)
        proposed |= {name: likely[0]} if is_sure and (name == "grid_w" or not role.is_asked) else {}
        if options or role.is_needed or name == "setpoint_c":
            fields[name] = wtforms.SelectField(
                _LABELS[name],
                [InputRequired()] * role.is_needed,
                choices=[("", _("None")), *map(_option, options)],
                default=proposed[name].entity if name in proposed else "",
            )
        if name == "room_c" and (rooms := [one for one in role.likely(options) if one is not proposed.get(name)]):
            fields["rooms"] = Ticks(N_("More rooms to keep comfortable"), choices=list(map(_option, rooms[:15])))
        if name == "pv_w" and name in proposed:
            fields["pv_kw"] = Number(N_("Their peak power, in kW, for a forecast"), 0.1, 1000, is_needed=False)
        if name == "battery_percent" and options and "battery_w" in fields:
            fields["battery_kwh"] = Number(N_("What the battery holds, in kWh"), 0.1, 1000, is_needed=False)
            fields["battery_kw"] = Number(N_("Its highest power, in kW"), 0.1, 1000, is_needed=False)
    return type("Devices", (_Devices,), fields)(sent, data=before)


class Bill(Form):
    kind = wtforms.RadioField(N_("My price"))
    price = Number(N_("The price of a kWh, with all taxes"), 0, 1000, is_needed=False)
    night_price = Number(N_("The price of a kWh at night"), 0, 1000, is_needed=False)
    night_from = wtforms.TimeField(N_("The night begins at"), [Optional()], default=time(22))
    night_until = wtforms.TimeField(N_("The night ends at"), [Optional()], default=time(6))
    fee = Number(
        N_("Grid fees and levies for a kWh"),
        0,
        1000,
        False,
        description=N_("Leave this empty if the price has them in it."),
    )
    tax = Number(N_("VAT, in percent"), 0, 100, False, description=N_("Leave this empty if the price has them in it."))
    export = Number(N_("What you get for a kWh that you feed in"), 0, 1000, is_needed=False)

    def __init__(self, sent: Any, entity: State | None, before: Mapping[str, Any]) -> None:
        kinds = [("entity", f"{_('follows the market')} ({_option(entity)[1]})")] if entity else []
        kinds += [("flat", _("is the same all day")), ("night", _("is lower at night"))]
        is_offered = before.get("kind") in dict(kinds)
        super().__init__(sent, data={**before, "kind": before["kind"] if is_offered else kinds[0][0]})
        self.kind.choices = kinds

    def validate(self) -> bool:
        super().validate()
        needed = {"flat": ["price"], "night": ["price", "night_price", "night_from", "night_until"]}
        for field in (self[name] for name in needed.get(self.kind.data, ())):
            if field.data is None and not field.errors:
                field.errors = [_("Please fill this in.")]
        return not self.errors

    @property
    def tariff(self) -> Tariff:
        price, night_price, export, fee, tax = (
            self[name].data or 0.0 for name in ("price", "night_price", "export", "fee", "tax")
        )
        if self.kind.data == "entity":
            return Tariff(export_per_kwh=export, fee_per_kwh=fee, tax_percent=tax)
        if self.kind.data == "flat":
            return Tariff(price, None, export)
        return Tariff(price, (f"{self.night_from.data:%H:%M}", f"{self.night_until.data:%H:%M}", night_price), export)
