"""A step's means, from readings that each hold until the next."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

_LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class Sample:
    heat_pump_w: float
    spare_pv_w: float | None  # None: the inverter or the site meter could not be read.
    other_duty: str | None = None  # `hot_water` or `defrost`.
    backup_w: float = 0.0  # The backup heater's part of `heat_pump_w`.
    reads_duty: bool = True


@dataclass(frozen=True)
class Metered:
    heat_pump_w: float | None = None
    heating_w: float | None = None
    import_w: float | None = None
    import_is_upper_bound: bool = False
    other_duty: str | None = None
    backup_w: float | None = None
    hot_water_w: float | None = None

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

        def mean(value: Callable[[Sample], float]) -> float:
            return sum(seconds * value(sample) for seconds, sample in spans) / total_s

        hot_water_w = mean(lambda sample: sample.heat_pump_w * (sample.other_duty == "hot_water"))
        return Metered(
            heat_pump_w=mean(lambda sample: sample.heat_pump_w),
            heating_w=mean(lambda sample: sample.heat_pump_w * (not sample.other_duty)),
            import_w=mean(_import_w),
            import_is_upper_bound=any(sample.spare_pv_w is None for _, sample in spans),
            other_duty=next((sample.other_duty for _, sample in spans if sample.other_duty), None),
            backup_w=mean(lambda sample: sample.backup_w),
            hot_water_w=hot_water_w if all(sample.reads_duty for _, sample in spans) else None,
        )


def _import_w(sample: Sample) -> float:
    return max(0.0, sample.heat_pump_w - (sample.spare_pv_w or 0.0))
