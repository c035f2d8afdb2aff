"""A row of rooms, each with its air, its walls and an indoor unit. They differ in their losses and their sun."""

import numpy as np

from edged.base import DAY_S, HOUR_S, Array
from hil.plants.zoned import STEP_S, Read

_MONDAY = 1_673_222_400  # 9 January 2023.
_AIR_J_K, _WALLS_J_K, _TO_WALLS_W_K, _TO_NEXT_W_K = 4e5, 6e6, 250.0, 15.0
_UNIT_W, _BAND_K = 2500.0, 0.8  # Of heat; and from none of it to all.
_SUBSTEPS = 5


class Rooms:
    start = _MONDAY

    def __init__(self, count: int, days: int, seed: int) -> None:
        rng, hours = np.random.default_rng(seed), np.arange(24 * (days + 3))
        self.names, self.rated_w = tuple(f"room {at + 1}" for at in range(count)), count * _UNIT_W / 2.5
        noon = np.cos(2 * np.pi * (hours * HOUR_S / DAY_S - 0.5))
        daily_c, clear = (
            np.interp(hours, hours[::24], rng.uniform(*span, days + 3)) for span in ((-4.0, 7.0), (0.2, 1.0))
        )
        self.weather = np.array([daily_c + 3 * np.roll(noon, 3), 600 * clear * np.maximum(noon - 0.4, 0)])
        self._loss_w_k, self._window_m2 = rng.uniform(25, 50, count), rng.uniform(0, 2, count)
        self._air_c, self._walls_c, self._steps = np.full(count, 18.0), np.full(count, 17.5), 0

    def advance(self, setpoints_c: Array) -> Read:
        outdoor_c, sun_w_m2 = self.weather[:, self._steps * STEP_S // HOUR_S]
        heat_w, seconds = 0.0, STEP_S / _SUBSTEPS
        for _ in range(_SUBSTEPS):
            air_c = self._air_c
            given_w = _UNIT_W * np.clip((setpoints_c - air_c) / _BAND_K + 0.4, 0, 1)
            stored_w, next_w = _TO_WALLS_W_K * (air_c - self._walls_c), _TO_NEXT_W_K * np.diff(air_c)
            gained_w = given_w + self._window_m2 * sun_w_m2 + np.diff(next_w, prepend=0, append=0)
            self._air_c = air_c + seconds / _AIR_J_K * (gained_w - stored_w - self._loss_w_k * (air_c - outdoor_c))
            self._walls_c = self._walls_c + seconds / _WALLS_J_K * stored_w
            heat_w += given_w.sum() / _SUBSTEPS
        self._steps += 1
        return Read(self._air_c, outdoor_c, heat_w / (3.0 + 0.07 * outdoor_c))

    def close(self) -> None:
        pass
