"""What goes into a step, and what the controller carries from one to the next."""

import math
from dataclasses import dataclass
from typing import Literal

from edged.base import HOUR_S, Array
from edged.control.building import UNKNOWN, Estimate, Estimator, Response, ThermalModel
from edged.control.flexibility.feedback import Library
from edged.control.mpc import Decision, Plan
from edged.control.outlook import Bounds, GridLimit, Outlook, Snapshot, Spread, Wishes
from edged.control.promises import Accuracy, Caps, Correction, Idleness, Obedience, StepMeter
from edged.control.pump import Habits, Running
from edged.control.site import Demand, Household

# A step begins with a cycle. News is a plan, request, limit or wish that comes during it.
Trigger = Literal["cycle", "news", "poll"]

_PLAN_GOOD_FOR_S = 8 * HOUR_S  # By then its weather is another's.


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


@dataclass(frozen=True)
class Written:
    """When the commands last changed in the ways that have a least or a longest time."""

    shifted_at: float = -math.inf
    switched_at: float = -math.inf  # From a stop to none, or back.
    must_run_until: float = -math.inf  # After the longest block.
    held_since: float = math.inf  # Hot water has been held back.
    free_until: float = -math.inf  # For a charge that may be due.


@dataclass(frozen=True, eq=False)
class State:
    # From the slow step.
    estimator: Estimator  # Of a usual house, while too little is known of this one.
    habits: Habits
    response: Response = UNKNOWN
    bounds: Bounds = Bounds()
    accuracy: Accuracy = Accuracy()  # Of the baseline.
    correction: Correction = Correction()
    library: Library = Library()
    recorded_s: float = 0.0
    household: Household = Household()
    plan: Plan | None = None
    # As of the running step's start.
    snapshot: Snapshot = Snapshot(time=-1)
    outlook: Outlook | None = None
    estimate: Estimate | None = None
    frozen_at_c: float | None = None  # The room's reading, while it is not believed.
    rooms_c: tuple[float, ...] = ()  # Its latest.
    cold_s: float = 0.0  # For so long it has been under its band.
    errors_seen: tuple[Array, ...] = ()
    running: Running = Running()
    last_power_w: float | None = None
    wished: tuple[object, ...] | None = None  # The wishes' aim, since the room has reached it.
    owed_kh: float = 0.0
    idleness: Idleness = Idleness()
    demand: Demand = Demand()
    spread: Spread = Spread()
    # As of the last command.
    wanted: Decision = Decision("own_control")  # By the optimiser.
    decision: Decision = Decision("own_control")
    written: Written = Written()
    limits_w: tuple[float, float] = (math.inf, math.inf)  # A promise's, and the grid operator's.
    obedience: Obedience = Obedience()
    peak: tuple[float, float] = (0.0, -math.inf)  # The most that the pump has drawn lately, and when.

    @property
    def model(self) -> ThermalModel | None:
        return None if self.response.stage == "own_control" else self.estimator.model

    @property
    def knows_the_present(self) -> bool:
        return bool(self.outlook and self.estimate and self.estimate.time == self.snapshot.time)

    def current_plan(self, least_steps: int) -> Plan | None:
        time = self.snapshot.time
        plan = self.plan.since(time) if self.plan and time - self.plan.start <= _PLAN_GOOD_FOR_S else None
        return plan if plan and len(plan.heat_w) >= least_steps else None
