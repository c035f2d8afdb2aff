"""What supervision remembers from step to step."""

import math
from dataclasses import dataclass, replace

import numpy as np

from edged.base import DAY_S, HOUR_S
from edged.control.mpc import Decision
from edged.control.supervision.compressor import Reach
from edged.control.supervision.probe import Pause, Probe
from edged.control.supervision.room import Effort, Rescue
from edged.control.supervision.scene import Scene
from edged.control.supervision.sparing import ration_after
from edged.control.tank import Charge, Wait, needed_charge_c

_MOST_OWED_KH = 20.0  # More is forgiven, so that a sunny week does not earn a cool one.
_BLAMED_FOR_S, _LEAST_BOLD, _BOLD_AGAIN_S = 2 * HOUR_S, 0.1, 14 * DAY_S


@dataclass(frozen=True)
class Wariness:
    """What blocks and boosts that went badly have taught. Learning it again would cost heat, so it is stored."""

    boldness: float = 1.0
    pause: Pause = Pause()


@dataclass(frozen=True)
class Watch:
    owed_kh: float = 0.0  # By how much the room has been below its set point, summed.
    rescue: Rescue = Rescue()
    effort: Effort = Effort()
    probe: Probe = Probe()
    wait: Wait = Wait()
    charge: Charge = Charge()
    unheated_s: float = math.inf  # Since the pump last heated the rooms.
    uncapped_s: float = math.inf  # Since it was last held back for a promise or a limit.
    unswitched_s: float = math.inf  # Since its last block or boost.
    boldness: float = 1.0  # It is halved each time that the backup heater follows one of those.
    reach: Reach = Reach()
    charged_w: float = 0.0  # What it last drew for hot water.
    ration: float | None = None  # Of the backup heater, while that is being spared.

    @property
    def wariness(self) -> Wariness:
        return Wariness(self.boldness, self.probe.pause)

    def at_least_as_wary(self, before: Wariness) -> "Watch":
        pause = max(self.probe.pause, before.pause, key=lambda one: one.cut_short)
        return replace(self, boldness=min(self.boldness, before.boldness), probe=replace(self.probe, pause=pause))


def watched(scene: Scene, watch: Watch, last: Decision) -> Watch:
    """Close the step that has ended, which ran under the decision `last`."""
    began, step_s, command = scene.began, scene.pump.step_s, last.command
    heater_ran, spares = scene.heater_ran, watch.ration is not None
    was_free = last.intent == "leave" or spares
    unswitched_s = 0 if command.state or command.surplus_w else watch.unswitched_s + step_s
    boldness = min(watch.boldness + step_s / _BOLD_AGAIN_S, 1)
    if heater_ran and unswitched_s < _BLAMED_FOR_S and began.other_duty != "hot_water" and not watch.rescue.holds:
        boldness, unswitched_s = max(boldness / 2, _LEAST_BOLD), math.inf

    was_only_let_start = command.power_w is not None and (last.power_w or 0) < scene.off_w
    has_heated = (began.heating_w or 0) > scene.off_w and not was_only_let_start
    can_wait = scene.plan is not None and watch.owed_kh < _MOST_OWED_KH / 2
    is_at_limit = bool(watch.effort.at_limit_s or (scene.plan and scene.plan.at_limit))
    return Watch(
        owed_kh=watch.owed_kh if last.because in ("at_its_limit", "thermostat") else _owed_kh(scene, watch.owed_kh),
        rescue=watch.rescue.after_step(scene, was_free),
        effort=watch.effort.after_step(scene, was_free, command.power_w or 0.0, watch.uncapped_s, can_wait, spares),
        probe=watch.probe.after_step(scene, watch.unheated_s, watch.rescue.rooms_c),
        wait=_waited(scene, watch.wait, last),
        charge=_charged(scene, watch.charge),
        unheated_s=0 if has_heated else watch.unheated_s + step_s,
        uncapped_s=0 if last.intent == "cap" else watch.uncapped_s + step_s,
        unswitched_s=unswitched_s,
        boldness=boldness,
        reach=watch.reach.after_step(scene),
        charged_w=(began.drawn_w or 0.0) if began.duty == "hot_water" else watch.charged_w,
        ration=ration_after(scene, watch.ration, watch.owed_kh) if is_at_limit else None,
    )


def _charged(scene: Scene, charge: Charge) -> Charge:
    """A room that is halfway to its lower limit gets the compressor, unless a promise needs the charge."""
    (low_c, setpoint_c, _), waiting, room_c = scene.band, scene.waiting, scene.began.room_c
    if room_c is not None and room_c < (low_c + setpoint_c) / 2 and not scene.held.any():
        waiting = replace(waiting, can_charge=False)
    planned_c = scene.plan.tank_c[0] if scene.plan else math.nan
    wanted_c = np.fmax(needed_charge_c(waiting, scene.held), planned_c) if waiting.can_charge else math.nan
    return charge.after_step(waiting, float(wanted_c), scene.heater_ran)


def _owed_kh(scene: Scene, owed_kh: float) -> float:
    """Only the day's warmest set point counts. A house that is slow to cool at night earns nothing by that."""
    settings, room_c, (low_c, setpoint_c, _) = scene.settings, scene.began.room_c, scene.band
    if room_c is None or room_c < low_c or scene.wishes.away:
        return owed_kh * (not scene.wishes.away)
    if settings.comfort.periods:
        day = scene.began.time + np.arange(0, DAY_S, 900.0)
        if setpoint_c < settings.band(day, scene.wishes)[1].max():
            return owed_kh
    return min(max(owed_kh + (setpoint_c - room_c) * scene.pump.step_s / HOUR_S, -_MOST_OWED_KH), _MOST_OWED_KH)


def _waited(scene: Scene, wait: Wait, last: Decision) -> Wait:
    command, began = last.command, scene.began
    most_w = (
        min(math.inf if w is None else w for w in (command.power_w, command.cap_w)) if command.state != "block" else 0
    )
    could_start = most_w >= (scene.charge_w if last.intent == "cap" else scene.starting_w)
    stood_idle = (
        last.intent == "leave"
        and wait.free_steps > scene.pump.min_rest_steps
        and (began.heat_pump_w or 0) < scene.off_w
    )
    may_resume = scene.waiting.tank_c is None and scene.waiting.charge_may_resume
    is_unflagged = began.reads_duty and not (began.other_duty or began.duty or may_resume)
    is_known_not_due = could_start and (is_unflagged or stood_idle)
    charge_steps = scene.habits.tank.charge_s / scene.pump.step_s
    return wait.after_step(not could_start, began.other_duty == "hot_water", is_known_not_due, charge_steps)
