"""The pages that change the site's file. Each edits it as it is on disk, so what was written by hand stays."""

import hashlib
import re
from collections.abc import Iterator
from datetime import time
from pathlib import Path
from typing import Any, Protocol

import tomlkit
import wtforms
from aiohttp import web
from babel.dates import get_day_names

from edged.base import DAYS, InputError, from_celsius
from edged.files import parsed_toml, read_toml_text
from edged.web.forms import Form, Temperature, Ticks
from edged.web.languages import N_, _, language
from edged.web.visit import Visit, private

# With these, whoever has the page could read or write any file, or send a secret elsewhere.
_ONLY_ON_THE_GATEWAY = re.compile(
    r"(web|simulation)\..*|.*(file|_dir|url|serial_port)|(mqtt|aggregator)\.(hosts?|port|tls).*"
)
_BAND = ("low_c", "setpoint_c", "high_c")


class Site(Protocol):
    path: Path
    config: Any

    def save(self, text: str) -> None: ...


class Band(Form):
    setpoint_c = Temperature(N_("Usual temperature"))
    low_c = Temperature(N_("Never cooler than"))
    high_c = Temperature(N_("Never warmer than"))
    away_setpoint_c = Temperature(N_("While away"))

    def validate_setpoint_c(self, field: Any) -> None:
        if None not in (band := [self[name].data for name in _BAND]) and band != sorted(band):
            raise wtforms.ValidationError(_("It must lie between the two limits."))


class Period(Form):
    days = Ticks(N_("Days"), [wtforms.validators.InputRequired()], default=DAYS)
    start = wtforms.TimeField(N_("From"), [wtforms.validators.InputRequired()], default=time(22))
    end = wtforms.TimeField(N_("Until"), [wtforms.validators.InputRequired()], default=time(6))
    setpoint_c = Temperature(N_("Temperature"), default=18)

    def __init__(self, *arguments: Any, **given: Any) -> None:
        super().__init__(*arguments, **given)
        names = get_day_names("abbreviated", locale=language.get())
        self.days.choices = [(day, names[at]) for at, day in enumerate(DAYS)]


def _leaves(table: Any, where: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(table, dict | list):
        for name, value in table.items() if isinstance(table, dict) else enumerate(table):
            yield from _leaves(value, f"{where}.{name}".lstrip("."))
    elif _ONLY_ON_THE_GATEWAY.fullmatch(where) and not (
        where.endswith(".profile") and not str(table).lower().endswith(".toml")
    ):
        yield where, table


def _stamp(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _put(table: Any, name: str, celsius: float, unit: str) -> None:
    """In the unit in which the file has it already."""
    in_f = f"{name[:-2]}_f"
    if in_f in table or (unit == "°F" and name not in table):
        table[in_f] = round(from_celsius(celsius, "°F"), 1)
    else:
        table[name] = round(celsius, 2)


class SettingsPages:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.routes = {"/schedule": private(self._schedule), "/settings": private(self._settings)}

    def _text(self, visit: Visit) -> str:
        """As it is on disk. A form that was sent must have been made from the same."""
        text = read_toml_text(self._site.path)
        if visit.sent is not None and visit.sent.get("stamp") != _stamp(text):
            raise InputError(_("The settings were changed elsewhere meanwhile. Please look at them again."))
        return text

    def _change_comfort(self, comfort: Any, action: str, form: Form) -> None:
        now, unit = self._site.config.comfort, form.meta.unit
        if action == "band":
            for field in form:
                if abs(field.data - getattr(now, field.name)) > 0.03:
                    _put(comfort, field.name, field.data, unit)
            return
        periods, at = comfort.setdefault("periods", tomlkit.aot()), action.partition(" ")[2]
        if action.startswith("remove") and at.isdecimal():
            del periods[int(at)]
            return
        period = {"days": form.days.data} | {end: f"{form[end].data:%H:%M}" for end in ("start", "end")}
        wanted_c = form.setpoint_c.data
        low_c = max(wanted_c - now.setpoint_c + now.low_c, min(now.safety_floor_c, wanted_c))
        if wanted_c < now.safety_floor_c:
            raise InputError(_("Choose at least {floor}.", floor=f"{from_celsius(now.safety_floor_c, unit):g} {unit}"))
        for name, celsius in zip(_BAND, (low_c, wanted_c, max(now.high_c, wanted_c + 1)), strict=True):
            _put(period, name, celsius, unit)
        is_inline = not isinstance(periods, tomlkit.items.AoT)
        periods.append(period if is_inline else tomlkit.item(period).add(tomlkit.nl()))

    async def _schedule(self, visit: Visit) -> web.Response:
        config, action, error = self._site.config, (visit.sent or {}).get("action", ""), None
        unit = config.site.temperature_unit
        band = Band(visit.sent if action == "band" else None, unit, obj=config.comfort)
        period = Period(visit.sent if action == "add" else None, unit, prefix="period")
        try:
            form = band if action == "band" else period
            if action and not (error := form.refusal() if action in ("band", "add") else None):
                document = tomlkit.parse(self._text(visit))
                self._change_comfort(document.setdefault("comfort", tomlkit.table()), action, form)
                self._site.save(tomlkit.dumps(document))
                return visit.go_to("schedule?saved")
        except (InputError, tomlkit.exceptions.TOMLKitError, IndexError, AttributeError) as fault:
            error = str(fault)
        parts = {"comfort": config.comfort, "facts": {"temperature_unit": unit}, "band": band, "period": period}
        follows = config.home_assistant and config.home_assistant.comfort_from
        return visit.page("schedule", error, stamp=_stamp(read_toml_text(self._site.path)), follows=follows, **parts)

    def _refuse_guarded(self, text: str, typed: str) -> None:
        """Before anything opens a file that it names. A guarded key may be neither added, changed nor removed."""
        before, after = (set(_leaves(parsed_toml(self._site.path, one))) for one in (text, typed))
        if changed := [name for name, _value in before ^ after]:
            raise InputError(_("{key} can be changed only in the file itself.", key=min(changed)))

    async def _settings(self, visit: Visit) -> web.Response:
        action, error = (visit.sent or {}).get("action"), None
        try:
            if action in ("steer", "watch"):
                document: Any = tomlkit.parse(self._text(visit))
                document.setdefault("control", tomlkit.table())["watch_only"] = action == "watch"
                self._site.save(tomlkit.dumps(document))
            elif action == "file":
                self._refuse_guarded(self._text(visit), typed := visit.sent.get("text", "").replace("\r\n", "\n"))
                self._site.save(typed)
            if action:
                return visit.go_to("settings?saved")
        except (InputError, tomlkit.exceptions.TOMLKitError, TypeError) as fault:
            error = str(fault)
        text = read_toml_text(self._site.path)
        may_hold_a_secret = re.search(r"://\S*[?@]", text)
        shown = None if may_hold_a_secret else visit.sent.get("text", "") if action == "file" else text
        return visit.page(
            "settings", error, stamp=_stamp(text), text=shown, watches=self._site.config.control.watch_only
        )
