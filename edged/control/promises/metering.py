"""A step's means, from readings that each hold until the next."""

import math
from dataclasses import dataclass, replace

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

    def import_against(self, most_w: float) -> float | None:
        """With the PV unread, an import that seems to pass its cap may or may not have."""
        return None if self.import_is_upper_bound and (self.import_w or 0.0) > most_w else self.import_w


@dataclass(frozen=True)
class StepMeter:
    start: int
    end: int
    holds_for_s: float
    samples: tuple[tuple[float, Sample | None], ...] = ()

    def with_sample(self, time: float, sample: Sample | None) -> "StepMeter":
        return replace(self, samples=(*self.samples, (min(max(time, self.start), self.end), sample)))

    def _spans(self, until: float) -> list[tuple[float, Sample]]:
        ends = [time for time, _ in self.samples[1:]] + [until]
        spans = [
            (min(end - time, self.holds_for_s), sample) for (time, sample), end in zip(self.samples, ends, strict=False)
        ]
        return [(seconds, sample) for seconds, sample in spans if sample and seconds > 0]

    def allowance_w(self, cap_w: float, now: float) -> float:
        """The import that is left for the rest of the step, if its mean is to stay under the cap."""
        if math.isinf(cap_w) or now >= self.end:
            return cap_w
        over_j = sum(seconds * (_import_w(sample) - cap_w) for seconds, sample in self._spans(now))
        return max(0.0, cap_w - max(over_j, 0) / (self.end - now))

    def result(self) -> Metered:
        spans = self._spans(self.end)
        total_s = sum(seconds for seconds, _ in spans)
        if not spans or total_s < _LEAST_COVERAGE * (self.end - self.start):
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
