"""A step's means, from readings that each hold until the next, or for as long as they can be vouched for."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

_LEAST_COVERAGE = 0.8  # For the record, and for control. A verdict allows for every second.
_DOUBTED_SHARE = 0.05


@dataclass(frozen=True)
class Sample:
    heat_pump_w: float
    spare_pv_w: float | None  # None: the inverter or the site meter could not be read.
    other_duty: str | None = None  # `hot_water` or `defrost`.
    backup_w: float = 0.0  # The backup heater's part of `heat_pump_w`.
    reads_duty: bool = True
    holds_for_s: float = math.inf  # Until its meter's next reading is overdue.
    doubt: str | None = None  # Why it cannot show that a promise was kept.
    grid_w: float | None = None  # At the site's meter, while that is not overdue.
    battery_w: float | None = None


@dataclass(frozen=True)
class Metered:
    heat_pump_w: float | None = None
    heating_w: float | None = None
    import_w: float | None = None
    other_duty: str | None = None
    backup_w: float | None = None
    hot_water_w: float | None = None
    share: float | None = None  # Of the step, with a reading that was not overdue and left out no heater.
    grid_w: float | None = None  # The site's meter, and the part of that which was import.
    site_import_w: float | None = None
    battery_w: float | None = None


@dataclass(frozen=True)
class StepMeter:
    start: int
    end: int
    holds_for_s: float
    samples: tuple[tuple[float, Sample | None], ...] = ()

    def with_sample(self, time: float, sample: Sample | None) -> "StepMeter":
        return replace(self, samples=(*self.samples, (time, sample)))

    def following(self, start: int, end: int) -> "StepMeter":
        """The next step's meter. It begins with the reading that stood at its start."""
        first = max((i for i, (time, _) in enumerate(self.samples) if time <= start), default=0)
        return replace(self, start=start, end=end, samples=self.samples[first:] if start == self.end else ())

    def spans(self, until: float = math.inf, is_strict: bool = False) -> list[tuple[float, Sample]]:
        """Each reading, with the seconds of the step that it stands for. Strictly, an overdue one stands for none."""
        ends, spans = [time for time, _ in self.samples[1:]] + [until], []
        for (time, sample), end in zip(self.samples, ends, strict=False):
            if sample:
                end = min(end, self.end, time + min(self.holds_for_s, sample.holds_for_s if is_strict else math.inf))
                spans.append((end - max(time, self.start), sample))
        return [(seconds, sample) for seconds, sample in spans if seconds > 0]

    def doubt(self) -> str | None:
        """One of a few seconds is only two meters that were read at different moments."""
        doubted = [(seconds, sample.doubt) for seconds, sample in self.spans() if sample.doubt]
        return (
            doubted[0][1] if sum(seconds for seconds, _ in doubted) > _DOUBTED_SHARE * (self.end - self.start) else None
        )

    def allowance_w(self, cap_w: float, now: float, at_grid: bool = False) -> float:
        """The import that is left for the rest of the step, if its mean is to stay under the cap."""
        if math.isinf(cap_w) or now >= self.end:
            return cap_w
        over_j = sum(
            seconds * ((max(sample.grid_w or 0, 0) if at_grid else _import_w(sample)) - cap_w)
            for seconds, sample in self.spans(now)
        )
        return max(0.0, cap_w - max(over_j, 0) / (self.end - now))

    def import_against(self, most_w: float, could_draw_w: float) -> float | None:
        """The mean import, or the bound on it that shows on which side of `most_w` it was. None if neither does.

        While it was not metered, the pump may have drawn anything; and PV that was not read may have given anything.
        """
        spans, step_s = self.spans(is_strict=True), self.end - self.start
        unmetered_s = step_s - sum(seconds for seconds, _ in spans)
        could_draw_w = max([could_draw_w, *(sample.heat_pump_w for _, sample in spans)])
        high_w = (sum(seconds * _import_w(sample) for seconds, sample in spans) + unmetered_s * could_draw_w) / step_s
        low_w = sum(seconds * _import_w(one) for seconds, one in spans if one.spare_pv_w is not None) / step_s
        return None if not spans else high_w if high_w <= most_w else low_w if low_w > most_w else None

    def site_import_w(self) -> float | None:
        """Nothing bounds what a household draws, so every second must have been read."""
        spans = [(seconds, sample.grid_w) for seconds, sample in self.spans() if sample.grid_w is not None]
        if sum(seconds for seconds, _ in spans) < self.end - self.start - 1:
            return None
        return sum(seconds * max(grid_w, 0) for seconds, grid_w in spans) / (self.end - self.start)

    def result(self) -> Metered:
        spans = self.spans()
        total_s = sum(seconds for seconds, _ in spans)
        if not spans or total_s < _LEAST_COVERAGE * (self.end - self.start):
            return Metered()

        def mean(value: Callable[[Sample], float]) -> float:
            return sum(seconds * value(sample) for seconds, sample in spans) / total_s

        hot_water_w = mean(lambda sample: sample.heat_pump_w * (sample.other_duty == "hot_water"))
        sure_s = sum(seconds for seconds, one in self.spans(is_strict=True) if one.doubt != "heater_not_metered")
        has_grid = all(sample.grid_w is not None for _, sample in spans)
        return Metered(
            grid_w=mean(lambda sample: sample.grid_w or 0) if has_grid else None,
            site_import_w=mean(lambda sample: max(sample.grid_w or 0, 0) if has_grid else _import_w(sample)),
            battery_w=mean(lambda sample: sample.battery_w or 0),
            share=sure_s / (self.end - self.start),
            heat_pump_w=mean(lambda sample: sample.heat_pump_w),
            heating_w=mean(lambda sample: sample.heat_pump_w * (not sample.other_duty)),
            import_w=mean(_import_w),
            other_duty=next((sample.other_duty for _, sample in spans if sample.other_duty), None),
            backup_w=mean(lambda sample: sample.backup_w),
            hot_water_w=hot_water_w if all(sample.reads_duty for _, sample in spans) else None,
        )


def _import_w(sample: Sample) -> float:
    return max(0.0, sample.heat_pump_w - (sample.spare_pv_w or 0.0))
