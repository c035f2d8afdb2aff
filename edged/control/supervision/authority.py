"""From the power that the ladder wants to what is asked of the pump, and the reason for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edged.control.building import History, ThermalModel
from edged.control.learning.habits import Habits, learn_habits
from edged.control.mpc import Because, Decision
from edged.control.pump import BOOSTS_BELOW_LOAD, Demand, SgState
from edged.control.settings import Settings
from edged.control.supervision.leaving import may_be_due, why_leave
from edged.control.supervision.probe import LEAST_BLOCK_S
from edged.control.supervision.room import HEATER_FREE_K
from edged.control.supervision.scene import Scene
from edged.control.supervision.sparing import wide_guard_w
from edged.control.supervision.watch import Watch, watched
from edged.control.tank import Tank

_GUARD_OVER_WANTED, _GENTLE_GUARD_SHARE = 1.3, 0.65  # In some weather the compressor ends well below its rating.
_LEAST_CAP_SHARE, _TRICKLE_SHARE = 0.3, 0.015
_CATCHES_UP_S, _BUSY_SHARE = 3600, 0.75
_SHIFTS_FOR_S, _PUSHES_DOWN_TO_K, _EASES_DOWN_TO_K = 7200, 0.25, 0.4
_HEATS_FROM_C, _FLAT_OUT_AT_C = 15.0, -7.0  # A heating curve, for when nothing is known of the room.


@dataclass(frozen=True)
class Authority:
    learn: Callable[[History, ThermalModel, Settings], Habits]
    watch: Callable[[Scene, Watch, Decision], Watch]
    supervise: Callable[[Scene, Watch, Decision, Demand], tuple[Demand, Because]]


def _least(scene: Scene, watch: Watch, decision: Decision, demand: Demand) -> tuple[Demand, Because]:
    pump, why_not = scene.pump, why_leave(scene, watch, decision, demand)
    if not why_not and (decision.rung == "own_control" or (pump.modulates and not pump.follows_closely)):
        demand = replace(demand, nudge=decision.nudge, shift=_shift(scene))
    demand = replace(demand, compressor_w=scene.compressor_w, guard_w=_guard_w(scene, watch, demand, why_not))
    demand = replace(demand, is_charging=scene.now.duty == "hot_water", load=scene.plan.load if scene.plan else 0.0)
    demand = replace(demand, is_warming=watch.rescue.is_warming)
    if demand.limit_w >= scene.charge_w and why_not not in ("cold_room", "fallback"):
        demand = replace(demand, tank_offset_k=watch.charge.offset_k)
    if why_not == "at_its_limit" and watch.ration is not None and math.isinf(demand.limit_w):
        guard_w = _guard_w(scene, watch, replace(demand, wanted_w=scene.compressor_w), None)
        guard_w = max(guard_w, (1 + watch.ration) * scene.compressor_w)
        return replace(demand, wanted_w=None, guard_w=guard_w, holds_guard=True), "sparing_heater"
    if why_not and pump.can_be_left(demand):
        return replace(demand, wanted_w=None), why_not
    if why_not:
        demand = replace(demand, wanted_w=_in_its_place_w(scene, demand, why_not))
    if not pump.keeps_its_duties:
        demand = _with_room_to_start(scene, watch, demand)
    probes = bool(demand.nudge)
    if not pump.modulates:
        demand = replace(demand, switch=_switch(scene, watch, demand))
        probes = bool(_probing(scene, watch)) and not (scene.plan and scene.plan.switch[0])
    steered: Because = "probing" if probes else "plan"
    return demand, why_not or ("coming_promise" if math.isfinite(demand.steps_to_cap) else steered)


def _shift(scene: Scene) -> float:
    """A thermostat that is pushed while the room is cool calls the backup heater; and so does one that is let cool."""
    if scene.plan is None or scene.plan.shift is None or scene.began.room_c is None:
        return 0.0
    shift = float(scene.plan.shift[: _SHIFTS_FOR_S // scene.pump.step_s].mean())
    return shift * (scene.began.room_c >= scene.band[1] - (_PUSHES_DOWN_TO_K if shift > 0 else _EASES_DOWN_TO_K))


def _guard_w(scene: Scene, watch: Watch, demand: Demand, why_not: Because | None) -> float:
    """Mostly the compressor's power, or less while a limit on the rebound holds. Infinite: no such cap."""
    room_c, duty = scene.began.room_c, scene.now.duty
    if room_c is None or room_c < scene.band[0] or why_not == "cold_room":
        return math.inf
    if duty == "hot_water" and not watch.charge.offset_k:
        return math.inf
    is_cool = room_c < min(scene.band[0] + HEATER_FREE_K, scene.band[1] - 0.2)
    if is_cool or (why_not and (watch.effort.at_limit_s or why_not == "at_its_limit")):
        return wide_guard_w(scene, watch.rescue)
    least_w = max(scene.starting_w, demand.needed_w)  # It yields to what a later promise counts on.
    rebound_w = math.inf if duty else max(scene.caps.rebound_w[0] + scene.began.spare_pv_w, least_w)
    enough_w = max(_GUARD_OVER_WANTED * (demand.wanted_w or 0), scene.charge_w)
    is_gentle = not demand.nudge and enough_w <= _GENTLE_GUARD_SHARE * scene.compressor_w
    guard_w = min((_GENTLE_GUARD_SHARE if is_gentle else 1) * scene.compressor_w, float(rebound_w))
    return max(guard_w, watch.charged_w * scene.waiting.charge_may_resume)  # It may need the heater to go on.


