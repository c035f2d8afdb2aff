"""A building's recorded past, on a regular grid."""

from dataclasses import dataclass, field, replace

import numpy as np

from edged.base import Array, stretches_of


@dataclass(frozen=True, eq=False)
class History:
    """Step k starts at `start + k step_s`. The room is read then; the rest are means over the step.

    NaN is a missing value. `heating_w` is the heat pump's power less its hot-water and defrost runs.
    """

    start: float
    step_s: int
    room_c: Array
    heating_w: Array
    outdoor_c: Array
    solar_w_m2: Array
    other: dict[str, Array] = field(default_factory=dict)
    room_every_s: float = 0  # Where the room's readings are joined by straight lines.
    room_grain_s: float = 0  # Nothing quicker than this shows in them.

    @property
    def times(self) -> Array:
        return self.start + self.step_s * np.arange(len(self.room_c), dtype=float)

    def column(self, name: str) -> Array:
        return self.other.get(name, np.full(len(self.room_c), np.nan))

    def part(self, steps: slice) -> "History":
        room, heating, outdoor, solar = (values[steps] for values in self._signals())
        start = self.start + self.step_s * steps.indices(len(self.room_c))[0]
        other = {name: values[steps] for name, values in self.other.items()}
        return replace(
            self, start=start, room_c=room, heating_w=heating, outdoor_c=outdoor, solar_w_m2=solar, other=other
        )

    def stretches(self, longest_gap_s: float = 1800) -> list["History"]:
        """The unbroken parts, with short gaps filled by straight lines."""
        room, heating, outdoor, solar = (_bridged(v, longest_gap_s / self.step_s) for v in self._signals())
        filled = replace(self, room_c=room, heating_w=heating, outdoor_c=outdoor, solar_w_m2=solar)
        complete = stretches_of(np.isfinite(room + heating + outdoor + solar))
        return [filled.part(slice(first, end)) for first, end in complete.tolist()]

    def _signals(self) -> tuple[Array, Array, Array, Array]:
        return self.room_c, self.heating_w, self.outdoor_c, self.solar_w_m2


def _bridged(values: Array, longest_steps: float) -> Array:
    known, steps = np.flatnonzero(np.isfinite(values)), np.arange(len(values))
    if len(known) < 2:
        return values
    gap = np.append(np.inf, np.append(np.diff(known) - 1, np.inf))[np.searchsorted(known, steps)]
    return np.where(np.isfinite(values) | (gap > longest_steps), values, np.interp(steps, known, values[known]))
