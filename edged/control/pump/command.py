"""What a heat pump is told."""

import math
from dataclasses import dataclass
from typing import Literal

SgState = Literal["block", "normal", "boost"]
FLOW_K_PER_ROOM_K = 2.5  # An offset of the flow by so much does about what a kelvin on a room thermostat does.
MARGIN_W = 150  # Standby, and a meter's error.


@dataclass(frozen=True)
class Command:
    """None releases that lever. `Command()` leaves the pump to its own control."""

    power_w: float | None = None
    cap_w: float | None = None
    offset_k: float | None = None
    surplus_w: float | None = None
    state: SgState | None = None
    tank_offset_k: float | None = None  # Above the owner's hot-water set point, so that the pump charges now.
    zones_c: tuple[float | None, ...] = ()  # Each zone's set point.
    cool_offset_k: float | None = None  # On the owner's set point for cooling.
    cool_zones_c: tuple[float | None, ...] = ()
    battery_w: float | None = None

    @property
    def most_w(self) -> float:
        """What a pump that obeys may draw under it."""
        bounds_w = (self.cap_w, self.power_w, 0.0 if self.state == "block" else None)
        return min((watts for watts in bounds_w if watts is not None), default=math.inf)
