"""Time, passed in to whoever needs it. Ages, deadlines and keep-alives use the monotonic kind."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def monotonic(self) -> float: ...


class SystemClock:
    def now(self) -> float:
        return time.time()

    def monotonic(self) -> float:
        return time.monotonic()


@dataclass
class SteppedClock:
    """It stands still until it is set, so waiting for it is of no use."""

    time: float = 0.0
    elapsed_s: float = 0.0

    def now(self) -> float:
        return self.time

    def monotonic(self) -> float:
        return self.elapsed_s


def deadline(seconds: float) -> Callable[[], float]:
    """A function that gives the seconds left. It runs on real time, even in a simulation."""
    end = time.monotonic() + seconds
    return lambda: end - time.monotonic()
