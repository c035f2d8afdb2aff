"""What a command means to the pump's controller."""

from edged.base import HOUR_S
from edged.control.pump import Command

FLOW_K_PER_ROOM_K = 2.5
_BOOST_FLOW_K, _BOOST_TANK_K = 5.0, 5.0
_LONGEST_BLOCK_S = 2 * HOUR_S


class Levers:
    def __init__(self, rated_w: float, least_w: float, offset_gain: float = 1.0) -> None:
        self._offset_gain = offset_gain
        self._rated_w, self._least_w, self._blocked_s = rated_w, least_w, 0.0

    def _boost(self, command: Command) -> float:
        """A surplus counts once the compressor could run on it, and in full at its rating."""
        surplus_w = command.surplus_w or 0
        return max(command.state == "boost", min(surplus_w / self._rated_w, 1) * (surplus_w >= self._least_w))

    def flow_k(self, command: Command) -> float:
        return self._offset_gain * (command.offset_k or 0) + _BOOST_FLOW_K * self._boost(command)

    def tank_k(self, command: Command) -> float:
        offset_k, boost_k = command.tank_offset_k or 0, _BOOST_TANK_K * self._boost(command)
        return max(offset_k, boost_k) if boost_k else offset_k

    def most_w(self, command: Command) -> float:
        """For everything that the pump draws."""
        if command.state == "block" and self._blocked_s < _LONGEST_BLOCK_S - 1e-6:
            return 0.0
        return float("inf") if command.cap_w is None else command.cap_w

    def advance(self, command: Command, seconds: float) -> None:
        self._blocked_s = self._blocked_s + seconds if command.state == "block" else 0.0
