"""Run the field under a controller that is not edged."""

import contextlib
from collections.abc import Callable

from hil.field.conditions import Conditions
from hil.field.devices import Field
from hil.report.outcome import Outcome
from hil.trial import Trial

Steer = Callable[[Field, int], float | None]  # The power for this step. None leaves it to the heating curve.


def drive(trial: Trial, conditions: Conditions, steer: Steer, on_step: Callable[[], None]) -> Outcome:
    """Whoever steers, the pump keeps its hot water, its defrosting and its least power."""
    field = Field(trial, conditions, conditions.start)
    outcome = Outcome(trial, rated_w=field.plant.rated_w)
    with contextlib.closing(field.plant):
        for step in range(trial.steps):
            start, wanted_w = field.time, steer(field, step)
            field.advance(trial.step_s, field.pump.draw(field.command, field.truth, start, wanted_w))
            outcome.steps[start] = field.close_step(start)
            on_step()
    return outcome
