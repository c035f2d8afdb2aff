"""Buildings with a thermostat in each zone, behind one meter."""

from dataclasses import dataclass
from typing import Protocol

from edged.base import Array

STEP_S = 300


@dataclass(frozen=True)
class Read:
    zones_c: Array
    outdoor_c: float
    power_w: float  # The mean of the step that has just ended.


class Zoned(Protocol):
    names: tuple[str, ...]
    start: int
    rated_w: float
    weather: Array  # By the hour from `start`: the outdoor temperature, and the sun.

    def advance(self, setpoints_c: Array) -> Read: ...

    def close(self) -> None: ...
