"""What the heat pump adds to the site's bill. Own power costs what it would otherwise have earned or spared."""

from functools import cached_property

import numpy as np

from edged.base import DAY_S, Array, energy_kwh
from edged.control.building import History

_ADDS_UP_SHARE = 0.9  # Of the steps.
_LEAST_W = 100  # Less is a meter's error, or a battery's standby.
_KEPT = 0.95  # By a battery, each way.
_EXPLAINED_SHARE = 0.7
_SEEN_SHARE = 0.02  # Of the steps. Fewer may be two meters that were read at different moments.
_UNSEEN_SIZE = 3  # Times what it has shown, for one that was never both full and empty.


class Bill:
    """A battery is taken to hold the meter at zero while it can. It has the limits that it was seen to reach."""

    def __init__(self, history: History, export_per_kwh: float, unseen_size: float = _UNSEEN_SIZE) -> None:
        """`export_per_kwh` is for the steps that were recorded without one."""
        self._unseen_size = unseen_size
        self._history, self._price = history, history.column("price_per_kwh")
        self._export = np.nan_to_num(history.column("export_per_kwh"), nan=export_per_kwh)
        self._household_w, self._pv_w = history.column("household_w"), np.nan_to_num(history.column("pv_w"))
        self._battery_w = np.nan_to_num(history.column("battery_w"))
        self._has_battery = bool((np.abs(self._battery_w) > _LEAST_W).any())
        self.spare_w = np.nan_to_num(np.maximum(self._pv_w - self._household_w, 0))
        self.metered_w = np.array([history.column("heat_pump_w"), history.column("import_w")])

    @cached_property
    def doubt(self) -> str | None:
        """Why nothing can be said of another way to run the pump."""
        known = np.isfinite(self.metered_w[0] + self._history.column("pv_w"))
        if (self._household_w[known] >= -_LEAST_W).sum() < _ADDS_UP_SHARE * known.sum():
            return "the site's meters do not add up"
        if self._has_battery:
            missed_w = np.abs(self._discharge_w(self._short_w(self.metered_w[0])) - self._battery_w)
            if missed_w.sum() > (1 - _EXPLAINED_SHARE) * np.abs(self._battery_w).sum():
                return "the battery does not simply follow the meter"
        return None

    def at_either_size(self) -> list["Bill"]:
        """A larger battery leaves less to save, so this one is the cautious estimate."""
        return [self, Bill(self._history, float(self._export[0]), 1)] if self._has_battery else [self]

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
        most, stored = self._size
        low_w, high_w = (
            way * ((way * self._battery_w).max() if self._was_left(way, True) else np.inf) for way in (-1, 1)
        )
        out_w = np.moveaxis(short_w.clip(low_w, high_w), -1, 0)
        taken = np.where(out_w > 0, out_w / _KEPT, out_w * _KEPT)
        level = np.full(taken.shape[1:], stored)
        for step, wanted in enumerate(taken):
            taken[step] = np.minimum(np.maximum(wanted, level - most), level)
            level = level - taken[step]
        return np.asarray(np.moveaxis(np.where(taken > 0, taken * _KEPT, taken / _KEPT), 0, -1))

    def _of_the_site(self, power_w: Array) -> Array:
        grid_w = (short_w := self._short_w(power_w)) - self._discharge_w(short_w)
        return np.asarray(grid_w * np.where(grid_w > 0, self._price, self._export))

    def by_step(self, power_w: Array, import_w: Array) -> Array:
        """In watts times the price, for that power and the part of it which PV does not cover. Steps come last."""
        if self._has_battery and not self.doubt:
            return np.asarray(self._of_the_site(power_w) - self._of_the_site(np.zeros(len(self._price))) + 0 * power_w)
        return np.asarray(import_w * self._price + (power_w - import_w) * self._export)

    def paid(self) -> Array:
        """By step, in money."""
        return np.nan_to_num(self.by_step(*self.metered_w)) * energy_kwh([1], self._history.step_s)
