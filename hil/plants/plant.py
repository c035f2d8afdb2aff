"""What the harness needs of a simulated building."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

Weather = Callable[[float], tuple[float, float]]  # The outdoor temperature and the sun at a time.


@dataclass(frozen=True)
class Reading:
    room_c: float
    outdoor_c: float
    solar_w_m2: float
    water_c: float
    tank_c: float | None = None  # At the hot-water tank's sensor, if there is a tank.


class Plant(Protocol):
    rated_w: float
    curve_slope: float  # An installer's heating curve for it: K of water for each K of cold.

    def read(self) -> Reading: ...

    def step(self, power_w: float, seconds: float) -> None: ...

    def close(self) -> None: ...
