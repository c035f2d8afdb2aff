"""What the tank does by itself, learnt from the site's record."""

from dataclasses import replace

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Index, Mask, hour_of_day, stretches_of
from edged.control.building import History
from edged.control.learning.margins import by_the_hour, unknown_share
from edged.control.pump import Tank
from edged.control.pump.tank import COMPRESSOR_REACHES_C, SPANS_H, UNKNOWN_FALLS_K

_ABSENT_AFTER_S = 2 * DAY_S  # Any tank is charged within this time, if only for its standing loss.
RISES_K_PER_H = 2.5  # Layers that mix move the sensor by less.
_RISES_IN_S, _LEAST_RISE_K = HOUR_S // 4, 2.0  # A sensor's noise is less.


def learn_tank(history: History, timezone: str, coverage: float, before: Tank = Tank()) -> Tank:
    """Where edged has called every charge, the thermostat stays as it was known `before`."""
    tank_c, flagged_w, step_s = history.column("tank_c"), history.column("hot_water_w"), history.step_s
    charged_w = np.where(_unflagged_charges(history), history.column("heat_pump_w"), flagged_w)
    charging, has_sensor, hours = charged_w > 0, bool(np.isfinite(tank_c).any()), hour_of_day(history.times, timezone)
    fell_k = _fell_k(tank_c, charging)
    spans_k, unknown_k = _spans_k(fell_k, step_s), unknown_share(np.isfinite(fell_k).sum() * step_s) * UNKNOWN_FALLS_K
    tank = Tank(falls_k=np.maximum(by_the_hour(spans_k, hours, coverage, any_hour=False), unknown_k))
    charges = stretches_of(charging)
    charges = charges[charges[:, 1] < len(charging)]
    if not len(charges):
        is_absent = not has_sensor and np.isfinite(flagged_w).sum() * step_s >= _ABSENT_AFTER_S and not charging.any()
        return replace(tank, in_use=not is_absent)

    # The thermostat shows only in the charges that edged neither called nor raised.
    raised = np.append(0, np.cumsum(history.column("tank_offset_k") > 0))
    own = charges[raised[charges[:, 1]] == raised[charges[:, 0]]]
    (before_c, after_c), charge_s = tank_c[own].T, float(np.median(np.diff(own if len(own) else charges))) * step_s
    is_whole, is_usual = after_c > before_c + _LEAST_RISE_K, after_c < COMPRESSOR_REACHES_C + _LEAST_RISE_K
    if raised[-1] or (is_whole & is_usual).any():  # The few that are left may be those against legionella.
        is_whole &= is_usual
    if is_whole.any():
        # A shower takes it past the start before a charge shows.
        starts_c, full_c = float(np.quantile(before_c[is_whole], 2 / 3)), float(np.median(after_c[is_whole]))
        tank = replace(tank, full_c=full_c, starts_c=min(starts_c, full_c - _LEAST_RISE_K))
        charge_s = float(np.median(np.diff(own[is_whole]))) * step_s
    elif raised[-1] and has_sensor:
        tank, charge_s = replace(tank, full_c=before.full_c, starts_c=before.starts_c), before.charge_s
    if is_whole.any() or (raised[-1] and has_sensor):
        full_c = tank.full_c
        # The deepest fall seldom begins at the coolest, so the two are read off the record together.
        below_k = by_the_hour(
            spans_k + np.nan_to_num(full_c - tank_c).clip(0)[:, None], hours, coverage, any_hour=False
        )
        tank = replace(tank, below_full_k=np.maximum(below_k, full_c - tank.starts_c + unknown_k))
    charge_w = float(np.median(flagged_w[flagged_w > 0] if (flagged_w > 0).any() else charged_w[charging]))
    drawn = np.nan_to_num(fell_k).clip(0) if has_sensor else charging * 1.0
    shape = (
        np.bincount(hours, drawn, 24) + drawn.mean() * HOUR_S / step_s + 1e-9
    )  # With one even day, for a short record.
    return replace(
        tank,
        charge_w=charge_w,
        charge_s=charge_s,
        is_beside=_works_beside(history, charges),
        drawn_w=shape
        / shape.mean()
        * np.minimum(charged_w[charging], charge_w).sum()
        / max(len(hours), DAY_S / step_s),
    )


def _works_beside(history: History, charges: Index) -> bool:
    """Its flag is up only while it runs alone. So only a charge that found the rooms being heated can tell."""
    unflagged = history.column("hot_water_w") == 0
    telling = [
        unflagged[first:end]
        for first, end in charges.tolist()
        if (history.heating_w[max(first - 1, 0) : end] > 0).any()
    ]
    return bool(telling) and bool(np.concatenate(telling).mean() > 1 / 3)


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
    """Rises of some kelvin, while the pump drew power and mostly did not say why."""
    tank_c, flagged = history.column("tank_c"), history.column("hot_water_w") > 0
    half = max(_RISES_IN_S // 2 // history.step_s, 1)
    ends_c = np.pad(tank_c, half, constant_values=np.nan)
    rising = ends_c[2 * half :] - ends_c[: -2 * half] > RISES_K_PER_H * 2 * half * history.step_s / HOUR_S
    rising &= history.column("heat_pump_w") > 0
    for first, end in stretches_of(rising).tolist():
        rise_k = ends_c[end + half] - ends_c[first + half]
        rising[first:end] = rise_k >= _LEAST_RISE_K and 2 * flagged[first:end].mean() < 1
    return rising


def _fell_k(tank_c: Array, charging: Mask) -> Array:
    """In each step, as it would have with no charge. A charge hides what is drawn, unless that is more."""
    change_k = np.diff(tank_c, append=np.nan)
    rise_k = np.median(change_k[rose]) if (rose := charging & (change_k > 0)).any() else 0.0
    return np.where(charging, (rise_k - change_k) * (change_k < 0), -change_k)


def _spans_k(fell_k: Array, step_s: int) -> Array:
    """From each step, by `SPANS_H`."""
    fallen_k, at = np.append(0, np.nancumsum(fell_k)), np.arange(len(fell_k))[:, None]
    ends = np.minimum(at + np.ceil(SPANS_H * HOUR_S / step_s).astype(int), len(at))
    return np.asarray(fallen_k[ends] - fallen_k[at])
