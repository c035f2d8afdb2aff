"""A backup heater that is started by a cold room."""

_FIRST_K, _NEXT_K, _STOPS_K = 1.0, 0.5, 0.3
_DELAY_S = 1800


class Deficit:
    def __init__(self) -> None:
        self.stages, self._cold_s = 0, 0.0

    def observe(self, short_k: float, seconds: float) -> None:
        """`short_k` is how far the room is below its set point. The delay outlasts an open window."""
        self._cold_s = self._cold_s + seconds if short_k >= _FIRST_K else 0.0
        if short_k <= _STOPS_K:
            self.stages = 0
        elif self._cold_s >= _DELAY_S:
            self.stages = max(self.stages, 1 + int((short_k - _FIRST_K) / _NEXT_K))
