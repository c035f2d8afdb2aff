"""Whether the pump heats at all. One that is switched off, or in its summer mode, has no power to give up."""

from dataclasses import dataclass

from edged.base import HOUR_S
from edged.control.pump.obedience import MARGIN_W

_OFF_AFTER_S = 2 * HOUR_S  # Longer than the rests of a pump that cycles.


@dataclass(frozen=True)
class Idleness:
    missed_s: int = 0  # Since it last heated, the time in which it was expected to and was free to.

    @property
    def is_off(self) -> bool:
        return self.missed_s >= _OFF_AFTER_S

    def after_step(self, step_s: int, expected_w: float, allowed_w: float, heating_w: float | None) -> "Idleness":
        if heating_w is None:
            return self
        if heating_w > MARGIN_W:
            return Idleness()
        return Idleness(self.missed_s + step_s * (min(expected_w, allowed_w) > 2 * MARGIN_W))
