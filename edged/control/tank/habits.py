"""What the tank does by itself, learnt from the site's record."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Index, Mask, hour_of_day, stretches_of
from edged.control.building import History
from edged.control.tank.weekly import Times, a_week_later, coming_back

_SPANS_H = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 13, 20, 36])
_UNKNOWN_FALL_K = 8 * np.sqrt(_SPANS_H)  # About two showers in the first hour. It fades as the record grows.
_KNOWN_AFTER_S = 7 * DAY_S
_WORSE_THAN_SEEN = 1.2
_DISINFECTS_AT_C = 55.0
_ABSENT_AFTER_S = 2 * DAY_S  # Any tank is charged within this time, if only for its standing loss.
_LEAST_HYSTERESIS_K = 5.0
_RISES_K_PER_H, _RISES_IN_S, _LEAST_RISE_K = 2.5, 900, 2.0
_COMPRESSOR_REACHES_C = 53.0  # Above about 55 °C, many pumps go on with the backup heater.
_WATER_HEATER_REACHES_C = 57.0  # One with a compressor of its own is built for about 60 °C.
_MOST_RAISE_K = 5.0
_BESIDE_SHARE = 0.35  # Of the time in charges, which then passes for heating.


@dataclass(frozen=True, eq=False)
class Tank:
    """The defaults are for a site that has no record yet. Arrays are by the local hour."""

    in_use: bool = True
    is_seen: bool = False  # It has a sensor, or a charge is on record.
    is_known: bool = False  # The record is long enough to show the household's draws.
    charge_w: float = math.inf
    ran_alone: bool = False  # A charge has been flagged. Until then `charge_w` may hold the rooms' heating too.
    charge_s: float = 0.75 * HOUR_S
    rooms_wait_s: float = 0.0  # In a charge. Some pumps heat the rooms meanwhile.
    rooms_longest_wait_s: float = 0.0  # In the longest that cannot be foreseen.
    busy: Array = field(default_factory=lambda: np.zeros(24))  # The share of the time in charges that came due.
    weekly: Times = ()  # The next charges against legionella.
    starts_c: float = 43.0  # Where the pump starts a charge by itself, and where it ends one.
    full_c: float = 48.0
    falls_k: Array = field(default_factory=lambda: np.tile(_UNKNOWN_FALL_K, (24, 1)))

    @property
    def highest_c(self) -> float:
        """The most that edged has it charged to."""
        reaches_c = _WATER_HEATER_REACHES_C if self.charges_beside else _COMPRESSOR_REACHES_C
        return max(self.full_c, min(self.full_c + _MOST_RAISE_K, reaches_c))

    @property
    def charges_beside(self) -> bool:
        """The rooms are heated meanwhile, so both share what a cap allows."""
        return self.is_seen and not self.rooms_wait_s

    def beside_w(self, before_c: float | None, after_c: float | None, seconds: float) -> float:
        """What a water heater drew in that time, to judge by the tank's rise. Beside the rooms it raises no flag."""
        if before_c is None or after_c is None or not (self.charges_beside and self.ran_alone):
            return 0.0
        return self.charge_w * (after_c - before_c > _RISES_K_PER_H * seconds / HOUR_S)

    def worst_fall_k(self, hour: int, seconds: float) -> float:
        """With no charge, in a time that starts in this hour."""
        return float(np.interp(seconds / HOUR_S, _SPANS_H, self.falls_k[hour]))

    def seconds_to_rise(self, rise_k: float) -> float:
        return self.charge_s * min(max(rise_k / (self.full_c - self.starts_c), 0.5), 2)


