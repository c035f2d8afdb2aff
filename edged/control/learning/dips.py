"""Sudden falls of the room, such as an open window's. Each is a share of how much warmer the room is than outdoors."""

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, Index, hour_of_day
from edged.control.building import USUAL_DIP_SHARE, History, ThermalModel
from edged.control.learning.prediction import SETTLE_S, lead_steps, prediction_errors

LEAST_LIFT_K = 15.0  # In milder air, a dip is mostly the sensor's or the sun's.
_LEADS_H = (0.25, 0.5)
_KNOWN_AFTER_S = 14 * DAY_S
_WITHIN_H, _AT_ANY_HOUR = 2, 0.5  # A dip may come so much sooner or later, and this share of it at any time.
_SHOWS_SHARE = 0.5  # Of a dip. The pump's answer may hide the rest.
_NOISE_K = 0.15
_MOST_RESPONSE = 2.0  # Times the model's.


def dip_share_in(history: History, model: ThermalModel, known: float = USUAL_DIP_SHARE) -> float:
    """The deepest to expect. A short record may not have shown it yet, and hourly readings never do.

    `known` is what an earlier record of this home left to expect.
    """
    read_s = np.isfinite(history.room_c).sum() * history.step_s * (history.room_grain_s <= _LEADS_H[0] * HOUR_S)
    unseen = _unseen(known, 1 - read_s / _KNOWN_AFTER_S)
    return float(np.clip(_seen(history, model, "UTC").max(), unseen, 1))


def dips_by_hour(history: History, model: ThermalModel, is_lived_in: bool, timezone: str) -> Array:
    """From the site's own record. While that is short, the model's figure counts too."""
    shares, unknown = _seen(history, model, timezone), 1 - len(history.room_c) * history.step_s / _KNOWN_AFTER_S
    near = np.max([np.roll(shares, hours) for hours in range(-_WITHIN_H, _WITHIN_H + 1)], axis=0)
    return np.asarray(
        np.maximum(near, max(_unseen(model.dip_share, unknown) * is_lived_in, _AT_ANY_HOUR * shares.max()))
    )


def _unseen(known: float, unknown_share: float) -> float:
    """It fades as the record grows."""
    return min(known, unknown_share * max(known, USUAL_DIP_SHARE))


def _seen(history: History, model: ThermalModel, timezone: str) -> Array:
    """By the hour, the deepest that the model did not foresee. Sun that failed to come is none: the room must fall."""
    shares, model = np.zeros(24), model.at_step(history.step_s)
    for part in history.stretches():
        unforeseen_k = -prediction_errors(model, part, _LEADS_H)
        origins = SETTLE_S // part.step_s + np.arange(len(unforeseen_k))
        falls_k = np.column_stack([_fall_k(part, model, origins, lead) for lead in lead_steps(_LEADS_H, part.step_s)])
        dips_k = np.minimum(unforeseen_k, (falls_k - _NOISE_K) / _SHOWS_SHARE).max(axis=1)
        lift_k = np.maximum((part.room_c - part.outdoor_c)[origins], LEAST_LIFT_K)
        np.maximum.at(shares, hour_of_day(part.times, timezone)[origins], dips_k / lift_k)
    return shares


def _fall_k(part: History, model: ThermalModel, origins: Index, lead: int) -> Array:
    """Of the room, in so many steps, beyond what less heating explains. After a stop it falls for hours."""
    given = np.append(0, model.efficiency.heat_w(part.heating_w, part.outdoor_c).cumsum())
    before_w = [(given[origins] - given[origins - steps]) / steps for steps in (lead, SETTLE_S // part.step_s)]
    less_w = np.maximum(np.max(before_w, axis=0) - (given[origins + lead] - given[origins]) / lead, 0)
    explained_k = less_w * min(model.response.high, _MOST_RESPONSE) * model.dynamics.responses(lead)[0].sum()
    return np.asarray(part.room_c[origins] - part.room_c[origins + lead] - explained_k)
