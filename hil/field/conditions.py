"""The world around one run: the plant, and the prices, PV and forecasts at five-minute steps."""

import contextlib
import time
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import accumulate

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, InputError, Mask, step_after, step_of
from edged.cli import note
from edged.feeds.pv import pv_power_w
from edged.feeds.reader import read_file, read_prices
from edged.feeds.tables.columns import Hints
from hil.field import tariff
from hil.plants.choice import climate_from, climate_of, has_own_weather, make_plant, own_prices
from hil.trial import PEAK_PRICE, SCENARIOS, STEP_S, Trial

FORECAST_STEPS = 2 * DAY_S // STEP_S
DEFAULT_START = datetime(2019, 1, 1, tzinfo=UTC).timestamp()
_PV_SHARE = 0.3  # Of the heat pump's rating: 1,500 W in the paper.


@dataclass(frozen=True, eq=False)
class Conditions:
    start: float
    price_per_kwh: Array  # With fees and tax.
    is_peak: Mask
    pv_w: Array
    household_w: Array
    outdoor_c: Array  # A plant lives by these two, unless it has its own weather.
    solar_w_m2: Array
    forecast: dict[str, Array]
    season: float  # The time whose weather it has at the start. It differs from `start` only in real time.
    row_s: int = STEP_S  # How long each five minutes last on the clock.
    export_per_kwh: float = 0.0

    @cached_property
    def spare_pv_w(self) -> Array:
        return np.maximum(self.pv_w - self.household_w, 0)

    def row(self, time: float) -> int:
        return min(max(int((time - self.start) // self.row_s), 0), len(self.pv_w) - 1)

    def published(self, row: int) -> dict[str, Array]:
        """What is known from that step on. As on a day-ahead market, tomorrow's prices come at noon."""
        priced = (step_of(self.season + row * STEP_S + 12 * HOUR_S, DAY_S) + DAY_S - self.season) // STEP_S
        ahead = {name: values[row : row + FORECAST_STEPS] for name, values in self.forecast.items()}
        return ahead | {"price_per_kwh": self.price_per_kwh[row : int(priced)]}


def _from_file(trial: Trial) -> tuple[float, list[Array]]:
    assert trial.inputs
    table, names = read_file(trial.inputs, Hints()), ("price_per_kwh", "pv_w", "outdoor_c", "solar_w_m2")
    if missing := [name for name in names if name not in table]:
        raise InputError(f"{trial.inputs}: it has no column for {', '.join(missing)}")
    prices = table["price_per_kwh"]
    start = step_after(prices.starts[0], STEP_S)
    columns = [table[name].at(np.arange(start, prices.ends[-1], STEP_S)) for name in names]
    covered = int(np.append(np.isfinite(columns).all(axis=0), False).argmin())
    if covered * STEP_S < trial.hours * HOUR_S:
        raise InputError(f"{trial.inputs}: it covers {covered * STEP_S / HOUR_S:g} h without a gap; lower --hours")
    return float(start), [column[:covered] for column in columns]


def _from_climate(trial: Trial, rng: np.random.Generator) -> tuple[float, list[Array]]:
    start = DEFAULT_START if trial.start is None else step_of(trial.start, STEP_S)
    steps = round(trial.hours * HOUR_S / STEP_S) + FORECAST_STEPS
    times, (outdoor_c, ghi) = (start + STEP_S * np.arange(steps, dtype=float), climate_from(trial, start, steps))
    with contextlib.closing(make_plant(trial, start, (outdoor_c, ghi))) as plant:
        felt = np.array([outdoor_c, ghi])  # An FMU may have its own idea of the sun, so it is run once to hear it.
        heats = True
        for k in range(steps if has_own_weather(trial) else 0):
            reading = plant.read()
            felt[:, k] = reading.outdoor_c, reading.solar_w_m2
            heats = reading.room_c < (25 if heats else 15)  # Each change of power slows an FMU's solver down.
            plant.step(plant.rated_w * heats / 2, STEP_S)
    if (prices := own_prices(trial, times)) is not None:
        return start, [prices, np.zeros(steps), *felt]
    climate = climate_of(trial)
    peak_w = _PV_SHARE * plant.rated_w if trial.pv_peak_w is None else trial.pv_peak_w
    pv_w = pv_power_w(times, ghi, outdoor_c, (climate.latitude, climate.longitude), peak_w, 30, 180)
    return start, [tariff.built_in(trial.tariff, times, trial.seed, rng), pv_w, *felt]


def wander(rng: np.random.Generator, steps: int, spread: float, lasts_h: float) -> Array:
    keep = np.exp(-STEP_S / HOUR_S / lasts_h)
    shocks = rng.normal(0, spread * np.sqrt(1 - keep**2), steps)
    values = accumulate(shocks, lambda last, shock: keep * last + shock, initial=rng.normal(0, spread))
    return np.array(list(values))[1:]


def _appliances_w(times: Array, seed: int) -> Array:
    """A kettle, an oven and the washing. One home in three charges a car on some evenings."""
    rng, drawn_w = np.random.default_rng([seed, 7]), np.zeros(len(times))
    car_w = rng.choice([3700, 7400]) * (rng.random() < 1 / 3)
    for day in range(int(times[0] // DAY_S), int(times[-1] // DAY_S) + 1):
        weekend = (day + 3) % 7 >= 5
        for watts, at_h, hours, chance in (
            (2000, rng.normal(8.5 if weekend else 6.8, 0.4), 1 / 12, 0.9),
            (rng.uniform(1200, 2500), rng.normal(18.2, 0.6), rng.uniform(0.3, 0.9), 0.8),
            (2000, rng.uniform(9, 14) if weekend else rng.uniform(19, 21), 0.4, 0.8 if weekend else 0.25),
            (car_w, rng.normal(19, 1.5), rng.uniform(8000, 20_000) / (car_w or 1), 0.35),
        ):
            since_h = (times - day * DAY_S) / HOUR_S - at_h
            drawn_w += watts * (rng.random() < chance) * ((since_h >= 0) & (since_h < hours))
    return drawn_w


def make_conditions(trial: Trial) -> Conditions:
    rng = np.random.default_rng([trial.seed or 0, 1])
    market = read_prices(trial.prices, Hints(), note) if trial.prices else None
    start, (price, pv_w, outdoor_c, solar_w_m2) = _from_file(trial) if trial.inputs else _from_climate(trial, rng)
    steps, is_peak = len(price), price >= PEAK_PRICE
    times = start + STEP_S * np.arange(steps, dtype=float)
    if market:
        price = tariff.laid_over(market, times, trial.steps, trial.prices)
    if trial.window_h:
        is_peak = np.isin(times % DAY_S // HOUR_S, range(*trial.window_h))
    elif market or trial.tariff != "peak" or own_prices(trial, times) is not None:
        is_peak = tariff.dearest_hours(times, price)
    price = (price + trial.fee_per_kwh) * (1 + trial.tax_percent / 100)
    forecast = {"outdoor_c": outdoor_c.copy(), "solar_w_m2": solar_w_m2.copy(), "pv_w": pv_w.copy()}
    if trial.seed is not None:
        clouds = wander(rng, steps, 0.35, 3)
        forecast["outdoor_c"] += rng.normal(0, 0.7) + wander(rng, steps, 1.2, 8)
        forecast["solar_w_m2"] *= np.exp(clouds)
        forecast["pv_w"] *= np.exp(clouds + wander(rng, steps, 0.15, 1))
    if trial.mode == "guaranteed":  # In the paper's runs the error reached the assessment alone.
        forecast["outdoor_c"] += SCENARIOS[trial.scenario][0]
        forecast["solar_w_m2"] += SCENARIOS[trial.scenario][1]
    evening = np.exp(-((((start + STEP_S * np.arange(steps)) % DAY_S / HOUR_S - 18) / 3) ** 2))
    household_w = trial.meter * (200 + 500 * evening) * np.exp(wander(rng, steps, 0.4, 0.5))
    if trial.appliances:
        household_w = household_w + _appliances_w(times, trial.seed or 0)
    export = tariff.EXPORT_PER_KWH * (trial.tariff == "pv" or trial.battery != "none")
    return Conditions(start, price, is_peak, pv_w, household_w, outdoor_c, solar_w_m2, forecast, start, STEP_S, export)


def conditions_for(trial: Trial) -> Conditions:
    """In real time they are moved to the present. Unless time is compressed, the time of day is kept."""
    if trial.real_time_step_s is None:
        return make_conditions(trial)
    now = time.time()
    day = step_of(trial.start or DEFAULT_START, DAY_S)
    moved = make_conditions(
        trial if trial.inputs else replace(trial, start=day + now % DAY_S * (trial.step_s == STEP_S))
    )
    return replace(moved, start=step_of(now, trial.step_s), row_s=trial.step_s)
