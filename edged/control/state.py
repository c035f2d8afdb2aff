"""What goes into a step, and what the controller carries from one to the next."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edged.base import Array
from edged.control.building import UNKNOWN, Estimate, Estimator, Response, ThermalModel
from edged.control.flexibility.feedback import Library
from edged.control.learning.habits import Habits
from edged.control.mpc import Decision, Plan
from edged.control.outlook import Bounds, GridLimit, Outlook, Snapshot, Wishes
from edged.control.promises import Accuracy, Caps, Correction, StepMeter
from edged.control.pump import Idleness, Obedience, Pump, Run, Strength
from edged.control.supervision import Watch

# A step begins with a cycle. News is a plan, request, limit or wish that comes during it.
Trigger = Literal["cycle", "news", "poll"]
_PLAN_GOOD_FOR_S = 8 * 3600


@dataclass(frozen=True, eq=False)
class Terms:
    """What others ask of the site, from the running step on."""

    caps: Caps
    wishes: Wishes
    limits: tuple[GridLimit, ...] = ()
    spares_writes: bool = False  # Too few are left to follow the PV, or each step of a promise.


@dataclass(frozen=True, eq=False)
class Inputs:
    trigger: Trigger
    now: float
    readings: Snapshot
    outlook: Outlook | None
    terms: Terms
    meter: StepMeter  # The running step's.
    writes_spent: bool = False
    is_reached: bool = True  # The last command got to the pump.


@dataclass(frozen=True, eq=False)
class State:
    # From the slow step.
    estimator: Estimator | None = None
    response: Response = UNKNOWN  # While too little is known of it, there is no estimator.
    ripple_k: float = 0.0  # How far the pump's cycling moves the room.
    bounds: Bounds = Bounds()
    habits: Habits = Habits()
    accuracy: Accuracy = Accuracy()  # Of the baseline.
    correction: Correction = Correction()
    library: Library = Library()
    plan: Plan | None = None
    # As of the running step's start.
    snapshot: Snapshot = Snapshot(time=-1)
    beside_w: float = 0.0  # What a water heater drew beside the rooms in the step before. It is not in that heating.
    outlook: Outlook | None = None
    estimate: Estimate | None = None
    frozen_at_c: float | None = None  # The room's reading, while it is not believed.
    errors_seen: tuple[Array, ...] = ()
    last_power_w: float | None = None
    strength: Strength = Strength()
    idleness: Idleness = Idleness()
    run: Run = Run()
    watch: Watch = Watch()
    # As of the last command.
    decision: Decision = Decision("own_control", None)
    limit_w: float = math.inf
    run_to_be: Run = Run()
    obedience: Obedience = Obedience()
    peak: tuple[float, float] = (0.0, -math.inf)  # The most that the pump has drawn lately, and when.

    @property
    def model(self) -> ThermalModel | None:
        return self.estimator.model if self.estimator else None

    @property
    def knows_the_present(self) -> bool:
        return bool(self.outlook and self.estimate and self.estimate.time == self.snapshot.time)

    def compressor_w(self, pump: Pump, outdoor_c: float | None = None) -> float:
        """The most that the pump can be counted on to draw without its backup heater. By default, in any air."""
        return float(self.reach_w(pump, np.array(-np.inf if outdoor_c is None else outdoor_c)))

    def reach_w(self, pump: Pump, outdoor_c: Array) -> Array:
        return self.watch.reach.at_w(min(pump.rated_w, self.habits.compressor_w), outdoor_c)

    def current_plan(self, least_steps: int) -> Plan | None:
        time = self.snapshot.time
        plan = self.plan.since(time) if self.plan and time - self.plan.start <= _PLAN_GOOD_FOR_S else None
        return plan if plan and len(plan.heat_w) >= least_steps else None
