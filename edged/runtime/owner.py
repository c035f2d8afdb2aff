"""What the owner can ask for, from the page and from Home Assistant alike. A wrong value raises InputError."""

from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from edged.base import DAY_S, HOUR_S, InputError, iso
from edged.control.pump import Effect
from edged.runtime.control import Control
from edged.web.languages import _
from edged.web.wording import degrees

_BOOST_S = 2 * HOUR_S
_UNTIL_UNDONE = 2.0**33
_LONGEST_AWAY_S = 366 * DAY_S


@dataclass(frozen=True)
class Owner:
    control: Control
    temperature_unit: str

    def _ask(self, **wishes: Any) -> None:
        if self.control.time < 0:  # What is stored has not been read yet.
            raise InputError(_("Starting up."))
        self.control.ask(replace(self.control.wishes, **wishes))

    @property
    def _zone(self) -> ZoneInfo:
        return ZoneInfo(self.control.settings.timezone)

    def _wish(self, name: str, celsius: float) -> None:
        low_c, high_c = self.control.settings.comfort.wishable_c(cools=name == "cool_setpoint_c")
        if not low_c - 0.06 <= celsius <= high_c + 0.06:  # A limit in °F does not come back exactly.
            low, high = (degrees(limit_c, vars(self), None) for limit_c in (low_c, high_c))
            raise InputError(_("Choose {low} to {high}, or widen the band in the schedule.", low=low, high=high))
        self._ask(**{name: min(max(round(celsius, 2), low_c), high_c)})

    def setpoint_c(self, celsius: float) -> None:
        self._wish("setpoint_c", celsius)

    def wanted_c(self, celsius: float) -> None:
        """The set point of the season."""
        self._wish("cool_setpoint_c" if self.control.settings.cools else "setpoint_c", celsius)

    def away(self, is_away: bool) -> None:
        self._ask(away=is_away, away_until=None)

    def away_until(self, back: datetime) -> None:
        if not 1970 < back.year < 3000:
            raise InputError(_("Choose a time within the coming year."))
        until = back.replace(tzinfo=back.tzinfo or self._zone).timestamp()
        if not 0 < until - self.control.clock.now() <= _LONGEST_AWAY_S:
            raise InputError(_("Choose a time within the coming year."))
        self._ask(away=False, away_until=until)

    def boost(self, is_on: bool) -> None:
        self._ask(boost_until=is_on * (self.control.clock.now() + _BOOST_S))

    @property
    def _steers_tank(self) -> bool:
        state, shift = self.control.state, self.control.settings.pump.lever(Effect.SHIFTS)
        has_lever = state.snapshot.can_charge or (shift is not None and shift.name == "state")
        return has_lever and state.snapshot.tank_c is not None and bool(state.habits.tank.drawn_w.any())

    def hot_water_by(self, at: time | None) -> None:
        """Once, at the next such time of day."""
        if at and not self._steers_tank:
            raise InputError(_("edged cannot heat the tank here, or has not seen it charged yet."))
        now = datetime.fromtimestamp(self.control.clock.now(), self._zone)
        due = at and datetime.combine(now.date(), at, self._zone)
        self._ask(hot_water_by=(due + timedelta(days=due <= now)).timestamp() if due else 0.0)

    def paused(self, is_on: bool) -> None:
        self._ask(paused_until=is_on * _UNTIL_UNDONE)

    def opt_out(self, is_on: bool) -> None:
        self._ask(opt_out=is_on)

    def facts(self) -> dict[str, Any]:
        control, now = self.control, self.control.clock.now()
        wishes, comfort, cools = control.wishes, control.settings.comfort, bool(control.settings.cools)
        times = {name: getattr(wishes, name) for name in ("away_until", "boost_until", "hot_water_by")}
        return {name: iso(at) if (at or 0) > now else None for name, at in times.items()} | {
            "wanted_c": (wishes.cool_setpoint_c or comfort.cools_to_c) if cools else wishes.setpoint_c,
            "wishable_c": comfort.wishable_c(cools),
            "paused": control.is_paused,
            "steers_tank": self._steers_tank,
        }
