"""What edged is compared with: a PI thermostat, or the heat pump left alone."""

import contextlib
from collections.abc import Callable

from edged.base import HOUR_S
from hil.field.conditions import Conditions
from hil.field.devices import Field
from hil.field.pump import Draw
from hil.report.outcome import Outcome
from hil.trial import SETPOINT_C, STEP_S, Trial

_PROPORTIONAL_PER_K = 0.4  # Of the rated power.
_INTEGRAL_S = HOUR_S


def without_edged(trial: Trial, conditions: Conditions, on_step: Callable[[], None]) -> Outcome:
    field, outcome, integral = Field(trial, conditions, conditions.start), Outcome(trial), 0.4
    with contextlib.closing(field.plant):
        for _ in range(trial.steps):
            push = _PROPORTIONAL_PER_K * (SETPOINT_C - field.sensed.room_c)
            share = min(max(integral + push, 0), 1)
            if share == integral + push:
                integral += push * STEP_S / _INTEGRAL_S
            start = field.time
            field.advance(STEP_S, Draw(share * field.plant.rated_w) if trial.controller == "thermostat" else None)
            outcome.steps[start] = field.close_step(start)
            on_step()
    return outcome
