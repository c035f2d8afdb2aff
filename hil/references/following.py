"""From a wish in watts to whatever levers a site has."""

from edged.base import HOUR_S
from hil.field.home_pump.hot_water import CHARGES_BELOW_C
from hil.references.drive import Site
from hil.references.levers import Wishes
from hil.trial import STEP_S

_HOUR = HOUR_S // STEP_S
_MAKES_UP_IN_STEPS = 3
_FULL_PUSH_AT_H = 0.5  # Of the compressor's rating that is owed.
_MOST_OWED_H = 1.0
_RUNS_ON_H = 0.5  # At its least power, past what was wanted, so that it starts seldom.
_SWITCHES_AT = 0.5  # Of a full push.


class Follower:
    """It counts what the rooms were to get and did not, and pushes the levers by that.

    The pump keeps its hot water and its defrosting. A power set point is passed on as it is, unless it `makes_up`.
    """

    def __init__(self, makes_up: bool = False) -> None:
        self._makes_up, self._owed_w, self._wanted_w = makes_up, 0.0, 0.0  # Owed is in watts for a step.

    def wishes(self, site: Site, wanted_w: float, tank_k: float = 0) -> Wishes:
        rated_w, drew, tank_c = site.plant.rated_w, site.draw, site.sensed.tank_c
        got_w, most_owed_w = drew.heating_w + drew.rooms_heater_w, _MOST_OWED_H * _HOUR * rated_w
        self._owed_w = owed_w = min(max(self._owed_w + self._wanted_w - got_w, -most_owed_w), most_owed_w)
        self._wanted_w = wanted_w = max(wanted_w, 0)
        due_w = min(max(wanted_w + owed_w / _MAKES_UP_IN_STEPS, 0), rated_w if wanted_w <= rated_w else 2 * wanted_w)
        has_duty = drew.duty != "heating" or (tank_c is not None and tank_c < CHARGES_BELOW_C + tank_k)
        if "power_w" in site.levers:
            return {} if has_duty else {"power_w": due_w if self._makes_up else wanted_w}
        runs = due_w >= site.least_w or (got_w > 0 and owed_w > -_RUNS_ON_H * _HOUR * site.least_w and wanted_w > 0)
        push = min(max((owed_w + _MAKES_UP_IN_STEPS * (wanted_w - got_w)) / (_FULL_PUSH_AT_H * _HOUR * rated_w), -1), 1)
        if "cap_w" in site.levers:  # Then the cap says how much, and the offset only has to ask for more.
            push = max(push, _SWITCHES_AT * runs)
        most_k = site.levers["offset_k"].most if "offset_k" in site.levers else 0
        runs |= tank_c is None and site.time % HOUR_S < STEP_S  # A pump that is held back cannot say what is due.
        return {
            "cap_w": max(site.guard_w, due_w) if has_duty else max(due_w, site.least_w + 50) * runs,
            "offset_k": push * most_k,
            "surplus_w": max(push, 0) * rated_w,
            "state": "boost" if push > _SWITCHES_AT or tank_k > 0 else None if runs or has_duty else "block",
            "tank_offset_k": tank_k,
        }
