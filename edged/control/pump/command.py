"""What is wanted of a heat pump, and what it is told."""

import math
from dataclasses import dataclass
from typing import Literal

SgState = Literal["block", "normal", "boost"]
FLOW_K_PER_ROOM_K = 2.5  # An offset of the flow by so much does about what a kelvin on a room thermostat does.


@dataclass(frozen=True)
class Command:
    """None releases that lever. `Command()` leaves the pump to its own control."""

    power_w: float | None = None
    cap_w: float | None = None
    offset_k: float | None = None
    surplus_w: float | None = None
    state: SgState | None = None
    tank_offset_k: float | None = None  # Above the owner's hot-water set point, so that the pump charges now.


@dataclass(frozen=True)
class Demand:
    wanted_w: float | None  # None: the pump's own control.
    limit_w: float = math.inf  # Must not be passed.
    needed_w: float = 0.0  # Less than this now would endanger a promise.
    steps_to_cap: float = math.inf
    switch: SgState | None = None  # For a switched pump, promises aside. None: by `wanted_w`.
    drawn_w: float = 0.0  # Right now.
    peak_w: float = 0.0  # The most that it has drawn lately, which shows a heater that nobody has told of.
    nudge: float = 0.0  # A probe with no model: a step up or down, for a pump whose own control can find the power.
    shift: float = 0.0  # How much more heat than its own the plan gives soon, as a share of the compressor's.
    rise_k: float = 0.0  # Of the room in this step, at the power that is wanted.
    spare_pv_w: float = 0.0
    compressor_w: float = math.inf  # The most that is not the backup heater's.
    guard_w: float = math.inf  # A cap that may be held while edged's own steering could call that heater.
    is_charging: bool = False  # A guard then only rests.
    tank_offset_k: float | None = None
