"""What the heat pump adds to the site's bill. Own power costs what it would otherwise have earned or spared."""

from functools import cached_property

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, Array, energy_kwh
from edged.control.building import History
from edged.control.settings import Settings
from edged.control.site import Battery

_ADDS_UP_SHARE = 0.9  # Of the steps.
_LEAST_W = 100  # Less is a meter's error, or a battery's standby.
_KEPT = 0.95  # By a battery, each way.
_EXPLAINED_SHARE = 0.7
_SEEN_SHARE = 0.02  # Of the steps. Fewer may be two meters that were read at different moments.
_UNSEEN_SIZE = 3  # Times what it has shown, for one that was never both full and empty.


class Bill:
    """A battery is taken to hold the meter at zero while it can. Unless told, it has the limits that it has shown.

    Where edged commands it, the cost is of all that the site uses.
    """

    def __init__(self, history: History, export_per_kwh: float, settings: Settings, unseen_size: float = _UNSEEN_SIZE):
        """`export_per_kwh` is for the steps that were recorded without one."""
        self._unseen_size, self._settings, self.is_whole_site = unseen_size, settings, settings.meters_at_grid
        self._history, self._price = history, history.column("price_per_kwh")
        self._export = np.nan_to_num(history.column("export_per_kwh"), nan=export_per_kwh)
        self._household_w, self._pv_w = history.column("household_w"), np.nan_to_num(history.column("pv_w"))
        self._battery_w = np.nan_to_num(history.column("battery_w"))
        self._has_battery = bool((np.abs(self._battery_w) > _LEAST_W).any())
        if settings.battery:  # These are means over the step, so they add up exactly.
            others_w = history.column("grid_w") + self._battery_w - history.column("heat_pump_w")
            self._household_w = np.where(np.isnan(others_w), self._household_w, others_w + self._pv_w)
            self._has_battery = True
        self.spare_w = np.nan_to_num(np.maximum(self._pv_w - self._household_w, 0))
        self.metered_w = np.array([history.column("heat_pump_w"), history.column("import_w")])

    @cached_property
    def doubt(self) -> str | None:
        """Why nothing can be said of another way to run the pump."""
        known = np.isfinite(self.metered_w[0] + self._history.column("pv_w"))
        if (self._household_w[known] >= -_LEAST_W).sum() < _ADDS_UP_SHARE * known.sum():
            return "the site's meters do not add up"
        if self._has_battery and not self.is_whole_site:
            missed_w = np.abs(self._discharge_w(self._short_w(self.metered_w[0])) - self._battery_w)
            if missed_w.sum() > (1 - _EXPLAINED_SHARE) * np.abs(self._battery_w).sum():
                return "the battery does not simply follow the meter"
        return None

    def at_either_size(self) -> list["Bill"]:
        """A larger battery leaves less to save, so this one is the cautious estimate."""
        is_unsure = self._has_battery and not self._settings.battery
        return [self, Bill(self._history, float(self._export[0]), self._settings, 1)] if is_unsure else [self]

    def _short_w(self, power_w: Array) -> Array:
        return np.nan_to_num(self._household_w + power_w - self._pv_w)

    def _was_left(self, way: int, is_working: bool) -> bool:
        """Whether the site imported (1) or exported (-1) while the battery worked against that, or stood idle."""
        is_left = way * (self._short_w(self.metered_w[0]) - self._battery_w) > 2 * _LEAST_W
        return bool(np.mean(is_left & ((way * self._battery_w > _LEAST_W) == is_working)) > _SEEN_SHARE)

    @cached_property
    def _size(self) -> tuple[float, float]:
        """In watts for one step: what it holds, and what it began with."""
        given = np.cumsum(np.append(0, np.where(self._battery_w > 0, self._battery_w / _KEPT, self._battery_w * _KEPT)))
        day = max(DAY_S // self._history.step_s, 1)
        days = (given[at : at + 2 * day] for at in range(0, len(given), day))  # Meters drift over longer times.
        most = max(float((part - np.minimum.accumulate(part)).max()) for part in days)
        was_empty, was_full = (self._was_left(way, is_working=False) for way in (1, -1))
        most *= 1 if was_empty and was_full else self._unseen_size
        return most, min(float(given[:day].max()), most) if was_empty else max(most + float(given[:day].min()), 0)

    def _discharge_w(self, short_w: Array) -> Array:
        step_h = self._history.step_s / HOUR_S
        hours, percent = np.full(short_w.shape[-1], step_h), self._history.column("battery_percent")
        if battery := self._settings.battery:
            return battery.follow(short_w, hours, battery.stored_wh(np.append(percent[percent >= 0], 0)[0])).battery_w
        most, stored = self._size
        bounds_w = (way * ((way * self._battery_w).max() if self._was_left(way, True) else np.inf) for way in (-1, 1))
        seen = {"capacity_kwh": most * step_h / KW, "power_w": np.inf, "efficiency": _KEPT**2, "reserve_percent": 0}
        return Battery.model_construct(**seen).follow(short_w, hours, stored * step_h, *bounds_w).battery_w  # type: ignore[arg-type]

    def _of_the_site(self, power_w: Array) -> Array:
        return self._at_the_meter((short_w := self._short_w(power_w)) - self._discharge_w(short_w))

    def _at_the_meter(self, grid_w: Array) -> Array:
        grid_w = np.maximum(grid_w, -self._settings.grid.export_limit_w)
        return np.asarray(grid_w * np.where(grid_w > 0, self._price, self._export))

    def by_step(self, power_w: Array, import_w: Array) -> Array:
        """In watts times the price, for that power and the part of it which PV does not cover. Steps come last."""
        if self.is_whole_site:
            return np.asarray(self._of_the_site(power_w) + self._pv_w * self._export + 0 * power_w)
        if self._has_battery and not self.doubt:
            return np.asarray(self._of_the_site(power_w) - self._of_the_site(np.zeros(len(self._price))) + 0 * power_w)
        return np.asarray(import_w * self._price + (power_w - import_w) * self._export)

    def as_metered(self) -> Array:
        """As `by_step`."""
        if self.is_whole_site:
            return np.asarray(self._at_the_meter(self._history.column("grid_w")) + self._pv_w * self._export)
        return self.by_step(*self.metered_w)

    def paid(self) -> Array:
        """By step, in money."""
        return np.nan_to_num(self.as_metered()) * energy_kwh([1], self._history.step_s)
