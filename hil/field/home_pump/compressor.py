"""The compressor's own needs: to run and rest for a while, and to be rid of frost."""

from edged.base import HOUR_S

DEFROST_SHARE = 0.6  # Of its rating.
_DEFROST_S = 300  # At that power.
_RUNS_S, _RESTS_S = 900, 600
_FROSTS_BELOW_C, _WORST_C = 6.0, 1.0
_FROSTED_AFTER_S = HOUR_S  # At full power, in the worst weather.
_DRIER_PER_K, _DRIEST = 0.05, 0.3


def _frosting(outdoor_c: float) -> float:
    """Colder air holds less water."""
    if outdoor_c > _WORST_C:
        return max(_FROSTS_BELOW_C - outdoor_c, 0) / (_FROSTS_BELOW_C - _WORST_C)
    return max(1 - _DRIER_PER_K * (_WORST_C - outdoor_c), _DRIEST)


class Compressor:
    def __init__(self, rated_w: float) -> None:
        self._rated_w, self._running, self._since_s = rated_w, False, float(_RESTS_S)
        self._frost = self._defrost_left_s = 0.0

    @property
    def must_run(self) -> bool:
        return self._running and self._since_s < _RUNS_S - 1e-6

    @property
    def must_rest(self) -> bool:
        return not self._running and self._since_s < _RESTS_S - 1e-6

    @property
    def is_frosted(self) -> bool:
        return self._defrost_left_s > 1e-6

    def ran(self, power_w: float, duty: str, outdoor_c: float, seconds: float) -> None:
        self._since_s = seconds + self._since_s * (self._running == (power_w > 0))
        self._running, full_s = power_w > 0, seconds * power_w / self._rated_w
        if duty == "defrost":
            self._defrost_left_s -= full_s / DEFROST_SHARE
        else:
            self._frost += full_s * _frosting(outdoor_c) / _FROSTED_AFTER_S

    def observe(self, outdoor_c: float) -> None:
        if outdoor_c > _FROSTS_BELOW_C:
            self._frost = self._defrost_left_s = 0.0
        elif self._frost >= 1:
            self._frost, self._defrost_left_s = 0.0, _DEFROST_S
