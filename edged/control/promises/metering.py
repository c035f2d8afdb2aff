"""A step's means, from readings that each hold until the next."""

import math
from dataclasses import dataclass

_LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Sample:
    heat_pump_w: float
    spare_pv_w: float | None  # None: the inverter or the site meter could not be read.
    other_duty: str | None = None  # `hot_water` or `defrost`.


@dataclass(frozen=True)
class Metered:
    heat_pump_w: float | None = None
    heating_w: float | None = None
    import_w: float | None = None
    import_is_upper_bound: bool = False
    other_duty: str | None = None


class StepMeter:
    def __init__(self, start: int, step_s: int, holds_for_s: float) -> None:
        self.start, self._end, self._holds_for_s = start, start + step_s, holds_for_s
        self._samples: list[tuple[float, Sample | None]] = []

    def add(self, time: float, sample: Sample | None) -> None:
        self._samples.append((min(max(time, self.start), self._end), sample))

    def _spans(self, until: float) -> list[tuple[float, Sample]]:
        ends = [time for time, _ in self._samples[1:]] + [until]
        spans = [
            (min(end - time, self._holds_for_s), sample)
            for (time, sample), end in zip(self._samples, ends, strict=False)
        ]
        return [(seconds, sample) for seconds, sample in spans if sample and seconds > 0]

    def allowance_w(self, cap_w: float, now: float) -> float:
        """The import that is left for the rest of the step, if its mean is to stay under the cap."""
        if math.isinf(cap_w) or now >= self._end:
            return cap_w
        over_j = sum(seconds * (_import_w(sample) - cap_w) for seconds, sample in self._spans(now))
        return max(0.0, cap_w - max(over_j, 0) / (self._end - now))

    def result(self) -> Metered:
        spans = self._spans(self._end)
        total_s = sum(seconds for seconds, _ in spans)
        if total_s < _LEAST_COVERAGE * (self._end - self.start):
            return Metered()
        return Metered(
            heat_pump_w=sum(seconds * sample.heat_pump_w for seconds, sample in spans) / total_s,
            heating_w=sum(seconds * sample.heat_pump_w for seconds, sample in spans if not sample.other_duty) / total_s,
            import_w=sum(seconds * _import_w(sample) for seconds, sample in spans) / total_s,
            import_is_upper_bound=any(sample.spare_pv_w is None for _, sample in spans),
            other_duty=next((sample.other_duty for _, sample in spans if sample.other_duty), None),
        )


def _import_w(sample: Sample) -> float:
    return max(0.0, sample.heat_pump_w - (sample.spare_pv_w or 0.0))
