"""What a step decides, and the two strategies behind that. `paper` and `guaranteed` each give one of both."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from edged.base import Array
from edged.control.building import History, ThermalModel
from edged.control.mpc.plan import Plan
from edged.control.mpc.situation import Situation
from edged.control.mpc.tracker import Tracker
from edged.control.outlook import Bounds, Outlook, Snapshot, Weather
from edged.control.promises import Offer, Window
from edged.control.pump import Command
from edged.control.settings import Settings
from edged.control.solving import SecondsLeft, Solver

Rung = Literal["mpc", "thermostat", "own_control"]
Intent = Literal["leave", "push", "ease", "cap"]
Because = Literal[
    "plan", "coming_promise", "tank", "probing", "no_gain", "no_heating", "at_its_limit", "hot_water", "defrost",
    "grid_limit", "promise", "more_promised", "testing", "thermostat", "fallback", "cold_room",
    "write_budget", "watch_only", "paused", "dew_point", "month_peak",
]  # fmt: skip


@dataclass(frozen=True)
class Decision:
    rung: Rung
    because: Because = "fallback"
    # From the optimiser.
    power_w: float | None = None  # For the rooms. None leaves them to the pump's own control.
    shift_k: float = 0.0  # From the owner's own setting.
    most_w: float = math.inf  # Where the shift alone would leave too much, or let the heater in.
    tank_c: float = math.nan  # To charge the tank to.
    zones_c: tuple[float | None, ...] = ()  # Their set points.
    offers_hold: bool = False
    promises_hold: bool = True  # In comfort, whatever the weather within the bounds.
    fault: str | None = None  # Why it failed.
    # After the interlocks.
    command: Command = Command()
    battery_w: float | None = None  # Its set point.
    intent: Intent = "leave"
    cap_w: float = math.inf  # The promise on grid import that this step keeps.
    floor_at_stake: bool = False  # The safety floor outranks any promise.
    urgent: bool = False  # It may use the writes that are kept for promises.
    repeat: bool = False  # The pump seems not to have the command.


@dataclass(frozen=True)
class Promise:
    """What an offer promises, and so how heat is planned, offered and steered."""

    plan: Callable[[Situation, Plan | None, Solver, float], Plan]  # Given what is left of the last one.
    offer: Callable[[Situation, Plan, Window, Offer, Solver, SecondsLeft], Offer]  # It fills in an offer of nothing.
    could_keep: Callable[[Situation, Plan], bool]  # Every standing offer, beside the promises.
    steer: Callable[[Situation, Plan, Tracker], Decision]
    is_exact: bool  # Then the pump is steered all the time, and no request or wish changes the plan.


@dataclass(frozen=True)
class Trust:
    """How far the forecasts and the model are taken at their word."""

    bounds: Callable[[History, ThermalModel, Settings], Bounds]
    errors_now: Callable[[Snapshot, Outlook], Array]
    weather: Callable[[Array, Array, Bounds, Array, int], Weather]
    pv: Callable[[Snapshot, Outlook, Bounds], tuple[Array, Array]]
    doubts: bool  # It filters the room's reading, learns the pump's habits, and holds a cap by the measured PV.
