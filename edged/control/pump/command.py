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
class Aim:
    """What the wanted power means for the house. Heat is in kelvin: the lift above the air outside that it holds."""

    soon_w: float  # The mean that is wanted over the next hour.
    k_per_w: float
    own_k: float  # What the pump gives by itself, in a room at the set point.
    room_k: float = 0.0  # Where the room is wanted, above that set point.
    low_k: float = -math.inf  # Its lower limit with the margins, likewise.
    spare_k: float = 0.0  # How far it is above that limit.
    upset_k: float | None = None  # What the plan keeps above that limit for a window or a charge. None under a cap.


@dataclass(frozen=True)
class Demand:
    wanted_w: float | None  # None: the pump's own control.
    limit_w: float = math.inf  # Must not be passed.
    needed_w: float = 0.0  # Less than this now would endanger a promise.
    steps_to_cap: float = math.inf
    switch: SgState | None = None  # For a switched pump, promises aside. None: by `wanted_w`.
    drawn_w: float = 0.0  # Right now.
    is_metered: bool = True
    blocked_at_w: float = 0.0  # What it drew when the block that holds began.
    peak_w: float = 0.0  # The most that it has drawn lately, which shows a heater that nobody has told of.
    nudge: float = 0.0  # A probe with no model: a step up or down, for a pump whose own control can find the power.
    shift: float = 0.0  # How much more heat than its own the plan gives soon, as a share of the compressor's.
    aim: Aim | None = None
    load: float = 0.0  # The share of the compressor that the coming hours need.
    compressor_w: float = math.inf  # The most that is not the backup heater's.
    guard_w: float = math.inf  # A cap that may be held while edged's own steering could call that heater.
    beside_w: float = 0.0  # What a water heater is drawing beside the rooms. A guard leaves that too.
    is_warming: bool = False  # The room, over the last quarter of an hour.
    is_charging: bool = False  # A guard then only rests.
    tank_offset_k: float | None = None
    holds_guard: bool = False  # Though the pump is on its own control.
