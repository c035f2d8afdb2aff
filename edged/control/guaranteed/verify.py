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
    for t, heat_w in enumerate(shedding.heat_w.tolist()):
        reaction_w = np.maximum(P[t] * falls, P[t] * rises).sum()
        reacts = not np.isfinite(cap_w[t]) and reaction_w <= most_w[t]
        if heat_w + reacts * reaction_w > most_w[t] + 0.01:
            return f"the cap is broken at step {t}"
        state = d.step(state, heat_w, weather.expected[t])
        by_error = d.A @ by_error + reacts * np.outer(d.B, P[t])
        by_error[:, t * p : (t + 1) * p] += d.D
        effect = d.C @ by_error
        coldest_c = d.C @ state + np.minimum(effect * falls, effect * rises).sum() - situation.margin_k
        if not coldest_c >= situation.low_c[t] - 1e-5:
            return f"the room may fall to {coldest_c:.2f} °C at step {t}"
    return None
