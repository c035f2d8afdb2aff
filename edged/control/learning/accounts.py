"""What the heating has cost, and what it would have cost with the heat pump left alone.

Nobody can measure the second. The same mean temperature takes the same heat, so the heat that was given is
spread over the days again as a pump's own control would spread it. How this one would is not known: several
ways are tried, and together they give the range.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, energy_kwh, hour_of_day
from edged.control.building import GAIN, HEATER_WORTH, SOLAR, History, ThermalModel

_SAME_HEAT_IN_S = 3 * DAY_S  # A heavy house can carry heat from one day to the next.
_LEAST_S, _LEAST_COVERAGE = 2 * DAY_S, 0.7
_CURVE_LAG_S, _SUN_LAG_S = 3 * HOUR_S, 4 * HOUR_S
_TAPS_AT = (6, 7, 8, 18, 19, 20, 21)  # Hours in which most hot water is drawn.
# Heat that is made in bursts comes from warmer water, at a worse COP. The record shows little of that.
_UNSEEN_LOSS = 0.02
_DOUBT = 0.01  # Either way, as a share of the cost.


@dataclass(frozen=True)
class Saving:
    """As shares of what the pump alone would have cost, which is `alone`."""

    alone: float
    estimate: float
    low: float
    high: float


def cost_of(history: History) -> float:
    """Of the grid import that was metered."""
    return float(np.nansum(history.column("import_w") * history.column("price_per_kwh"))) * energy_kwh(
        [1], history.step_s
    )


def _lagging(values: Array, lag_s: float, step_s: int) -> Array:
    weights = np.exp(-np.arange(0, 4 * lag_s, step_s) / lag_s)
    return np.convolve(np.pad(values, (len(weights) - 1, 0), "edge"), weights / weights.sum(), "valid")


def _spread(given: Array, shape: Array, known: Array, steps: int) -> Array:
    """As much in each stretch of days, in that shape."""
    spread = np.zeros(len(given))
    for part in np.array_split(np.flatnonzero(known), max(round(known.sum() / steps), 1)):
        weights = shape[part] + 1e-6
        spread[part] = weights * given[part].sum() / weights.sum()
    return spread


def _own_heat(history: History, model: ThermalModel, room_c: float) -> list[Array]:
    """By a heating curve, which sees only the air outside; and by a thermostat, which also feels the sun."""
    outdoor_c = np.nan_to_num(history.outdoor_c, nan=float(np.nanmean(history.outdoor_c)))
    sun = np.nan_to_num(history.solar_w_m2)
    lagging = _lagging(outdoor_c, _CURVE_LAG_S, history.step_s), _lagging(sun, _SUN_LAG_S, history.step_s)
    felt = model.inputs(history.times, *lagging)
    outside = felt.copy()
    outside[:, [SOLAR, GAIN]] = felt[:, [SOLAR, GAIN]].mean(axis=0)
    return [np.maximum(model.holding_heat_w(room_c, inputs), 0) for inputs in (outside, felt)]


def saving_in(history: History, model: ThermalModel) -> Saving | None:
    """None while the record is too short or too broken."""
    power_w, price, step_s = history.column("heat_pump_w"), history.column("price_per_kwh"), history.step_s
    known = np.isfinite(
        power_w + price + history.column("import_w") + history.outdoor_c + history.room_c + history.heating_w
    )
    if known.sum() * step_s < _LEAST_S or known.mean() < _LEAST_COVERAGE:
        return None
    spare_w = np.nan_to_num(np.maximum(history.column("pv_w") - history.column("household_w"), 0))
    tank_w, steps = np.nan_to_num(history.column("hot_water_w")), _SAME_HEAT_IN_S // step_s
    # The heater and defrosting stay as they were: nothing says when they would have come instead.
    rooms_w = history.column("heating_w")
    heater_w = (rooms_w - history.heating_w) / (1 - HEATER_WORTH)
    fixed_w, efficiency = power_w - tank_w - rooms_w + heater_w, model.efficiency
    heat_w, cop = efficiency.heat_w(rooms_w - heater_w, history.outdoor_c), efficiency.relative_cop(history.outdoor_c)
    hours = hour_of_day(history.times, model.timezone)
    evenly, by_taps = np.ones(len(price)), np.where(np.isin(hours, _TAPS_AT), 1.0, 0.13)
    paid = float((history.column("import_w") * price)[known].sum())
    # A pump runs well above its mean power, so PV covers less of it than of a steady draw.
    running_w = (
        float(np.median(power_w[known & (power_w > 0.1 * power_w[known].max())])) if power_w[known].any() else 1.0
    )

    costs = []
    for rooms, taps in product(_own_heat(history, model, float(history.room_c[known].mean())), (evenly, by_taps)):
        alone_w = fixed_w + efficiency.power_w(_spread(heat_w, rooms, known, steps), history.outdoor_c)
        alone_w += _spread(tank_w * cop, taps, known, steps) / cop
        import_w = alone_w * np.maximum(1 - spare_w / np.maximum(alone_w, running_w), 0)
        costs.append(float((import_w * price)[known].sum()))
    if min(costs) <= 0:
        return None
    savings = [1 - paid / alone for alone in costs]
    low, high = min(savings) - _UNSEEN_LOSS - _DOUBT, max(savings) + _DOUBT
    alone = energy_kwh([np.mean(costs)], step_s)  # The costs are in watts times the price.
    return Saving(alone, float(np.mean(savings)) - _UNSEEN_LOSS / 2, low, min(high, 1))
