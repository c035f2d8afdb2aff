"""Whether the pump keeps the limits that it is given, by its metered power."""

import math
from dataclasses import dataclass, replace

from edged.base import HOUR_S
from edged.control.pump import MARGIN_W, Command, Pump

_STRIKES = 3  # Steps over the limit, with none under it between them.
_TRIAL_STEPS = 2  # It has the first to slow down in.
_FIRST_WAIT_S, _LONGEST_WAIT_S = HOUR_S // 4, 4 * HOUR_S


def allowed_w(pump: Pump, command: Command) -> float:
    """The most that a pump which obeys draws under this command."""
    return max(command.most_w, pump.lowest_cap_w or 0) + MARGIN_W


@dataclass(frozen=True)
class Obedience:
    """A pump that has ignored its limits is trusted again only when it has been seen to keep one."""

    strikes: int = 0
    allowed_w: float = math.inf  # The most, so far in the running step. Infinite if it cannot be judged.
    trial_w: float = math.inf  # The limit that it is being tried with.
    trial_steps: int = 0
    waited_s: int = 0
    wait_s: int = _FIRST_WAIT_S

    @property
    def is_lacking(self) -> bool:
        return self.strikes >= _STRIKES

    @classmethod
    def lacking(cls) -> "Obedience":
        return cls(_STRIKES)

    def told(self, most_w: float) -> "Obedience":
        return self if most_w <= self.allowed_w else replace(self, allowed_w=most_w)

    def after_step(self, pump: Pump, step_s: int, drew_w: float | None, heats_w: float) -> "Obedience":
        """`heats_w` is what it draws for the rooms now, if they could do without it for a while."""
        obeyed = None if drew_w is None or math.isinf(self.allowed_w) else drew_w <= self.allowed_w
        if not self.is_lacking:
            return Obedience(self.strikes if obeyed is None else 0 if obeyed else self.strikes + 1, 0)
        if self.trial_steps and obeyed:
            return Obedience(0, 0)
        if 0 < self.trial_steps < _TRIAL_STEPS:
            return replace(self, allowed_w=0, trial_steps=self.trial_steps + 1)
        if self.trial_steps:
            return Obedience(self.strikes, 0, wait_s=min(2 * self.wait_s, _LONGEST_WAIT_S))
        trial_w = max(heats_w / 2, pump.lowest_cap_w or 0)
        if self.waited_s >= self.wait_s and heats_w > trial_w + 2 * MARGIN_W:
            return replace(self, allowed_w=0, trial_w=trial_w, trial_steps=1)
        return replace(self, allowed_w=0, waited_s=self.waited_s + step_s)
