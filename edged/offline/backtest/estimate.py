"""From a record and prices to a range for what edged would have saved and offered."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, InputError, energy_kwh, iso
from edged.control.building import Efficiency, History, ThermalModel
from edged.control.learning.select import MOST_DAYS, identify
from edged.control.outlook import Comfort
from edged.feeds.other_years import on_the_same_days
from edged.feeds.series import Series
from edged.offline.backtest.replay import STEP_S, Replay, replay

_LEAST_STRETCH_S = 2 * DAY_S
_BELOW_K, _ABOVE_K = 2.0, 3.0  # The default band, about its set point.
_FOLLOWED_SHARE = 0.5  # A real pump, steered by its offset and on real forecasts, may get only this much of a gain.
_TANK_WAITS_S = 12 * HOUR_S


class Range(NamedTuple):
    low: float
    estimate: float
    high: float


@dataclass(frozen=True)
class Terms:
    prices: Series
    fee_per_kwh: float = 0.0
    tax_percent: float = 0.0
    low_c: float | None = None
    high_c: float | None = None


@dataclass(frozen=True, eq=False)
class Backtest:
    replays: list[Replay]
    model: ThermalModel
    comfort: Comfort
    compressor_w: float
    days: float
    cost: float
    saving: Range
    offered_kwh_per_day: Range


def _in_quarters(part: History) -> History:
    size = STEP_S // part.step_s
    part = part.part(slice(int(-part.start % STEP_S // part.step_s), None))
    part = part.part(slice(len(part.room_c) // size * size))

    def means(values: Array) -> Array:
        return np.asarray(np.nan_to_num(values).reshape(-1, size).mean(axis=1))

    other = {name: means(part.column(name)) for name in ("price_per_kwh", "spare_pv_w", "hot_water_w")}
    other["other_w"] = means(np.maximum(part.column("heat_pump_w") - part.heating_w, 0))
    weather = (means(part.outdoor_c), means(part.solar_w_m2))
    return History(part.start, STEP_S, part.room_c[::size], means(part.heating_w), *weather, other)


def _priced_stretches(history: History, terms: Terms, note: Callable[[str], None]) -> list[History]:
    price = on_the_same_days(terms.prices, history.times, len(history.times))
    if np.isnan(terms.prices.at(history.times)).sum() > np.isnan(price).sum():
        note("the prices are not of the record's dates, so those of the same days in another year are used")
    other = history.other | {"price_per_kwh": (price + terms.fee_per_kwh) * (1 + terms.tax_percent / 100)}
    priced = replace(history, room_c=np.where(np.isnan(price), np.nan, history.room_c), other=other)
    parts = [_in_quarters(part) for part in priced.stretches() if len(part.room_c) * part.step_s >= _LEAST_STRETCH_S]
    if not parts:
        raise InputError(
            f"2 days without a gap must have both a record and prices. The record runs from {iso(history.start)} to "
            f"{iso(history.times[-1])}, and the prices from {iso(terms.prices.starts[0])} to "
            f"{iso(terms.prices.ends[-1])}"
        )
    for part in parts:  # A short hole in the prices has been bridged for the room alone.
        known = part.other["price_per_kwh"] = priced.other["price_per_kwh"][np.searchsorted(priced.times, part.times)]
        known[:] = np.interp(part.times, part.times[np.isfinite(known)], known[np.isfinite(known)])
    return parts


def _cost(record: History, heating_w: Array) -> float:
    bought_w = np.maximum(heating_w + record.column("other_w") - record.column("spare_pv_w"), 0)
    return energy_kwh(bought_w * record.column("price_per_kwh"), STEP_S)


def _saving(one: Replay, model: ThermalModel, efficiency: Efficiency, moved: float) -> float:
    """If the COP were this one, and the house took `moved` times the heat for the same swing of its room."""
    record, fitted = one.record, model.efficiency
    before_w, after_w = (fitted.heat_w(power_w, record.outdoor_c) for power_w in (record.heating_w, one.heating_w))
    after_w = np.maximum(before_w + moved * (after_w - before_w), 0)
    after_w *= before_w.sum() / max(after_w.sum(), 1e-9)  # The same heat in all keeps the same mean temperature.
    before_w, after_w = (efficiency.power_w(heat_w, record.outdoor_c) for heat_w in (before_w, after_w))
    scale = record.heating_w.sum() / max(before_w.sum(), 1e-9)
    return _cost(record, scale * before_w) - _cost(record, scale * after_w)


def _tank_saving(record: History) -> float:
    """If each charge had been made in the cheapest hour of the half day before it."""
    charge_w, price, steps = record.column("hot_water_w"), record.column("price_per_kwh"), _TANK_WAITS_S // STEP_S
    from_pv = np.minimum(record.column("spare_pv_w") / max(charge_w.max(), 1), 1)
    hourly = np.convolve(np.pad(price * (1 - from_pv), (steps + 2, 0), "edge"), np.ones(4) / 4, "valid")
    cheapest = np.lib.stride_tricks.sliding_window_view(hourly, steps).min(axis=1)
    return energy_kwh(charge_w * np.maximum(price * (1 - from_pv) - cheapest, 0), STEP_S)


def _comfort(parts: list[History], terms: Terms) -> Comfort:
    mean_c = round(float(np.concatenate([part.room_c for part in parts]).mean()), 2)
    low_c = mean_c - _BELOW_K if terms.low_c is None else terms.low_c
    high_c = mean_c + _ABOVE_K if terms.high_c is None else terms.high_c
    if not low_c < mean_c < high_c:
        raise InputError(f"--low-c and --high-c must lie on either side of the record's mean of {mean_c:.1f} °C")
    return Comfort.model_construct(low_c=low_c, setpoint_c=mean_c, high_c=high_c, safety_floor_c=low_c - 5)


def backtest(history: History, terms: Terms, timezone: str, note: Callable[[str], None]) -> Backtest:
    history = history.part(slice(-MOST_DAYS * DAY_S // history.step_s, None))
    model, parts = identify(history, timezone).model, _priced_stretches(history, terms, note)
    comfort, response, fitted = _comfort(parts, terms), model.response, model.efficiency
    by_compressor_w = history.heating_w[~(history.column("backup_w") > 0)]
    compressor_w = float(np.nanquantile(by_compressor_w if np.nansum(by_compressor_w) else history.heating_w, 0.995))
    replays = [replay(part, history, model, comfort, compressor_w) for part in parts]

    def saving(efficiency: Efficiency, moved: float) -> float:
        return sum(_saving(one, model, efficiency, moved) for one in replays)

    # A room that responds more takes less heat for the same swing. The compressor bounds how much more it can take.
    moved, is_known = (1 / response.high, 1 / max(response.low, 2 / 3)), response.stage != "own_control"
    savings = [saving(efficiency, share) for efficiency in (fitted, *fitted.doubted()) for share in (1, *moved)]
    least = min(min(savings), _FOLLOWED_SHARE * min(savings), np.inf if is_known else 0)
    days = sum(len(part.room_c) for part in parts) * STEP_S / DAY_S
    offered = sum(one.offered_kwh for one in replays) / days
    return Backtest(
        replays,
        model,
        comfort,
        compressor_w,
        days,
        sum(_cost(part, part.heating_w) for part in parts),
        Range(least, savings[0], max(savings) + sum(map(_tank_saving, parts))),
        Range(_FOLLOWED_SHARE * moved[0] * offered * is_known, offered, moved[1] * offered),
    )
