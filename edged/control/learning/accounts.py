"""What the heating has cost, and what it would have cost with the heat pump left alone.

Nobody can measure the second. Where the pump was left alone, the two are the same. Elsewhere the same mean
temperature takes about the same heat, so the heat that was given is spread again as a pump's own control would spread
it. How this one would is not known: several ways are tried, each with a doubt about the COP, and they give the range.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from edged.base import DAY_S, HOUR_S, Array, Mask, energy_kwh, hour_of_day
from edged.control.building import GAIN, HEATER_WORTH, SOLAR, Efficiency, History, ThermalModel
from edged.control.learning.bill import Bill

_SAME_HEAT_IN_S = 3 * DAY_S  # A heavy house can carry heat from one day to the next.
_LEAST_S, _LEAST_COVERAGE = 2 * DAY_S, 0.7
_CURVE_LAG_S = 3 * HOUR_S
_TAPS_AT = (6, 7, 8, 18, 19, 20, 21)  # Hours in which most hot water is drawn.
_MAKES_UP_IN_S = 6 * HOUR_S  # After it was steered.
_STEADY_SHARE = 0.3  # Of an error, a thermostat makes up at most this much in one step. More would make it swing.
_DOUBT = 0.03  # Either way, as a share of what those hours cost: the same mean does not take just the same heat.


@dataclass(frozen=True)
class Saving:
    """As shares of what the pump alone would have cost, which is `alone`."""

    alone: float
    estimate: float
    low: float
    high: float


def _lagging(values: Array, lag_s: float, step_s: int) -> Array:
    weights = np.exp(-np.arange(0, 4 * lag_s, step_s) / lag_s)
    return np.convolve(np.pad(values, (len(weights) - 1, 0), "edge"), weights / weights.sum(), "valid")


def _changed(history: History) -> Mask:
    """The steps that steering may have changed. A record that does not say was steered."""
    steered, steps = history.column("steered") != 0, _MAKES_UP_IN_S // history.step_s
    steered &= np.isfinite(history.column("heat_pump_w"))
    return np.convolve(steered, np.ones(steps))[: len(steered)] > 0


def _stretches(counted: Mask, steps: int) -> list[NDArray[np.intp]]:
    parts = np.array_split(np.arange(len(counted)), max(round(len(counted) / steps), 1))
    return [part[counted[part]] for part in parts if counted[part].any()]


def _turned(asked_w: Array, total: float) -> Array:
    """The heat that a control gives when it is turned up or down until that makes the total."""
    low_w, high_w = -asked_w.max(), total / len(asked_w) - asked_w.min()
    for _ in range(30):
        more_w = (low_w + high_w) / 2
        low_w, high_w = (more_w, high_w) if np.maximum(asked_w + more_w, 0).sum() < total else (low_w, more_w)
    return np.asarray(np.maximum(asked_w + high_w, 0))


def _asked_by_a_curve(history: History, model: ThermalModel) -> Array:
    """It sees only the air outside."""
    outdoor_c = np.nan_to_num(history.outdoor_c, nan=float(np.nanmean(history.outdoor_c)))
    lagging_c = _lagging(outdoor_c, _CURVE_LAG_S, history.step_s)
    inputs = model.inputs(history.times, lagging_c, np.nan_to_num(history.solar_w_m2))
    inputs[:, [SOLAR, GAIN]] = inputs[:, [SOLAR, GAIN]].mean(axis=0)
    return model.holding_heat_w(float(np.nanmean(history.room_c)), inputs)


def _asked_by_a_thermostat(history: History, model: ThermalModel, given_w: Array, curve_w: Array) -> Array:
    """It corrects the curve by the room, with full power for one kelvin.

    Its room is the recorded one, plus what its other heat would have done. So it feels the sun and the people that
    there really were, which the model knows only roughly.
    """
    steps = _SAME_HEAT_IN_S // history.step_s
    heating, _ = model.at_step(history.step_s).dynamics.responses(steps)
    w_per_k = min(float(np.nanmax(given_w)), _STEADY_SHARE / heating.max())
    echo = np.ones(steps)  # What a watt more asks for in each later step, by warming the room.
    for lag in range(1, steps):
        echo[lag] = -w_per_k * heating[:lag] @ echo[lag - 1 :: -1]
    more_w = curve_w - w_per_k * history.room_c - given_w
    more_w = np.nan_to_num(more_w - np.nanmean(more_w))
    return np.asarray(np.nan_to_num(given_w) + np.convolve(more_w, echo)[: len(given_w)])


def _own_heat(history: History, model: ThermalModel, given_w: Array, parts: list[NDArray[np.intp]]) -> Iterator[Array]:
    curve_w = _asked_by_a_curve(history, model)
    for asked_w in (curve_w, _asked_by_a_thermostat(history, model, given_w, curve_w)):
        heat_w = np.zeros(len(given_w))
        for part in parts:
            heat_w[part] = _turned(asked_w[part], float(given_w[part].sum()))
        yield heat_w


def _alone(history: History, model: ThermalModel, counted: Mask, efficiency: Efficiency, bill: Bill) -> Iterator[Array]:
    """For each way that it might have run: its power, and the part of that which PV did not cover."""
    power_w, step_s = history.column("heat_pump_w"), history.step_s
    tank_w, parts = np.nan_to_num(history.column("hot_water_w")), _stretches(counted, _SAME_HEAT_IN_S // step_s)
    # The heater and defrosting stay as they were: nothing says when they would have come instead.
    rooms_w = history.column("heating_w")
    heater_w = (rooms_w - history.heating_w) / (1 - HEATER_WORTH)
    fixed_w = power_w - tank_w - rooms_w + heater_w
    heat_w, cop = efficiency.heat_w(rooms_w - heater_w, history.outdoor_c), efficiency.relative_cop(history.outdoor_c)
    hours = hour_of_day(history.times, model.timezone)
    evenly, by_taps = np.ones(len(power_w)), np.where(np.isin(hours, _TAPS_AT), 1.0, 0.13)
    # A pump runs well above its mean power, so PV covers less of it than of a steady draw.
    running_w = (
        float(np.median(power_w[counted & (power_w > 0.1 * power_w[counted].max())])) if power_w[counted].any() else 1.0
    )

    in_bursts_w = efficiency.heat_w(running_w, history.outdoor_c)  # At a worse COP than a steady trickle.
    for rooms, taps, least_w in product(_own_heat(history, model, heat_w, parts), (evenly, by_taps), (1, in_bursts_w)):
        while_on_w = np.maximum(rooms, least_w)
        alone_w = fixed_w + efficiency.power_w(while_on_w, history.outdoor_c) * rooms / while_on_w
        for part in parts:
            alone_w[part] += taps[part] / taps[part].sum() * (tank_w * cop)[part].sum() / cop[part]
        import_w = alone_w * np.maximum(1 - bill.spare_w / np.maximum(alone_w, running_w), 0)
        yield np.where(counted, [alone_w, import_w], bill.metered_w)


def saving_in(history: History, model: ThermalModel, bill: Bill) -> Saving | None:
    """None while the record is too short or too broken."""
    paid = bill.by_step(*bill.metered_w)
    known = np.isfinite(paid + history.outdoor_c + history.room_c + history.heating_w)
    if known.sum() * history.step_s < _LEAST_S or known.mean() < _LEAST_COVERAGE:
        return None
    changed, efficiencies = known & _changed(history), (model.efficiency, *model.efficiency.doubted())
    ways = [
        [*_alone(history, model, changed, one, bill)] if changed.any() else [bill.metered_w] for one in efficiencies
    ]
    bills, ways_w = bill.at_either_size(), np.moveaxis(np.array(ways), -2, 0)
    costs = np.array([one.by_step(*ways_w)[..., known].sum(axis=-1) for one in bills])
    paid_by = np.array([one.by_step(*bill.metered_w)[known].sum() for one in bills])
    if costs.min() <= 0:
        return None
    savings, doubt = 1 - paid_by[:, None, None] / costs, _DOUBT * abs(float(paid[changed].sum() / costs[0, 0].mean()))
    low, high = float(savings.min()) - doubt, float(savings.max()) + doubt
    return Saving(energy_kwh([costs[0, 0].mean()], history.step_s), float(savings[0, 0].mean()), low, min(high, 1))
