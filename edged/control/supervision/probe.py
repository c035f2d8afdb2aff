"""Small steps of heating at random times, so that the record can tell what heating does."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from edged.base import DAY_S, HOUR_S
from edged.control.supervision.scene import Scene

_TURNS = 0.45  # The chance at each full hour.
_COOLER_K, _BEHIND_K, _WARMER_K = 0.45, 0.3, 1.2  # Than the room usually is.
_ABOVE_LOW_K, _BELOW_HIGH_K = 0.9, 0.5
_BEGINS_AFTER_S, _REMEMBERS_S, _DAILY_S = 3 * HOUR_S, 8 * HOUR_S, 2 * DAY_S
_NO_HEATING_S = 6 * HOUR_S
_STEP_SHARE, _LEAST_STEP_SHARE = 0.4, 0.1  # Of the usual power, and of the compressor.
_BUSY_SHARE = {-1: 0.6, 1: 0.8}  # Of the compressor. Heat that is held back must be made up without the backup heater.
_ROUGH_BUSY_SHARE = 0.4  # With coarse steps and no guard, a model that serves is refined only in mild weather.
_LOOKS_S, _LEAST_LIFT_K = 10 * HOUR_S, 5.0
_FOLLOWED_K, _MOST_NUDGE = 0.5, 1.7
_MOST_HELD_S, _MADE_UP_IN_S = 3 * HOUR_S, 12 * HOUR_S
_COSTS_UP_TO = 0.05  # Of a day's bill: the steps up lose more COP than those down win back.
_NEARLY_KNOWN = 1 / 3  # From here on, probing waits for days on which the plan pays for it.
_AFTER_HEATER_S, _RUNS_ANYWAY_S = 2 * HOUR_S, 2 * HOUR_S
LEAST_BLOCK_S = 2400  # A shorter one costs as much, and teaches next to nothing.
_PAUSES_S = (0, 6 * HOUR_S, 2 * DAY_S, 14 * DAY_S)  # After so many blocks in a row that the room could not bear.


@lru_cache(maxsize=2)
def _day(seed: int, day: int) -> list[int]:
    rng = np.random.default_rng([seed, abs(day)])
    return list((rng.choice((-1, 1)) * np.cumprod(np.where(rng.random(24) < _TURNS, -1, 1))).tolist())


def _is_cheap(scene: Scene) -> bool:
    """Once there are offers, a narrower interval is not worth a start, heat that is not needed, or a loss."""
    if scene.plan is None or scene.response.stage != "offers":
        return True
    planned_w = scene.plan.power_w[: _RUNS_ANYWAY_S // scene.pump.step_s].mean()
    runs_anyway = planned_w >= scene.pump.min_power_w + _LEAST_STEP_SHARE * scene.compressor_w
    return bool(runs_anyway and (scene.response.within > _NEARLY_KNOWN or scene.plan.gain >= _COSTS_UP_TO))


@dataclass(frozen=True)
class Need:
    """Running means of the heating, and of the room's lift above the air outside."""

    power_w: float = 0.0
    lift_k: float = 0.0

    def towards(self, power_w: float, lift_k: float, share: float) -> "Need":
        return Need(self.power_w + (power_w - self.power_w) * share, self.lift_k + (lift_k - self.lift_k) * share)

    def at_w(self, lift_k: float) -> float:
        """Colder air needs more heat, and each watt makes less."""
        return self.power_w * (1 if self.lift_k < _LEAST_LIFT_K else math.pow(max(lift_k / self.lift_k, 0), 1.5))


