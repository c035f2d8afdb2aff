"""What a step decides, and the two strategies behind that. `paper` and `guaranteed` each give one of both."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from edged.base import Array
from edged.control.building import History, ThermalModel
from edged.control.mpc.course import Tracking
from edged.control.mpc.plan import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.tracker import Course
from edged.control.outlook import Bounds, Outlook, Snapshot, Uncertainty, Weather
from edged.control.promises import Correction, Offer
from edged.control.pump import Aim, Command
from edged.control.solving import SecondsLeft, Solver

Rung = Literal["mpc", "plan", "thermostat", "own_control"]
Intent = Literal["leave", "push", "ease", "cap"]
Because = Literal[
    "plan", "coming_promise", "tank", "promise", "grid_limit", "handing_back", "no_gain", "no_heating", "at_its_limit",
    "cold_room", "hot_water", "defrost", "fallback", "write_budget", "watch_only", "probing", "testing",
    "thermostat", "sparing_heater",
]  # fmt: skip


@dataclass(frozen=True)
class Decision:
    rung: Rung
    power_w: float | None  # None leaves the heat pump to its own control.
    cap_w: float = math.inf  # The promise on grid import that this step keeps.
    floor_at_stake: bool = False  # A promise is being broken for the safety floor.
    offers_hold: bool = False
    promises_hold: bool = True  # In comfort, whatever the weather within the bounds.
    needed_w: float = 0.0  # The least power that keeps the promises ahead.
    nudge: float = 0.0  # The probe's step that is in `power_w`.
    aim: Aim | None = None
    fault: str | None = None  # Why the MPC failed.
    command: Command = Command()
    urgent: bool = False  # It may use the writes that are kept for promises.
    repeat: bool = False  # The pump seems not to have the command.
    intent: Intent = "leave"
    because: Because = "fallback"


@dataclass(frozen=True)
class Promise:
    """What an offer promises, and so how heat is planned, offered and steered."""

    plan: Callable[[Situation, Solver, float], Plan]
    offer: Callable[[Situation, Plan, slice, Offer, Solver, SecondsLeft], Offer]  # It fills in an offer of nothing.
    could_keep: Callable[[Situation, Array], bool]  # These caps, on top of all the others.
    course: Callable[[Situation, Plan, Tracking], Course]
    secure: Callable[[Situation, Course, Array], Decision]  # From the tracker's heat to the power to draw.
    replans: bool  # When a request, a limit or a wish comes.
    correction: Callable[[History], Correction] = lambda _: Correction()  # Of the baseline.


@dataclass(frozen=True)
class Trust:
    """How far the forecasts, the model and the pump are taken at their word."""

    bounds: Callable[[History, ThermalModel, Uncertainty], Bounds]
    errors_now: Callable[[Snapshot, Outlook], Array]
    weather: Callable[[Array, Array, Bounds, Array, int], Weather]
    pv: Callable[[Snapshot, Outlook, Bounds], tuple[Array, Array]]
    unsettled_k: float  # An extra margin, which fades while the estimator finds the hidden states.
    doubts: bool  # It filters the room's reading, watches the pump, and holds a cap by the measured PV.
