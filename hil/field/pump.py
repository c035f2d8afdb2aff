"""A heat pump with its own ideas: a heating curve, a minimum modulation, hot water and defrosting."""

from typing import NamedTuple, Protocol

from edged.base import DAY_S, HOUR_S
from edged.control.pump import Command
from hil.plants.plant import Plant, Reading
from hil.trial import SETPOINT_C

MIN_SHARE = 0.15  # Of its rating, for every pump but the generic one.
_SETBACK_K = 1.0  # From 22:00 to 05:00.
_ROOM_INFLUENCE = 1.5
_BOOST_K = 8.0
_HOT_WATER_AT_H, _HOT_WATER_S = (5, 19), 1200
_DEFROST_AFTER_S, _DEFROST_S = 2 * HOUR_S, 300


class Draw(NamedTuple):
    power_w: float = 0.0
    duty: str = "heating"  # Or `hot_water` or `defrost`, which give the room nothing.
    backup_w: float = 0.0  # The backup heater's part of `power_w`.
    tank_w: float = 0.0  # A separate water heater's part of `power_w`. It can run beside the rooms' heating.
    element_w: float = 0.0  # Its part of `backup_w`.

    @property
    def compressor_w(self) -> float:
        return self.power_w - self.backup_w

    @property
    def hot_water_w(self) -> float:
        return self.power_w if self.duty == "hot_water" else self.tank_w

    @property
    def rooms_heater_w(self) -> float:
        return (self.backup_w - self.element_w) * (self.duty == "heating")

    @property
    def heating_w(self) -> float:
        """What the compressor draws for the rooms."""
        return max(self.compressor_w - (self.tank_w - self.element_w), 0.0) * (self.duty == "heating")


class Pump(Protocol):
    setpoint_c: float

    def draw(self, command: Command, reading: Reading, time: float) -> Draw:
        """What it draws under these settings."""

    def advance(self, command: Command, reading: Reading, time: float, draw: Draw, seconds: float) -> None: ...

    def free_w(self, draw: Draw) -> float:
        """The most that the compressor could draw for the rooms, beside what else that draw is for."""

    def catch_up(self) -> None:
        """Give the plant what was drawn since the last call."""


class HeatPump:
    def __init__(self, plant: Plant, quirks: bool) -> None:
        self._rated_w, self._slope, self._quirks = plant.rated_w, plant.curve_slope, quirks
        self._integral, self.setpoint_c = 0.4, SETPOINT_C
        self._hot_water_due_s = self._frost_s = self._defrost_left_s = 0.0
        self._plant, self._running = plant, False
        self._heating: list[list[float]] = []  # Watts and seconds that the plant has yet to get.

    def _error_k(self, command: Command, reading: Reading, time: float) -> float:
        wanted_c = self.setpoint_c - _SETBACK_K * (not 5 <= time % DAY_S / HOUR_S < 22)
        water_c = (
            wanted_c + self._slope * (wanted_c - reading.outdoor_c) + _ROOM_INFLUENCE * (wanted_c - reading.room_c)
        )
        pushed_k = _BOOST_K * max(command.state == "boost", min((command.surplus_w or 0) / self._rated_w, 1))
        return water_c + (command.offset_k or 0) + pushed_k - reading.water_c

    def _most_w(self, command: Command) -> float:
        if command.state == "block":
            return 0
        return self._rated_w if command.cap_w is None else min(self._rated_w, command.cap_w)

    def draw(self, command: Command, reading: Reading, time: float) -> Draw:
        if command.power_w is not None:
            return Draw(min(command.power_w, self._rated_w))
        least_w = MIN_SHARE * self._rated_w * self._quirks
        most_w = self._most_w(command)
        if most_w < max(least_w, 1):
            return Draw()
        if self._hot_water_due_s > 0 or self._defrost_left_s > 0:
            return Draw(min(most_w, self._rated_w / 2), "defrost" if self._defrost_left_s > 0 else "hot_water")
        wanted_w = self._rated_w * (self._integral + 0.08 * self._error_k(command, reading, time))
        starts_at_w = least_w * (0.5 if self._running else 1)
        return Draw(min(max(wanted_w, least_w), most_w)) if wanted_w > starts_at_w else Draw()

    def free_w(self, draw: Draw) -> float:
        return self._rated_w - (draw.power_w - draw.heating_w)

    def advance(self, command: Command, reading: Reading, time: float, draw: Draw, seconds: float) -> None:
        heating_w = draw.power_w * (draw.duty == "heating")
        if self._heating and self._heating[-1][0] == heating_w:
            self._heating[-1][1] += seconds
        else:
            self._heating.append([heating_w, seconds])
        error_k = self._error_k(command, reading, time)
        held_back = draw.power_w >= self._most_w(command)
        if command.power_w is None and draw.duty == "heating" and not (held_back and error_k > 0):
            self._integral = min(max(self._integral + 0.06 * error_k * seconds / HOUR_S, 0), 1)
        self._running = draw.power_w > 0
        if not self._quirks:
            return
        if draw.duty == "hot_water":
            self._hot_water_due_s -= seconds * draw.power_w / (self._rated_w / 2)
        elif draw.duty == "defrost":
            self._defrost_left_s -= seconds
        elif draw.power_w > 0 and -5 < reading.outdoor_c < 3:
            self._frost_s += seconds
        if self._frost_s >= _DEFROST_AFTER_S:
            self._frost_s, self._defrost_left_s = 0, _DEFROST_S
        if any((hour * HOUR_S - time - 1e-6) % DAY_S < seconds for hour in _HOT_WATER_AT_H):
            self._hot_water_due_s = _HOT_WATER_S

    def catch_up(self) -> None:
        for power_w, seconds in self._heating:
            self._plant.step(power_w, seconds)
        self._heating.clear()