@dataclass(frozen=True)
class Usual:
    """The pump's own set point need not be the one that edged was given."""

    lately: Need = Need()
    daily: Need = Need()  # A sunny afternoon, or a probe, says nothing of the night.
    room_c: float = 0.0
    seen_s: int = 0
    now_w: float = 0.0  # What would hold the room in the air as it is.

    def after_step(self, scene: Scene) -> "Usual":
        began, step_s, seen_s = scene.began, scene.pump.step_s, min(self.seen_s + scene.pump.step_s, _DAILY_S)
        if began.heating_w is None or began.room_c is None or began.other_duty:
            return self
        share = step_s / min(seen_s, _REMEMBERS_S)
        room_c = self.room_c + (began.room_c - self.room_c) * (share if seen_s < _REMEMBERS_S else share / 8)
        now = began.heating_w, self.lately.lift_k if began.outdoor_c is None else began.room_c - began.outdoor_c
        lately, daily = self.lately.towards(*now, share), self.daily.towards(*now, step_s / seen_s)
        return Usual(lately, daily, room_c, seen_s, lately.at_w(now[1] + room_c - began.room_c))

    def coming_w(self, scene: Scene) -> float:
        """What the coming hours will take."""
        if scene.outlook is None:
            return self.lately.power_w
        lift_k = float(self.room_c - scene.outlook.outdoor_c[: _LOOKS_S // scene.pump.step_s].mean())
        return max(self.lately.power_w, self.lately.at_w(lift_k), self.daily.at_w(lift_k))


def _would_waste(scene: Scene, usual: Usual) -> bool:
    """Other pumps refuse heat that is not needed. One that is told a power would heat all summer."""
    if scene.pump.decides_when_to_run:
        return False
    if scene.plan is None:
        return scene.began.outdoor_c is not None and usual.lately.lift_k < _LEAST_LIFT_K
    planned_w = scene.plan.power_w[: _MADE_UP_IN_S // scene.pump.step_s].mean()
    return bool(planned_w < _LEAST_STEP_SHARE * scene.compressor_w)  # No step down could make up for one up.


def _too_busy(scene: Scene, usual: Usual) -> dict[int, bool]:
    """For a step down, and for one up. Under a guard, more heat before a cold night does no harm."""
    pump, coming = scene.pump, usual.coming_w(scene) / scene.compressor_w
    if pump.modulates and not pump.follows_closely and scene.response.stage != "own_control":
        return dict.fromkeys(_BUSY_SHARE, coming > _ROUGH_BUSY_SHARE)
    pushed = usual.lately.power_w / scene.compressor_w if pump.can_guard else coming
    return {-1: coming > _BUSY_SHARE[-1], 1: pushed > _BUSY_SHARE[1]}


@dataclass(frozen=True)
class Pause:
    """A room that is heated by air cools within minutes of a block. Such blocks are tried ever more seldom."""

    cut_short: int = 0
    left_s: int = 0

    def after_step(self, scene: Scene, usual: Usual, was_probing: bool) -> "Pause":
        run, step_s, room_c = scene.run, scene.pump.step_s, scene.began.room_c
        if not (was_probing and scene.pump.is_blocked and run.stopped) or room_c is None:
            return Pause(self.cut_short, max(self.left_s - step_s, 0))
        if room_c < usual.room_c - _COOLER_K and run.held_steps * step_s <= LEAST_BLOCK_S / 2:
            return Pause(cut_short := min(self.cut_short + 1, len(_PAUSES_S) - 1), _PAUSES_S[cut_short])
        was_needed = usual.lately.power_w > _LEAST_STEP_SHARE * scene.compressor_w and room_c <= usual.room_c
        return Pause() if was_needed and run.held_steps * step_s >= LEAST_BLOCK_S else self


@dataclass(frozen=True)
class Probe:
    # As drawn, which is what the record keeps: whether it is followed depends on the room. None is drawn for an hour
    # in which neither could be followed, since such hours would only blur the evidence.
    sign: int = 0
    rests_until: float = 0.0
    nudge: float = 0.0  # As followed. A push grows as the room follows it.
    usual: Usual = Usual()
    # The time spent on steps down, less that on steps up. A heated floor cools long before the room shows it, and
    # with no model nothing else tells.
    held_s: float = 0.0
    pause: Pause = Pause()

    def _held_s(self, step_s: int) -> float:
        return max(self.held_s * (1 - step_s / _MADE_UP_IN_S) - step_s * float(np.sign(self.nudge)), 0)

    def after_step(self, scene: Scene, unheated_s: float, rooms_c: tuple[float, ...]) -> "Probe":
        """`rooms_c` is the last quarter of an hour."""
        began, seed, usual = scene.began, scene.settings.probe_seed, self.usual.after_step(scene)
        is_known, held_s = scene.settings.knows_enough(scene.response), self._held_s(scene.pump.step_s)
        is_wanted = not (is_known or scene.wishes.away or began.hands_off) and unheated_s < _NO_HEATING_S
        pause = self.pause.after_step(scene, usual, self.nudge < 0)
        is_wanted = is_wanted and _is_cheap(scene) and not (pause.left_s or _would_waste(scene, usual))
        if seed is None or began.room_c is None or usual.seen_s < _BEGINS_AFTER_S or not is_wanted:
            return Probe(usual=usual, held_s=held_s, pause=pause)

        sign, (low_c, _, high_c) = _day(seed, began.time // DAY_S)[began.time % DAY_S // HOUR_S], scene.band
        soon_c = began.room_c + min(began.room_c - (rooms_c or (began.room_c,))[0], 0)
        is_too_cool = soon_c < low_c + _ABOVE_LOW_K or (sign < 0 and began.room_c < usual.room_c - _COOLER_K)
        is_too_cool |= sign < 0 and held_s > _MOST_HELD_S and scene.plan is None
        is_too_warm = sign > 0 and began.room_c > min(usual.room_c + _WARMER_K, high_c - _BELOW_HIGH_K)
        rests_until = min(self.rests_until, began.time + _AFTER_HEATER_S)
        is_busy, hour_ends = _too_busy(scene, usual), (began.time // HOUR_S + 1) * HOUR_S
        could_follow = not all(is_busy.values()) and rests_until < hour_ends
        is_drawn = could_follow if began.time % HOUR_S < scene.pump.step_s else bool(self.sign)
        if scene.heater_ran and began.other_duty != "hot_water":
            rests_until = began.time + _AFTER_HEATER_S
        elif is_too_cool or is_too_warm or is_busy[sign] or not is_drawn:
            rests_until = max(rests_until, hour_ends)
        # A thermostat that is pushed while the room is cool finds it cold, and calls the backup heater.
        is_tracked = scene.plan is not None and scene.pump.follows_closely  # Then the step is one of power.
        is_behind = sign > 0 and began.room_c < usual.room_c - _BEHIND_K and not is_tracked
        nudge = min(1 + max(began.room_c - usual.room_c, 0) / _FOLLOWED_K, _MOST_NUDGE) if sign > 0 else -1
        nudge *= began.time >= rests_until and not is_behind
        return Probe(sign * is_drawn, rests_until, nudge, usual, held_s, pause)

    def power_w(self, compressor_w: float) -> float:
        """For a pump that is told a power. Once the air has turned mild, a step down from the last hours' is none."""
        lately_w, now_w = self.usual.lately.power_w, self.usual.now_w
        usual_w = now_w if now_w < (1 - _STEP_SHARE) * lately_w else lately_w
        step_w = max(_STEP_SHARE * usual_w, _LEAST_STEP_SHARE * compressor_w)
        return min(max(usual_w + min(self.nudge, 1) * step_w, 0), compressor_w)