def learn_tank(history: History, timezone: str) -> Tank:
    tank_c, flagged_w, step_s = history.column("tank_c"), history.column("hot_water_w"), history.step_s
    change_k, hours, prior = np.diff(tank_c, append=np.nan), hour_of_day(history.times, timezone), Tank()
    unflagged = _unflagged_charges(history)
    charged_w = np.where(unflagged, history.column("heat_pump_w"), flagged_w)
    charging, has_sensor = charged_w > 0, bool(np.isfinite(tank_c).any())
    falls_k = _worst_falls_k(change_k, charging, hours, step_s)
    charges = stretches_of(charging)
    charges = charges[charges[:, 1] < len(charging)]
    if not len(charges):
        is_absent = not has_sensor and np.isfinite(flagged_w).sum() * step_s >= _ABSENT_AFTER_S and not charging.any()
        return Tank(not is_absent, has_sensor, rooms_wait_s=prior.charge_s * has_sensor, falls_k=falls_k)

    # Low quantiles, since edged's own charges start sooner than the pump's, and may end later.
    before_c, after_c = tank_c[charges].T
    full_c = _low(after_c[after_c > before_c + _LEAST_RISE_K], prior.full_c)
    starts_c = min(_low(before_c, prior.starts_c), full_c - _LEAST_HYSTERESIS_K)
    came_due = np.zeros(len(charging))
    for first, end in charges[~(before_c > starts_c + 1.5)].tolist():
        came_due[first:end] = 1
    charge_s, is_beside = float(np.quantile(np.diff(charges), 0.75)) * step_s, _works_beside(history, charges)
    lasted_s, ended_c = np.diff(charges)[:, 0] * step_s, np.nan_to_num(after_c, nan=np.inf)
    disinfects = (ended_c >= max(_DISINFECTS_AT_C, full_c + _MOST_RAISE_K)) & (has_sensor | (lasted_s >= 2 * charge_s))
    weekly = charges[disinfects & (not is_beside)]
    if not has_sensor and len(recurring := coming_back(charges, step_s, charge_s)):
        weekly = recurring
    alone_w = flagged_w[flagged_w > 0]
    known_steps = np.bincount(hours, np.isfinite(flagged_w) | np.isfinite(tank_c), 24)
    return Tank(
        is_seen=True,
        is_known=bool(np.isfinite(tank_c).sum() * step_s >= _KNOWN_AFTER_S / 2),
        charge_w=float(np.quantile(alone_w if len(alone_w) else charged_w[charging], 0.75)),
        ran_alone=len(alone_w) > 0,
        charge_s=charge_s,
        rooms_wait_s=charge_s * (not is_beside),
        rooms_longest_wait_s=float(lasted_s[~disinfects].max(initial=0)) * (not is_beside),
        weekly=a_week_later(weekly, history.start, step_s),
        busy=np.bincount(hours, came_due, 24) * (not is_beside) / np.maximum(known_steps, 3 * HOUR_S / step_s),
        starts_c=starts_c,
        full_c=full_c,
        falls_k=falls_k,
    )


def _works_beside(history: History, charges: Index) -> bool:
    """Only a charge that found the rooms being heated can tell. In mild weather most do not."""
    unflagged = history.column("hot_water_w") == 0
    telling = [
        unflagged[first:end]
        for first, end in charges.tolist()
        if (history.heating_w[max(first - 1, 0) : end] > 0).any()
    ]
    return bool(telling) and bool(np.concatenate(telling).mean() > _BESIDE_SHARE)


def with_charges_flagged(history: History) -> History:
    """A water heater that works beside the rooms' heating is flagged only while it runs alone.

    Its power would pass for heating just when the rooms get more, so that heating would seem to do less.
    """
    flagged_w = history.column("hot_water_w")
    if not (flagged_w > 0).any():
        return history
    moved_w = np.fmin(history.heating_w, np.median(flagged_w[flagged_w > 0]))
    moved_w *= _unflagged_charges(history) & (flagged_w == 0)
    return replace(
        history, heating_w=history.heating_w - moved_w, other=history.other | {"hot_water_w": flagged_w + moved_w}
    )


def _unflagged_charges(history: History) -> Mask:
    """Rises of some kelvin, while the pump drew power and mostly did not say why. A sensor's noise is less."""
    tank_c, flagged = history.column("tank_c"), history.column("hot_water_w") > 0
    half = max(_RISES_IN_S // 2 // history.step_s, 1)
    ends_c = np.pad(tank_c, half, constant_values=np.nan)
    rising = ends_c[2 * half :] - ends_c[: -2 * half] > _RISES_K_PER_H * 2 * half * history.step_s / HOUR_S
    rising &= history.column("heat_pump_w") > 0
    for first, end in stretches_of(rising).tolist():
        rise_k = ends_c[end + half] - ends_c[first + half]
        rising[first:end] = rise_k >= _LEAST_RISE_K and flagged[first:end].mean() < 0.5
    return rising


def _low(values: Array, unknown: float) -> float:
    values = values[np.isfinite(values)]
    return float(np.quantile(values, 0.25)) if len(values) else unknown


def _worst_falls_k(change_k: Array, charging: Mask, hours: Index, step_s: int) -> Array:
    """The worst on record, from any start within an hour of each hour. A charge hides part of what is drawn."""
    known = np.isfinite(change_k)
    rise_k = np.median(change_k[rose]) if (rose := charging & (change_k > 0)).any() else 0.0
    hidden_k = np.where(change_k < 0, rise_k - change_k, 0)
    fallen_k = np.cumsum(np.append(0, np.where(known, np.where(charging, hidden_k, -change_k), 0)))
    worst_k, at = np.zeros((len(_SPANS_H), 24)), np.arange(len(change_k))
    for row_k, steps in zip(worst_k, np.ceil(_SPANS_H * HOUR_S / step_s).astype(int), strict=True):
        np.maximum.at(row_k, hours, fallen_k[np.minimum(at + steps, len(at))] - fallen_k[:-1])
    worst_k = _WORSE_THAN_SEEN * np.max([np.roll(worst_k, shift, axis=1) for shift in (-1, 0, 1)], axis=0).T
    doubt = max(1 - known.sum() * step_s / _KNOWN_AFTER_S, 0)
    return np.maximum.accumulate(np.maximum(worst_k, doubt * _UNKNOWN_FALL_K), axis=1)
