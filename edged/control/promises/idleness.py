"""Whether the pump heats at all. One that is switched off, or in its summer mode, has no power to give up."""

from dataclasses import dataclass, replace

from edged.base import HOUR_S
from edged.control.outlook import Snapshot
from edged.control.pump import MARGIN_W, Pump

_OFF_AFTER_S = 2 * HOUR_S  # Longer than the rests of a pump that is expected to run.
_IN_DOUBT_AFTER_S = 3 * HOUR_S  # In mild weather a rest and a switch look alike, so neither is sold.


@dataclass(frozen=True)
class Idleness:
    missed_s: int = 0  # Since it last heated, the time in which it was expected to and was free to.
    ran_at: float | None = None  # When it last drew power for anything. At first, when edged began to look.

    @property
    def is_off(self) -> bool:
        return self.missed_s >= _OFF_AFTER_S

    def is_in_doubt(self, time: float) -> bool:
        """Whether a cap from that time on could be shown to have held anything back."""
        return self.is_off or (self.ran_at is not None and time - self.ran_at >= _IN_DOUBT_AFTER_S)

    def after_step(self, pump: Pump, step_s: int, expected_w: float, ended: Snapshot) -> "Idleness":
        """`expected_w` is the plan's, as far as the command allowed it."""
        if self.ran_at is None or self.ran_at > ended.time or (ended.heat_pump_w or 0) > MARGIN_W:
            self = replace(self, ran_at=ended.time)
        if ended.heating_w is None or ended.other_duty:
            return self
        is_expected = expected_w > max(2 * MARGIN_W, pump.min_power_w)
        return Idleness(0 if ended.heating_w > MARGIN_W else self.missed_s + step_s * is_expected, self.ran_at)
