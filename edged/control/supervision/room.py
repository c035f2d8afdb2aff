"""Two signs that the house needs more than edged is giving it. Neither needs a model."""

from dataclasses import dataclass

from edged.base import HOUR_S
from edged.control.supervision.scene import Scene

HEATER_FREE_K = 0.5  # Nearer than this to the band's lower limit, the backup heater is let join in.
_COLD_K, _RECOVERED_K = 0.1, 0.7  # Above the band's lower limit.
_WARMING_IN_S = HOUR_S // 4
_TRIES_WITHIN_S, _TRYING_SHARE, _DISTRUSTED_S = HOUR_S // 2, 0.5, 2 * HOUR_S
_FLAT_OUT_SHARE, _FLAT_OUT_FOR_S, _BEHIND_K, _AT_LIMIT_FOR_S = 0.88, 3 * HOUR_S, 0.4, 3 * HOUR_S
_FALLS_K, _FALLS_FOR_S, _HEATER_COUNTS_FOR_S = 0.8, 2400, HOUR_S // 2
_HEATER_ADDS = 4  # Times as long as it ran. In a lasting frost it runs in turns.
_RECOVERS_IN_S = 6 * HOUR_S
_OUTLASTS_A_WINDOW_S = 2400
_FOLLOWS_SHARE = 0.92  # Of a power set point.


@dataclass(frozen=True)
class Rescue:
    """A cold room that is not warming gets the pump's own control back, unless that does not even try."""

    rooms_c: tuple[float, ...] = ()
    holds: bool = False
    idle_s: int = 0  # Of its own control, in this rescue.
    distrusted_s: int = 0

    @property
    def is_warming(self) -> bool:
        return bool(self.rooms_c) and self.rooms_c[-1] > self.rooms_c[0]

    @property
    def is_falling(self) -> bool:
        return len(self.rooms_c) > 1 and self.rooms_c[0] > self.rooms_c[-1] <= self.rooms_c[-2]

    def after_step(self, scene: Scene, was_free: bool) -> "Rescue":
        began, step_s, low_c = scene.began, scene.pump.step_s, scene.band[0]
        if began.room_c is None:
            return Rescue()
        steps = max(_WARMING_IN_S // step_s, 1)
        rooms_c = (*self.rooms_c, began.room_c)[-steps - 1 :]
        is_warming = began.room_c > rooms_c[0] or len(rooms_c) <= steps
        if not self.holds:
            begins = began.room_c < low_c + _COLD_K and not is_warming and not self.distrusted_s
            return Rescue(rooms_c, begins, 0, max(self.distrusted_s - step_s, 0))
        is_idle = was_free and not began.other_duty and (began.heat_pump_w or 0) < _TRYING_SHARE * scene.compressor_w
        idle_s = (self.idle_s + step_s) * is_idle
        if idle_s >= _TRIES_WITHIN_S and not is_warming:
            return Rescue(rooms_c, distrusted_s=_DISTRUSTED_S)
        return Rescue(rooms_c, began.room_c < min(low_c + _RECOVERED_K, max(scene.band[1], low_c + _COLD_K)), idle_s)


@dataclass(frozen=True)
class Effort:
    """A compressor that runs flat out is at its limit if a cool room falls, or does not gain for hours.

    So is one whose own control has called the backup heater. After a cap it runs flat out in any weather, and a
    heated floor goes on cooling for hours, so those hours tell nothing.
    """

    flat_out_s: int = 0
    from_c: float = 0.0
    at_limit_s: int = 0  # For how much longer that is believed.
    cool_s: int = 0

    def after_step(
        self, scene: Scene, was_free: bool, told_w: float, uncapped_s: float, can_wait: bool, spares: bool
    ) -> "Effort":
        """`told_w`: its power set point, if it had one. In a frost a compressor may not be able to draw that.

        `can_wait`: a plan can still make up for a cool night, so the room may sink, by what a window leaves.

        `spares`: the room is being kept cool for the heater's sake, so the plan should have it back soon.
        """
        began, step_s, (low_c, setpoint_c, _) = scene.began, scene.pump.step_s, scene.band
        waits_to_c = max((low_c + setpoint_c) / 2, low_c + scene.dip_k + 2 * _COLD_K)
        cool_c = min(waits_to_c, setpoint_c - _BEHIND_K) if can_wait else setpoint_c - _BEHIND_K
        at_limit_s = max(self.at_limit_s - step_s, 0)
        if was_free and scene.heater_ran_for_the_rooms and (began.room_c or 0) < setpoint_c + _BEHIND_K:
            at_limit_s = min(max(at_limit_s + _HEATER_ADDS * step_s, _HEATER_COUNTS_FOR_S), _AT_LIMIT_FOR_S)
        at_limit_s = min(at_limit_s, _HEATER_COUNTS_FOR_S) if spares else at_limit_s
        drawn_w = began.heat_pump_w or 0
        falls_short = _TRYING_SHARE * scene.compressor_w < drawn_w < _FOLLOWS_SHARE * told_w
        is_busy = began.other_duty or falls_short or drawn_w >= _FLAT_OUT_SHARE * scene.compressor_w
        if began.room_c is None or not is_busy or uncapped_s < _RECOVERS_IN_S:
            return Effort(at_limit_s=at_limit_s)
        if not self.flat_out_s or began.room_c > self.from_c + _BEHIND_K:
            return Effort(step_s, began.room_c, at_limit_s)
        falls = began.room_c < self.from_c - _FALLS_K and self.flat_out_s >= _FALLS_FOR_S and not began.other_duty
        cool_s = (self.cool_s + step_s) * (began.room_c < cool_c)
        # A power set point has no guard that could widen.
        lacks_heater = not scene.pump.decides_when_to_run and began.room_c < low_c + HEATER_FREE_K
        is_beaten = cool_s >= _OUTLASTS_A_WINDOW_S and (falls or lacks_heater or self.flat_out_s >= _FLAT_OUT_FOR_S)
        return Effort(
            self.flat_out_s + step_s * (began.other_duty != "hot_water"),
            self.from_c,
            _AT_LIMIT_FOR_S if is_beaten else at_limit_s,
            cool_s,
        )