def _in_its_place_w(scene: Scene, demand: Demand, why_not: Because) -> float:
    """Some pumps cannot be limited and left alone at once. They are asked for what they would take."""
    began, whole_w = scene.began, max(scene.pump.rated_w + (scene.pump.backup_w or 0), demand.peak_w)
    if scene.now.duty:
        return scene.charge_w
    if demand.wanted_w is None or began.room_c is None:
        outdoor_c = (_HEATS_FROM_C + _FLAT_OUT_AT_C) / 2 if began.outdoor_c is None else began.outdoor_c
        return scene.compressor_w * float(np.interp(outdoor_c, (_FLAT_OUT_AT_C, _HEATS_FROM_C), (1, 0)))
    short = min(max(scene.band[1] - HEATER_FREE_K - began.room_c, 0), 1) * (why_not == "at_its_limit")
    return whole_w if why_not == "cold_room" else demand.wanted_w + short * (whole_w - demand.wanted_w)


def _with_room_to_start(scene: Scene, watch: Watch, demand: Demand) -> Demand:
    """A set point is raised now and then. A cap always is, since it makes the pump draw nothing by itself.

    A pump with no least power is left a trickle, if only its flag can tell that a charge is due.
    """
    asks_by_flag = scene.habits.tank.is_seen and scene.waiting.tank_c is None and scene.now.reads_duty
    trickle_w = _TRICKLE_SHARE * scene.compressor_w * (asks_by_flag and not scene.pump.min_power_w)
    least_w = scene.starting_w if may_be_due(scene, watch) else trickle_w
    if scene.pump.decides_when_to_run:
        least_w = max(scene.starting_w, _LEAST_CAP_SHARE * scene.compressor_w)
    return replace(demand, wanted_w=max(demand.wanted_w or 0, least_w), needed_w=max(demand.needed_w, least_w))


def _probing(scene: Scene, watch: Watch) -> float:
    """A probe's block is no longer than a planned one, and the pump catches up before the next."""
    pump, run, probe = scene.pump, scene.run, watch.probe
    if pump.lowest_cap_w is None:
        return probe.nudge
    if probe.nudge >= 0:  # A boost would overheat the tank too, and a thermostat would then call the heater.
        return 0.0
    longest = pump.safe_block_steps(probe.usual.coming_w(scene) / scene.compressor_w, watch.boldness)
    goes_on = run.held_steps < longest if run.stopped else run.held_steps * pump.step_s >= _CATCHES_UP_S
    return probe.nudge * (
        goes_on and longest >= max(pump.min_rest_steps, min(LEAST_BLOCK_S // pump.step_s, pump.longest_block_steps - 1))
    )


def _switch(scene: Scene, watch: Watch, demand: Demand) -> SgState:
    """The plan's block or boost, if the room, the tank, the offers and the backup heater still allow it."""
    if scene.habits.restarts_with_heater:
        return "normal"
    planned = (scene.plan.switch[0] if scene.plan else 0) or _probing(scene, watch)
    is_cool = (scene.began.room_c or 0) < scene.band[0] + 2 * HEATER_FREE_K
    if planned < 0 and not is_cool and demand.needed_w < scene.compressor_w / 4:
        may_be_asked = np.isfinite(scene.caps.offered_w[: scene.pump.steps_between_blocks]).any()
        return "block" if scene.hot_water_can_wait and not (scene.now.duty or may_be_asked) else "normal"
    is_needed = math.isfinite(demand.steps_to_cap) and demand.needed_w > scene.run.usual_w + 0.1 * scene.compressor_w
    load = scene.plan.load if scene.plan else watch.probe.usual.coming_w(scene) / scene.compressor_w
    may_boost = bool(scene.plan or planned) and load < BOOSTS_BELOW_LOAD * watch.boldness
    is_busy = not scene.run.boosted_steps and scene.run.heating_w > _BUSY_SHARE * scene.compressor_w
    may_boost &= not (is_busy or scene.heater_ran)  # Only the heater could add to what it draws.
    return "boost" if (planned > 0 or is_needed) and may_boost else "normal"


def _learn(history: History, model: ThermalModel, settings: Settings) -> Habits:
    return learn_habits(history, model, settings.pump, settings.comfort.setpoint_c, settings.timezone)


def _full(scene: Scene, _: Watch, decision: Decision, demand: Demand) -> tuple[Demand, Because]:
    """An exact promise needs the pump steered all the time."""
    is_too_warm = decision.rung != "mpc" and (scene.began.room_c or 0) > scene.band[1] + 1
    demand = replace(demand, switch="block") if is_too_warm else demand
    return demand, "fallback" if demand.wanted_w is None else "plan"


LEAST = Authority(_learn, watched, _least)
FULL = Authority(lambda *_: Habits(Tank(in_use=False)), lambda _, watch, __: watch, _full)


def only_watching(authority: Authority) -> Authority:
    """It learns as the other does, and asks nothing of the pump, whatever the plan or a limit would."""
    return replace(authority, supervise=lambda *_: (Demand(None), "watch_only"))
