"""The heat pump's energy counter, as a witness for the time in which its power was not read."""

import math
from dataclasses import dataclass, replace
from statistics import median_low

from edged.control.promises.metering import StepMeter

_J_PER_KWH = 3.6e6
_CHECKS_KEPT, _LEAST_CHECKS = 24, 3
_STEADY_SHARE, _LEAST_W = 0.1, 200
_MARKS_KEPT = 64


@dataclass(frozen=True)
class Counter:
    """It is believed only as far as it has agreed with the power. That covers its steps, its scale and slow updates."""

    marks: tuple[tuple[float, float], ...] = ()  # A time, and the kWh by then.
    misses_j: tuple[float, ...] = ()  # In the latest steps of steady power.

    def with_mark(self, time: float, kwh: float) -> "Counter":
        if self.marks and (time < self.marks[-1][0] or kwh < self.marks[-1][1]):  # It or the clock was set back.
            return replace(self, marks=((time, kwh),))
        earlier = self.marks[:-1] if self.marks and time == self.marks[-1][0] else self.marks
        marks = (*earlier, (time, kwh))
        return replace(self, marks=marks if len(marks) <= _MARKS_KEPT else (*marks[:-8:2], *marks[-8:]))

    def checked_against(self, meter: StepMeter) -> "Counter":
        spans, inside = (
            meter.spans(is_strict=True),
            [mark for mark in self.marks if meter.start <= mark[0] <= meter.end],
        )
        powers_w, step_s = [sample.heat_pump_w for _, sample in spans], meter.end - meter.start
        if not inside or sum(seconds for seconds, _ in spans) < 0.99 * step_s:
            return self
        (first, first_kwh), (last, last_kwh) = inside[0], inside[-1]
        if last - first < step_s / 2 or min(powers_w) < max(_LEAST_W, (1 - _STEADY_SHARE) * max(powers_w)):
            return self
        mean_w = sum(seconds * sample.heat_pump_w for seconds, sample in spans) / step_s
        miss_j = abs((last_kwh - first_kwh) * _J_PER_KWH - mean_w * (last - first))
        return replace(self, misses_j=(*self.misses_j, miss_j)[-_CHECKS_KEPT:])

    def least_w(self, start: float, end: float) -> float:
        """The least that the mean power was, by what was counted within that time.

        A power that has stuck makes the latest misses large, so the usual one is allowed for, and the last digit.
        """
        inside = [kwh for time, kwh in self.marks if start <= time <= end]
        if len(self.misses_j) < _LEAST_CHECKS or not inside:
            return 0.0
        digit_kwh = next((10**-k for k in range(3) if all(kwh == round(kwh, k) for _, kwh in self.marks)), 1e-3)
        return ((inside[-1] - inside[0] - digit_kwh) * _J_PER_KWH - median_low(self.misses_j)) / (end - start)

    def most_w(self, start: float, end: float, could_draw_w: float, is_proof: bool = True) -> float:
        """The most that the mean power can have been: as if all that was counted around that time fell into it.

        A proof allows for the largest miss. The usual one is enough to doubt a power by.
        """
        if len(self.misses_j) < _LEAST_CHECKS:
            return math.inf
        counted_j = (
            (last_kwh - first_kwh) * _J_PER_KWH + could_draw_w * (max(first - start, 0) + max(end - last, 0))
            for first, first_kwh in self.marks
            for last, last_kwh in self.marks
            if first < min(last, end) and last > start
        )
        return (min(counted_j, default=math.inf) + (max if is_proof else median_low)(self.misses_j)) / (end - start)
