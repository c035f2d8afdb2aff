"""A family's days. They follow from the seed and the date alone, so they are the same whoever steers."""

import functools
from typing import NamedTuple

import numpy as np

from edged.base import DAY_S, HOUR_S
from hil.trial import STEP_S

MEAN_GAIN_W = 450.0
_SLOTS = DAY_S // STEP_S
_SHOWER_KWH, _BATH_KWH, _SINK_KWH = 1.2, 3.4, 0.15


class Doing(NamedTuple):
    gain_w: float  # From people, cooking and appliances.
    window_open: bool
    tapped_w: float  # The heat in the hot water that they use.


@functools.lru_cache(maxsize=512)
def _day(seed: int, day: int) -> list[Doing]:
    rng, hour = np.random.default_rng([seed, 4, day]), np.arange(_SLOTS) * STEP_S / HOUR_S
    weekend = (day + 3) % 7 >= 5
    rise_h, dinner_h = rng.normal(8.3 if weekend else 6.6, 0.4), rng.normal(18.7, 0.6)
    at_home = weekend or rng.random() < 0.3

    def slot(at_h: float) -> int:
        return int(at_h * HOUR_S // STEP_S) % _SLOTS

    awake = (hour >= rise_h) & (hour < 23) & (at_home | (hour < rise_h + 1.5) | (hour >= dinner_h - 2))
    gain_w = np.where(awake, 600.0, np.where((hour < rise_h) | (hour >= 23), 340, 180)) * rng.uniform(0.85, 1.15)
    gain_w[slot(dinner_h) : slot(dinner_h + 0.75)] += rng.uniform(300, 1200)
    window_open = np.zeros(_SLOTS, dtype=bool)
    for at_h in (rise_h + rng.uniform(0.2, 1), rng.uniform(12, 22.5)):
        window_open[slot(at_h) : slot(at_h) + int(rng.integers(1, 4))] = rng.random() < 0.75

    tapped_kwh = np.zeros(_SLOTS)
    showers_h = [*rise_h + rng.uniform(0, 1.5, rng.integers(1, 4)), *rng.uniform(18, 22.5, rng.integers(0, 3))]
    for at_h in showers_h:
        tapped_kwh[slot(at_h)] += _SHOWER_KWH * rng.uniform(0.6, 1.4)
    bath = slot(rng.uniform(18.5, 21.5))
    tapped_kwh[bath : bath + 2] += _BATH_KWH / 2 * (rng.random() < 0.15)
    np.add.at(tapped_kwh, rng.choice(np.flatnonzero(awake), 12), rng.exponential(_SINK_KWH, 12))
    tapped_w = tapped_kwh * 1000 * HOUR_S / STEP_S
    return list(map(Doing, gain_w.tolist(), window_open.tolist(), tapped_w.tolist()))


def doing(seed: int, time: float) -> Doing:
    return _day(seed, int(time // DAY_S))[int(time % DAY_S // STEP_S)]
