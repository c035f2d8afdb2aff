"""The loop that moves a heating curve's offset until the pump draws the power that is aimed at."""

from dataclasses import dataclass

from edged.base import HOUR_S, replace

# In kelvin for a whole compressor's power: when the aim changes, against a rise of the power (or a slow pump would
# swing), and by the hour while the aim is missed.
_AT_ONCE_K, _AGAINST_K, _PER_HOUR_K = 10.0, 4.0, 10.0
_SMOOTHED_S = 900
_USUAL_PER_K = 0.1  # Of the compressor, in the next step. A room thermostat may answer ten times as hard.
_FORGETS = 0.97  # With each change of the offset.


@dataclass(frozen=True)
class Offset:
    """Powers are shares of the compressor."""

    k: float = 0.0
    written_k: float = 0.0  # In the pump's own steps.
    steps: float = float("inf")  # Since that was changed.
    changed_k: float = 0.0  # By how much, in this step.
    aimed: float | None = None
    drawn: float = 0.0
    smoothed: float = 0.0
    missed_k: float = 0.0  # For missing the aim in the last step.
    risen: float = 0.0
    answers: tuple[float, float] = (_USUAL_PER_K, 1.0)  # Sums of power times change, and of squared changes.

    @property
    def briskness(self) -> float:
        """Moves are smaller for a pump that answers harder than is usual."""
        return _USUAL_PER_K / max(self.answers[0] / self.answers[1], _USUAL_PER_K)

    def change_k(self, aimed: float) -> float:
        before = min(self.drawn, 1) if self.aimed is None else self.aimed
        quick_k = _AT_ONCE_K * (aimed - before) - _AGAINST_K * self.risen
        return self.briskness * quick_k + min(3 * self.briskness, 1) * self.missed_k

    def after_step(self, drawn: float | None, step_s: int) -> "Offset":
        """`drawn` is None if the pump had other work, or was not read."""
        after = replace(self, steps=self.steps + 1, changed_k=0.0, missed_k=0.0, risen=0.0)
        if drawn is None:
            return after
        risen, (answered, asked) = (drawn - self.smoothed) * min(step_s / _SMOOTHED_S, 1), self.answers
        if 0 < abs(change_k := self.changed_k) <= 2 and (self.drawn or drawn):
            answered, asked = _FORGETS * answered + (drawn - self.drawn) * change_k, _FORGETS * asked + change_k**2
        if self.aimed is not None:
            after = replace(after, missed_k=_PER_HOUR_K * (self.aimed - drawn) * step_s / HOUR_S, risen=risen)
        return replace(after, drawn=drawn, smoothed=self.smoothed + risen, answers=(answered, asked))
