"""Run a plant under a controller that is not edged."""

import contextlib
from collections.abc import Callable

from hil.field.conditions import Conditions
from hil.field.home_pump.controller import HEATER_STAGES
from hil.field.premises import Premises
from hil.plants.choice import own_scores
from hil.plants.plant import Home
from hil.references.levers import Hand, Wishes, levers_of
from hil.report.outcome import Outcome
from hil.rig.commissioning import config_without_a_model
from hil.trial import Trial


class Site(Premises):
    """With what its installer knows."""

    def __init__(self, trial: Trial, conditions: Conditions) -> None:
        super().__init__(trial, conditions, conditions.start)
        config = config_without_a_model(trial, self.plant)
        self.levers, self.least_w = levers_of(config), config.heat_pump.min_power_w
        # A cap that keeps the heater from the rooms, and still lets it finish a run against legionella.
        self.guard_w = max(
            self.plant.rated_w, self.plant.backup_w / HEATER_STAGES if isinstance(self.plant, Home) else 0
        )
        self._hand = Hand(self.levers)

    def steer(self, wishes: Wishes, step: int) -> None:
        if self.battery:
            self.battery.set_to(wishes.get("battery_w"))
        self.obey(self._hand.command(wishes, step))


Steer = Callable[[Site, int], Wishes]  # For each step. Wishes for levers that the site lacks are dropped.


def drive(trial: Trial, conditions: Conditions, steer: Steer, on_step: Callable[[], None]) -> Outcome:
    site = Site(trial, conditions)
    outcome = Outcome(trial, rated_w=site.plant.rated_w)
    with contextlib.closing(site.plant):
        for step in range(trial.steps):
            start = site.time
            site.steer(steer(site, step), step)
            outcome.steps[start] = site.close_step(start)
            on_step()
        outcome.boptest = own_scores(site.plant)
    return outcome
