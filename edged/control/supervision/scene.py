"""What supervision goes by. None of it comes from the model's estimate of the room."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edged.base import Mask
from edged.control.building import Response
from edged.control.learning.habits import Habits
from edged.control.mpc import Plan
from edged.control.outlook import Outlook, Snapshot, Wishes
from edged.control.promises import Caps
from edged.control.pump import Pump, Run
from edged.control.settings import Settings
from edged.control.tank import Waiting

_OFF_SHARE, _HEATER_SHARE = 0.03, 1.25  # Of the compressor's power.


@dataclass(frozen=True, eq=False)
class Scene:
    settings: Settings
    habits: Habits
    compressor_w: float
    began: Snapshot  # At the step's start, with the means of the step before.
    now: Snapshot
    plan: Plan | None
    caps: Caps
    wishes: Wishes
    waiting: Waiting
    run: Run
    response: Response
    outlook: Outlook | None

    @property
    def pump(self) -> Pump:
        return self.settings.pump

    @property
    def off_w(self) -> float:
        return _OFF_SHARE * self.compressor_w

    @property
    def starting_w(self) -> float:
        """The least on which the pump can start a charge, and so raise its flag."""
        return max(self.pump.min_power_w, 2 * self.off_w)

    @property
    def charge_w(self) -> float:
        return min(self.habits.tank.charge_w, self.compressor_w)

    @property
    def heater_ran(self) -> bool:
        """In the step before."""
        return (self.began.backup_w or 0) > 0 or (self.began.heat_pump_w or 0) > _HEATER_SHARE * self.compressor_w

    @property
    def heater_ran_for_the_rooms(self) -> bool:
        return self.heater_ran and not self.began.other_duty

    @property
    def dip_k(self) -> float:
        """What an open window would take from the room now."""
        outdoor_c = self.outlook.outdoor_c[0] if self.outlook else self.began.outdoor_c
        lift_k = np.array([0.0 if outdoor_c is None else self.band[1] - outdoor_c])
        return float(self.habits.dip_k(lift_k, self.waiting.hours[:1])[0])

    @cached_property
    def band(self) -> tuple[float, float, float]:
        return self.settings.band_at(self.began.time, self.wishes)

    @property
    def held(self) -> Mask:
        """The steps in which a promise leaves no room for a charge of the tank."""
        return self.caps.promised_w < self.charge_w

    @property
    def hot_water_can_wait(self) -> bool:
        """In this step. A promise that follows soon makes one wait with it."""
        held = self.held
        return self.waiting.allows(np.arange(len(held)) == 0, held)
