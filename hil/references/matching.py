"""Set a simple controller so that its room is as warm as another run's.

A cooler house is always cheaper, and most so in the coldest weeks. So over a long run, the set point
follows the other run's temperature from week to week too.
"""

from collections.abc import Callable

import numpy as np

from edged.base import DAY_S, Array
from hil.field.conditions import Conditions
from hil.references.drive import Site, Steer, drive
from hil.references.price_rule import PriceRule
from hil.references.simple import Dial, left_alone, thermostat
from hil.report.outcome import Outcome
from hil.trial import BAND_C, SETPOINT_C, STEP_S, Trial

SIMPLE: dict[str, Callable[[Dial], Steer]] = {"pump": left_alone, "thermostat": thermostat, "rule": PriceRule}
SAME_K = 0.02  # Means that are this close count as the same.
_MOST_PASSES = 8
_DAY = DAY_S // STEP_S
_FOLLOWS_FROM_STEPS = 14 * _DAY
_OF_THE_DAY, _OF_THE_SUM = 0.3, 0.04  # Of a day's error, and of all days' errors, this much is corrected each day.
_MOST_SUM_K = 10.0


class _Dial:
    def __init__(self, wanted_c: Array, turn_k: float, is_the_pump: bool) -> None:
        """The pump starts at the owner's set point. In a frost its room is cooler than that by itself."""
        self._follows = len(wanted_c) >= _FOLLOWS_FROM_STEPS
        self._wanted_c, self._lived_c, self._sum_k = wanted_c + turn_k, np.zeros(len(wanted_c)), 0.0
        first_c = SETPOINT_C if is_the_pump else wanted_c[: 7 * _DAY if self._follows else None].mean()
        self._setpoint_c = float(min(first_c, SETPOINT_C) + turn_k)

    def __call__(self, site: Site, step: int) -> float:
        if self._follows and step:
            self._lived_c[step - 1] = site.truth.room_c
            if step % _DAY == 0:
                error_k = float((self._wanted_c[step - _DAY : step] - self._lived_c[step - _DAY : step]).mean())
                self._sum_k = min(max(self._sum_k + error_k, -_MOST_SUM_K), _MOST_SUM_K)
                turned_c = self._setpoint_c + _OF_THE_DAY * error_k + _OF_THE_SUM * self._sum_k
                self._setpoint_c = min(max(turned_c, BAND_C[0] - 2), BAND_C[1])
        return self._setpoint_c


def as_warm_as(trial: Trial, conditions: Conditions, room_c: Array, on_step: Callable[[], None]) -> Outcome:
    """The closest of a few runs. None may be close, as in summer, when the set point does not matter."""
    tried: list[tuple[float, float, Outcome]] = []
    turn_k, slope = 0.0, 1.0
    for _ in range(_MOST_PASSES):
        dial = _Dial(room_c, turn_k, trial.controller == "pump")
        outcome = drive(trial, conditions, SIMPLE[trial.controller](dial), on_step)
        error_k = float(outcome.column("room_end_c").mean() - room_c.mean())
        if tried:
            slope = (error_k - tried[-1][0]) / (turn_k - tried[-1][1])
        tried.append((error_k, turn_k, outcome))
        is_rough = len(room_c) >= _FOLLOWS_FROM_STEPS or outcome.has_tank  # A home's pump switches, so its mean jumps.
        if abs(error_k) <= (SAME_K / 2 if is_rough else SAME_K / 10) or abs(slope) < 1e-3:
            break
        turn_k -= min(max(error_k / max(slope, 0.2), -2), 2)
    return min(tried, key=lambda one: abs(one[0]))[2]
