"""Whether it is the season for cooling. Some flags say that the pump is set to cool, others that it does so now."""

from edged.control.pump import MARGIN_W


class Season:
    def __init__(self) -> None:
        self.cools = self._was_flagged = False
        self.heats_from_c = 21.0  # The set point for heating.

    def saw(self, flag: float | None) -> None:
        self._was_flagged |= bool(flag)

    def turn(self, flag: float | None, room_c: float | None, heating_w: float | None) -> None:
        """At a step's end. With the flag down, cooling ends once the pump heats, or the room could need that."""
        has_heated = not self._was_flagged and (heating_w or 0) > MARGIN_W
        is_over = has_heated or (room_c is not None and room_c <= self.heats_from_c)
        self.cools = bool(flag) or (self.cools and (flag is None or not is_over))
        self._was_flagged = bool(flag)
