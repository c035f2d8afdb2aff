"""The one margin for the room, and how it and the tank's are read off the record."""

from dataclasses import replace

import numpy as np

from edged.base import DAY_S, Array, Index, hour_of_day
from edged.control.building import GAIN, History, ModelError, ThermalModel
from edged.control.learning.prediction import SETTLE_S, lead_steps, prediction_errors
from edged.control.outlook.bounds import LEADS_H

_KNOWN_AFTER_S = 7 * DAY_S  # A household's habits repeat by the week.


def unknown_share(seen_s: float) -> float:
    """How much of a cautious prior still stands."""
    return max(1 - seen_s / _KNOWN_AFTER_S, 0)


def by_the_hour(values: Array, hours: Index, coverage: float, any_hour: bool = True) -> Array:
    """The quantile of each column in each hour and its two neighbours. A longer span never has less.

    What may come at `any_hour` has no less than the whole day's.
    """

    def quantile(rows: Array) -> Array:
        rank = min(int(coverage * len(rows)), len(rows) - 1)
        return np.partition(rows, rank, axis=0)[rank] if len(rows) else np.zeros(rows.shape[1])

    table = np.maximum(
        [quantile(values[(hours - hour + 1) % 24 <= 2]) for hour in range(24)], quantile(values) * any_hour
    )
    return np.maximum.accumulate(table.clip(0), axis=1)


def stated_margin_k(model: ThermalModel, error: ModelError) -> Array:
    """By `LEADS_H`: what a model's own bound on its error comes to."""
    leads = np.array(lead_steps(LEADS_H, model.step_s))
    per_watt = np.cumsum(model.dynamics.responses(leads[-1])[1][:, GAIN])[leads - 1]
    return np.asarray(error.margin_k + error.gain_w * per_watt)


def room_margin_k(history: History, model: ThermalModel, coverage: float, timezone: str) -> Array:
    """By the hour and `LEADS_H`: how far the room was below what the model had said so long before.

    The model is told that the heating went on through each charge of the tank. So this covers those, beside open
    windows and its own error.
    """
    at, leads = np.arange(len(history.room_c)), np.array(lead_steps(LEADS_H, history.step_s))
    waits = (history.column("hot_water_w") > 0) & ~(history.column("tank_offset_k") > 0)
    went_on_w = np.fmax(history.heating_w[np.maximum.accumulate(at * ~waits)], history.heating_w)
    falls_k, hours = [np.empty((0, len(leads)))], [np.empty(0, dtype=np.intp)]
    for part in replace(history, heating_w=went_on_w).stretches():
        errors_k = prediction_errors(model, part, LEADS_H)
        ends = np.arange(leads[-1], len(errors_k))  # Each lead is taken from its own origin, to the same end.
        falls_k.append(-errors_k[ends[:, None] - leads, np.arange(len(leads))])
        hours.append(hour_of_day(part.times[SETTLE_S // part.step_s + ends], timezone))
    seen_k = np.concatenate(falls_k)
    doubt = unknown_share(len(seen_k) * history.step_s)
    return np.maximum(by_the_hour(seen_k, np.concatenate(hours), coverage), doubt * stated_margin_k(model, model.error))
