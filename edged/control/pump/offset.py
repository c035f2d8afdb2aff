"""The offset of a heating curve, or of a thermostat, at which the pump draws the power that is aimed at.

Water takes hours to follow an offset, so a loop on the power alone would come too late for the sun and for prices. Most
of the offset therefore follows from the aim itself, and the power that is drawn only trims it.
"""

from dataclasses import dataclass, replace

from edged.base import HOUR_S
from edged.control.pump.command import FLOW_K_PER_ROOM_K, Aim

# Kelvin of offset for each kelvin of heat that is wanted beyond the pump's own. A floor needs about 0.25, and
# radiators 0.8, so it is learnt: by so much in an hour, for a kelvin that is wanted and a kelvin that is missed.
_SLOPE, _SLOPES, _SLOPE_LEARNS = 0.33, (0.1, 1.2), 0.0013
_LATELY, _PER_HOUR = 0.15, 0.04  # The same for heat that was missed lately, and for an hour.
_SMOOTHED_S, _LATELY_S = 1800, 900
_STOPS_K, _STOPS_BELOW = 1.5, 0.2  # Of the least power. Lukewarm water still gives heat, so the last of it takes more.
_FREED_PER_K = 5.0  # Of offset, for each kelvin that the room is above a lower limit.
_KEENEST_K_PER_ROOM_K = 1.5  # Some pumps take so little offset for a kelvin of room.
_USUAL_PER_K = 0.1  # Of the compressor, in the next step. A room thermostat may answer ten times as hard.
_FORGETS = 0.97  # With each change of the offset.


def _lowest_k(aim: Aim, beyond_k: float) -> float:
    """The pump's own control guards the room's lower limit, and the plan's, whatever the model expects.

    While less heat than its own is wanted, it leaves the room half of the plan's margin to sink into.
    """
    lowest_k = FLOW_K_PER_ROOM_K * aim.low_k - _FREED_PER_K * aim.spare_k
    if aim.upset_k is None:
        return lowest_k
    kept_k, freed_per_k = (aim.upset_k, _FREED_PER_K) if beyond_k >= 0 else (aim.upset_k / 2, 2 * _FREED_PER_K)
    return max(lowest_k, _KEENEST_K_PER_ROOM_K * (aim.low_k + kept_k) - freed_per_k * max(aim.spare_k - kept_k, 0))


@dataclass(frozen=True)
class Offset:
    k: float = 0.0
    written_k: float = 0.0  # In the pump's own steps.
    steps: float = float("inf")  # Since that was changed.
    changed_k: float = 0.0  # By how much, in this step.
    aimed_w: float | None = None  # In this step. None: what it draws says nothing of the offset.
    smoothed_w: float | None = None
    k_per_w: float = 0.0
    beyond_k: float = 0.0  # The heat that is wanted, less the pump's own.
    missed_k: float = 0.0  # Of heat, lately.
    slope: float = _SLOPE
    trim_k: float = 0.0  # For a curve or a thermostat that is not set as edged is.
    sunk_k: float = 0.0  # For a limit.
    pinned: int = 0  # At its highest, or at its lowest.
    drawn: float = 0.0  # As a share of the compressor.
    answers: tuple[float, float] = (_USUAL_PER_K, 1.0)  # Sums of that share times change, and of squared changes.

    @property
    def briskness(self) -> float:
        """Moves are smaller for a pump that answers harder than is usual."""
        return _USUAL_PER_K / max(self.answers[0] / self.answers[1], _USUAL_PER_K)

    def resting(self) -> "Offset":
        """While no power is aimed at."""
        return replace(self, aimed_w=None, smoothed_w=None, missed_k=0.0, sunk_k=0.0)

    def aiming(self, aim: Aim, least_w: float, needed_w: float, step_s: int) -> "Offset":
        """Its `k` is not yet within any limits."""
        before_w = aim.soon_w if self.smoothed_w is None else self.smoothed_w
        power_w = max(before_w + (aim.soon_w - before_w) * min(step_s / _SMOOTHED_S, 1), needed_w)
        beyond_k = power_w * aim.k_per_w - aim.own_k
        heat_k = self.slope * beyond_k + _LATELY * self.missed_k
        stops_k = _STOPS_K * max(1 - power_w / (_STOPS_BELOW * least_w), 0)
        k = self.briskness * heat_k + FLOW_K_PER_ROOM_K * aim.room_k + self.trim_k - stops_k
        k = max(min(k, 0) if stops_k else k, _lowest_k(aim, beyond_k) + max(self.trim_k, 0)) - self.sunk_k
        return replace(self, k=k, smoothed_w=power_w, k_per_w=aim.k_per_w, beyond_k=beyond_k)

    def after_step(self, drawn_w: float | None, full_w: float, step_s: int) -> "Offset":
        """`drawn_w` is None if the pump had other work, or was not read."""
        after = replace(self, steps=self.steps + 1, changed_k=0.0)
        if drawn_w is None:
            return after
        drawn, (answered, asked) = min(drawn_w / full_w, 1), self.answers
        if 0 < abs(change_k := self.changed_k) <= 2 and (self.drawn or drawn):
            answered, asked = _FORGETS * answered + (drawn - self.drawn) * change_k, _FORGETS * asked + change_k**2
        short_k = 0.0 if self.aimed_w is None else (self.aimed_w - drawn * full_w) * self.k_per_w
        short_k *= short_k * self.pinned <= 0
        slope = self.slope + _SLOPE_LEARNS * self.beyond_k * short_k * step_s / HOUR_S
        return replace(
            after,
            slope=min(max(slope, _SLOPES[0]), _SLOPES[1]),
            missed_k=self.missed_k + (short_k - self.missed_k) * min(step_s / _LATELY_S, 1),
            trim_k=self.trim_k + _PER_HOUR * short_k * step_s / HOUR_S,
            drawn=drawn,
            answers=(answered, asked),
        )
