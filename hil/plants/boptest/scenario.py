"""The case's comfort limits, and its year of weather and prices."""

import contextlib
import functools
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat

from edged.base import HOUR_S, Array, InputError
from hil.plants.boptest.service import RunningTest
from hil.plants.plant import YEAR_S, second_of_year
from hil.trial import Trial

_PREFIX = "boptest:"
ZERO_C_K = 273.15
BRUSSELS = (50.9, 4.53 - 15)  # Its clock is that of 15° east.
_YEAR = 2019  # The occupants' weekdays are this year's.
_HALF_HOURS = 2 * YEAR_S // HOUR_S + 1  # A forecast has both its ends.

# BOPTEST counts discomfort outside these; its table is back at 21 °C by 20:00, and leaves it only after 07:00.
# The set point leaves half a kelvin for the room to swing in.
COMFORT: dict[str, Any] = {
    "low_c": 21, "setpoint_c": 21.5, "high_c": 24,
    "periods": [
        {"start": "07:15", "end": "20:00", "days": ["mon", "tue", "wed", "thu", "fri"],
         "low_c": 15, "setpoint_c": 21.5, "high_c": 30}
    ],
}  # fmt: skip

Kelvin = Annotated[float, Field(gt=200, lt=400)]
_WholeYear = Field(min_length=_HALF_HOURS, max_length=_HALF_HOURS)


class _Forecast(BaseModel):
    TDryBul: Annotated[list[Kelvin], _WholeYear]
    HGloHor: Annotated[list[FiniteFloat], _WholeYear]
    PriceElectricPowerHighlyDynamic: Annotated[list[FiniteFloat], _WholeYear]


@dataclass(frozen=True, eq=False)
class Year:
    """For each hour."""

    outdoor_c: Array  # At its end.
    ghi_w_m2: Array  # In its middle.
    price_per_kwh: Array

    def prices_at(self, times: Array) -> Array:
        seconds = (second_of_year(times[0]) + times - times[0]) % YEAR_S
        return np.asarray(self.price_per_kwh[(seconds // HOUR_S).astype(int)])


def url_of(trial: Trial) -> str | None:
    return trial.plant.removeprefix(_PREFIX) if trial.plant.startswith(_PREFIX) else None


@functools.cache
def year_at(url: str) -> Year:
    with contextlib.closing(RunningTest(url)) as test:
        test.ask("PUT", "initialize", dict, start_time=0, warmup_period=0)
        points = list(_Forecast.model_fields)
        year = test.ask("PUT", "forecast", _Forecast, point_names=points, horizon=YEAR_S, interval=HOUR_S // 2)
    outdoor_k, ghi_w_m2, prices = (np.array(getattr(year, point)) for point in points)
    return Year(outdoor_k[2::2] - ZERO_C_K, ghi_w_m2[1::2], prices[1::2])


def check(trial: Trial) -> None:
    is_priced = trial.prices or trial.fee_per_kwh or trial.tax_percent or trial.tariff != "peak"
    if trial.weather or trial.inputs or trial.colder_k or is_priced:
        raise InputError(
            "BOPTEST has its own weather and prices; leave out --weather, --colder-k, --inputs, --prices, "
            "--tariff, --fee-per-kwh and --tax-percent"
        )
    if trial.meter or trial.real_time_step_s:
        raise InputError(
            "BOPTEST has no household, and its test ends when it is idle; leave out --meter and --real-time"
        )
    if trial.start is not None and datetime.fromtimestamp(trial.start, UTC).year != _YEAR:
        raise InputError(f"--start: BOPTEST's calendar is that of {_YEAR}; give a day of that year")
