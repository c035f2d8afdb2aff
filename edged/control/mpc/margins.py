"""Limits on the expected trajectory that keep every trajectory within the bounds comfortable.

This is the paper's policy with a stored `P` (Remark 4), and one change: in a capped step there is no
power to react with, so that row of `P` is zero and the room must carry a margin instead. Where the
policy would ask for less than no power, the room only gets warmer, so the lower limit still holds.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edged.base import DAY_S, HOUR_S, Array, by_lag, filtered, step_after
from edged.control.flexibility.feedback import Feedback
from edged.control.mpc.situation import Situation

# Offers and plans leave the first of these above the tightened limit, and each step defends the second,
# so that sensor noise neither undoes an offer nor sets off a burst of heat.
CUSHION_K, DEFENDED_K = 0.15, 0.07
_REACTS_WITHIN_S = HOUR_S
_MOST_OF_THE_BAND = 0.25
_SHARED_STEPS = 72  # Horizons are rounded up to this, so that the tracker, the reserve and offers share their work.


@dataclass(frozen=True, eq=False)
class Limits:
    low_c: Array
    high_c: Array
    heat_w: Array  # The most, less what the feedback may need.
    unheated_c: Array

    @property
    def least_k(self) -> Array:
        """By how much the heat must lift the room."""
        return self.low_c - self.unheated_c

    @property
    def most_k(self) -> Array:
        return self.high_c - self.unheated_c + 1e-7


def loose_limits(situation: Situation, power_w: Array) -> Limits:
    """The band as it is, for a controller that trusts its forecast."""
    steps = len(power_w)
    low_c, high_c = situation.low_c[:steps], situation.high_c[:steps]
    return Limits(low_c, high_c, situation.heat_w(power_w), situation.unheated_c(steps))


def tightened(situation: Situation, feedback: Feedback, cap_w: Array, pv_w: Array) -> Limits:
    """Limits for as many steps as `cap_w` has, under that cap on import and with this much PV."""
    steps, weather = len(cap_w), situation.weather
    power_w = situation.allowed_w(cap_w, pv_w)
    heat_w = situation.model.efficiency.heat_w(power_w, situation.coldest_c(steps))
    below, above, taps = weather.below[:steps], weather.above[:steps], feedback.response
    shared = _whatever_the_caps(situation, feedback, min(step_after(steps, _SHARED_STEPS), len(weather.below)))
    reaction_w, fall_k, high_c, unheated_c = shared[:, :steps].copy()
    stuck = np.isfinite(cap_w) | (reaction_w > heat_w)

    # Only the errors shortly before a stuck step go unanswered. All others leave the same mark, whenever they come.
    if len(at := stuck.nonzero()[0]) and taps.any():
        after, errors = slice(at[0], steps), slice(max(0, at[0] - len(taps)), at[-1] + 1)
        usual = by_lag(feedback.left, steps)[after, errors].reshape(steps - at[0], -1)
        unanswered = by_lag(taps, steps)[at, errors].reshape(len(at), -1)
        lost = by_lag(situation.dynamics.responses(steps)[0], steps)[after, at, 0] @ unanswered
        reach, lean = (below + above)[errors].ravel() / 2, (below - above)[errors].ravel() / 2
        fall_k[after] += (np.abs(usual - lost) - np.abs(usual)) @ reach - lost @ lean
    if np.isfinite(cap_w).any() and (missed_w := situation.missed_w(cap_w, heat_w)).any():
        fall_k = fall_k + filtered(situation.dynamics.responses(steps)[0][:, None], missed_w[:, None])
    low_c = situation.low_c[:steps] + fall_k + situation.margin_k + situation.upset_from_the_first_k(cap_w)
    return Limits(low_c, high_c, np.where(stuck, heat_w, heat_w - reaction_w), unheated_c)


@lru_cache(maxsize=4)
def _whatever_the_caps(situation: Situation, feedback: Feedback, steps: int) -> Array:
    """The heat that the feedback may call for, the fall that it leaves, the upper limit, and the unheated room."""
    below, above = situation.weather.below[:steps], situation.weather.above[:steps]
    # Drawing less is always possible, so the upper margin is only what can build up before that acts.
    strongest = situation.library[-1].duals[0][: _REACTS_WITHIN_S // situation.model.step_s]
    rise_k, band_k = filtered(strongest, above), (situation.high_c - situation.low_c)[:steps]
    high_c = situation.high_c[:steps] - np.minimum(rise_k + situation.margin_k, _MOST_OF_THE_BAND * band_k)
    unheated_c = situation.unheated_c(steps)  # A heat pump that is off can do no more.
    reaction_w, fall_k = _most(feedback.response, above, below), _most(feedback.left[:steps], below, above)
    return np.array([reaction_w, fall_k, np.maximum(high_c, unheated_c), unheated_c])


def _most(response: Array, up: Array, down: Array) -> Array:
    """The most that errors of these sizes make of a filter, at each step."""
    return filtered(np.maximum(response, 0), up) - filtered(np.minimum(response, 0), down)


@lru_cache(maxsize=1)
def ranked_feedback(situation: Situation) -> list[Feedback]:
    """The stored policies, from the one whose headroom best matches what the weather may call for."""
    rise = situation.model.dynamics.steady_rise()
    day = slice(0, DAY_S // situation.model.step_s)
    wanted_w = (situation.library[0].bound @ rise[1:]) / rise[0]
    need_w = (situation.low_c[day] - situation.weather.expected[day] @ rise[1:]) / rise[0]
    headroom_w = float(min(1.2 * wanted_w, (situation.heat_w(situation.most_w[day]) - need_w).sum() / len(need_w)))
    return sorted(situation.library, key=lambda feedback: abs(feedback.headroom_w - headroom_w))
