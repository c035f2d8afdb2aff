"""A way through the deepest request, and the check that it is safe."""

from dataclasses import dataclass

import numpy as np

from edged.base import Array
from edged.control.building import OUTDOOR
from edged.control.flexibility.feedback import Feedback
from edged.control.mpc import Situation


@dataclass(frozen=True, eq=False)
class Shedding:
    """Caps for the whole horizon (infinite where nothing is offered), and the policy that keeps them."""

    cap_w: Array
    heat_w: Array
    feedback: Feedback


def cap_violation(situation: Situation, shedding: Shedding) -> str | None:
    """Check the policy behind an offer by stepping the model, sharing nothing with the program that found it."""
    steps, d, weather = len(shedding.heat_w), situation.dynamics, situation.weather
    cap_w = np.minimum(shedding.cap_w[:steps], situation.caps.offered_w[:steps])
    power_w = situation.allowed_w(cap_w, situation.sure_pv_w)
    most_w = situation.model.efficiency.heat_w(power_w, (weather.expected - weather.below)[:steps, OUTDOOR])
    falls, rises, P = (-weather.below[:steps].ravel(), weather.above[:steps].ravel(), shedding.feedback.matrix(steps))
    p = d.D.shape[1]
    state, by_error = situation.state, np.zeros((len(d.A), steps * p))
    reaction_w = np.maximum(P * falls, P * rises).sum(axis=1)
    reacts = np.isinf(cap_w) & (reaction_w <= most_w)
    if (broken := shedding.heat_w + reacts * reaction_w > most_w + 0.01).any():
        return f"the cap is broken at step {broken.argmax()}"
    room_c, effects = np.empty(steps), np.empty((steps, steps * p))
    for t, heat_w in enumerate((shedding.heat_w - situation.missed_w(cap_w, most_w)).tolist()):
        state = d.step(state, heat_w, weather.expected[t])
        by_error = d.A @ by_error + d.B[:, None] * P[t] if reacts[t] else d.A @ by_error
        by_error[:, t * p : (t + 1) * p] += d.D
        room_c[t], effects[t] = d.C @ state, d.C @ by_error
    coldest_c = room_c + np.minimum(effects * falls, effects * rises).sum(axis=1) - situation.margin_k
    coldest_c -= situation.upset_from_the_first_k(cap_w)
    is_warm = coldest_c >= situation.low_c[:steps] - 1e-5
    return None if is_warm.all() else f"the room may fall to {coldest_c[~is_warm][0]:.2f} °C at step {is_warm.argmin()}"
