"""A rule that anyone could write: heat more while the coming hours are dearer, and less while they are cheaper."""

from itertools import product
from typing import NamedTuple

import numpy as np

from edged.base import HOUR_S, Array
from hil.field.conditions import Conditions
from hil.field.home_pump.levers import FLOW_K_PER_ROOM_K
from hil.references.drive import Site
from hil.references.levers import Wishes
from hil.references.simple import Dial, RoomThermostat
from hil.trial import BAND_C, LOWEST_TANK_C, STEP_S

_INSIDE_BAND_K, _ABOVE_LOWEST_K = 0.7, 3.0
_TANK_K = 5.0
_USUAL_LOAD = 0.5  # Of the compressor's rating.


class Setting(NamedTuple):
    hours: int  # How far it looks. Prices are always published twelve hours ahead.
    gain: int  # Its push is full where the coming hours are dearer by one over this.
    most_k: float  # The room's set point moves so far at a full push. From 1 K, that calls many a backup heater.
    rests_below_c: float | None = None  # Outdoors, unless a cap or a power set point keeps the heater out.

    def rests(self, site: Site) -> bool:
        is_cold = self.rests_below_c is not None and site.sensed.outdoor_c < self.rests_below_c
        return is_cold and not site.levers.keys() & {"cap_w", "power_w"}


SETTINGS = [
    Setting(hours, gain, *sizes)
    for hours, gain, sizes in product((3, 6, 10), (1, 2, 4, 8, 16), ((0.75, None), (2.0, None), (2.0, 3.0)))
]
FIXED = Setting(6, 2, 2.0, 3.0)  # Of those tried in the street of seed 1, it saved the most on average.


def worth_per_kwh(conditions: Conditions, spare_pv_w: Array, load_w: float) -> Array:
    """Own PV costs what its export would have earned."""
    from_pv = np.clip(spare_pv_w / load_w, 0, 1)
    return np.asarray(conditions.price_per_kwh * (1 - from_pv) + conditions.export_per_kwh * from_pv)


def _pushes(site: Site, setting: Setting) -> Array:
    conditions, looks = site.conditions, setting.hours * HOUR_S // STEP_S
    spare_pv_w = conditions.forecast["pv_w"] - conditions.household_w.mean()
    now = worth_per_kwh(conditions, spare_pv_w, _USUAL_LOAD * site.plant.rated_w)
    ahead = np.convolve(np.pad(now, (0, looks - 1), "edge"), np.ones(looks) / looks, "valid")
    return np.asarray(np.clip(setting.gain * (ahead - now) / np.maximum(np.abs(ahead), 1e-9), -1, 1))


class PriceRule:
    def __init__(self, dial: Dial, setting: Setting = FIXED) -> None:
        self._dial, self._setting, self._thermostat = dial, setting, RoomThermostat()
        self.pushes: list[float] = []  # By step, from -1 to 1.

    def __call__(self, site: Site, step: int) -> Wishes:
        self.pushes = self.pushes or _pushes(site, self._setting).tolist()
        site.pump.setpoint_c = self._dial(site, step)
        return self.pushed(site, 0 if self._setting.rests(site) else self.pushes[step], self._setting.most_k)

    def pushed(self, site: Site, push: float, most_k: float) -> Wishes:
        usual_c, room_c, tank_c = site.pump.setpoint_c, site.felt_c, site.sensed.tank_c
        is_cold, is_hot = room_c < BAND_C[0] + _INSIDE_BAND_K, room_c > BAND_C[1] - _INSIDE_BAND_K
        shift_k = 0 if (is_hot if push > 0 else is_cold) else push * most_k
        if "power_w" in site.levers:
            return self._thermostat.wishes(site, max(usual_c + shift_k, min(usual_c, BAND_C[0] + _INSIDE_BAND_K)))
        stops = push <= -1 and not is_cold and (tank_c is None or tank_c > LOWEST_TANK_C + _ABOVE_LOWEST_K)
        return {
            "offset_k": FLOW_K_PER_ROOM_K * shift_k,
            "cap_w": None if is_cold else 0 if stops else site.guard_w,
            "state": "block" if stops else "boost" if shift_k >= most_k else None,
            "surplus_w": max(shift_k / most_k, 0) * site.plant.rated_w,
            "tank_offset_k": _TANK_K * (push >= 1 / 2),
        }
