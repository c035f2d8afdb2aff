"""From the power that the ladder wants to what is asked of the pump, and the reason for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from edged.base import HOUR_S
from edged.control.building import History, ThermalModel
from edged.control.learning.habits import Habits, learn_habits
from edged.control.mpc import Because, Decision
from edged.control.pump import BOOSTS_BELOW_LOAD, Demand, SgState
from edged.control.settings import Settings
from edged.control.supervision.scene import Scene
from edged.control.supervision.watch import OFF_SHARE, Watch, starting_w, watched
from edged.control.tank import Tank

_GUARDS_ABOVE_K = 0.5  # Nearer than this to the band's lower limit, the backup heater is never kept out.
_NO_HEATING_FOR_S = 6 * HOUR_S
_WORTH_STEERING, _NEAR_KH, _NEAR_K = 0.01, 3.0, 0.7
_GUARD_OVER_WANTED, _GENTLE_GUARD_SHARE = 1.3, 0.65  # In some weather the compressor ends well below its rating.
_LEAST_CAP_SHARE = 0.3
_ABOUT_DUE_K = 1.5


@dataclass(frozen=True)
class Authority:
    learn: Callable[[History, ThermalModel, Settings], Habits]
    watch: Callable[[Scene, Watch, Decision], Watch]
    supervise: Callable[[Scene, Watch, Decision, Demand], tuple[Demand, Because]]


def _least(scene: Scene, watch: Watch, decision: Decision, demand: Demand) -> tuple[Demand, Because]:
    pump, is_bound = scene.pump, math.isfinite(demand.limit_w)
    why_not = _to_leave(scene, watch, decision, demand)
    demand = replace(demand, compressor_w=scene.compressor_w, guard_w=_guard_w(scene, watch, demand, why_not))
    if not (is_bound or why_not in ("cold_room", "fallback")):
        demand = replace(demand, tank_offset_k=watch.charge.offset_k)
    if why_not and is_bound and not pump.decides_when_to_run:
        return replace(demand, wanted_w=_in_its_place_w(scene, decision, why_not)), why_not
    if why_not:
        return replace(demand, wanted_w=None), why_not
    if not pump.keeps_its_duties:
        demand = _with_room_to_start(scene, watch, demand)
    if not pump.modulates:
        demand = replace(demand, switch=_switch(scene, watch, demand))
    is_for_a_promise = demand.needed_w > 0.9 * (demand.wanted_w or 0) or math.isfinite(demand.steps_to_cap)
    return demand, "tank" if demand.tank_offset_k else "coming_promise" if is_for_a_promise else "plan"


def _to_leave(scene: Scene, watch: Watch, decision: Decision, demand: Demand) -> Because | None:
    """Why the pump does better by itself, if it does."""
    pump, plan, now = scene.pump, scene.plan, scene.now
    if watch.rescue.holds and math.isinf(decision.cap_w):
        return "cold_room"
    if decision.power_w is None or (decision.rung != "mpc" and pump.decides_when_to_run):
        return "fallback"
    if not pump.keeps_its_duties and (now.duty or (_may_be_due(scene, watch) and not now.reads_duty)):
        return "defrost" if now.duty == "defrost" else "hot_water"
    if watch.effort.at_limit_s or (plan and plan.at_limit):
        return "at_its_limit"
    off_w = OFF_SHARE * scene.compressor_w
    if plan is None or scene.began.room_c is None or demand.needed_w > max(scene.run.heating_w, off_w):
        return None
    soon_w = plan.power_w[: 2 * _NO_HEATING_FOR_S // pump.step_s]
    if watch.unheated_s >= _NO_HEATING_FOR_S and max(soon_w.max(), decision.power_w) < off_w:
        return "no_heating"
    is_near = abs(watch.owed_kh) < _NEAR_KH and abs(scene.began.room_c - scene.band[1]) < _NEAR_K
    has_no_gain = plan.gain < _WORTH_STEERING and is_near and math.isinf(demand.steps_to_cap)
    return "no_gain" if has_no_gain and pump.decides_when_to_run and pump.modulates else None


def _guard_w(scene: Scene, watch: Watch, demand: Demand, why_not: Because | None) -> float:
    """The compressor's power, or less while a request's limit on the rebound holds. Infinite: no such cap."""
    room_c, now, is_ours = scene.began.room_c, scene.now, watch.charge.offset_k is not None
    is_cold = room_c is None or room_c < min(scene.band[0] + _GUARDS_ABOVE_K, scene.band[1] - 0.2)
    if is_cold or why_not == "cold_room" or watch.effort.at_limit_s or (now.duty == "hot_water" and not is_ours):
        return math.inf
    rebound_w = math.inf if now.duty else max(scene.caps.rebound_w[0] + scene.began.spare_pv_w, starting_w(scene))
    enough_w = max(_GUARD_OVER_WANTED * (demand.wanted_w or 0), scene.habits.tank.charge_w)
    is_gentle = enough_w <= _GENTLE_GUARD_SHARE * scene.compressor_w
    return min((_GENTLE_GUARD_SHARE if is_gentle else 1) * scene.compressor_w, float(rebound_w))


def _in_its_place_w(scene: Scene, decision: Decision, why_not: Because) -> float | None:
    """Under a limit, a pump that takes a set point cannot be left. It is asked for what it would take."""
    if why_not in ("hot_water", "defrost"):
        return min(scene.habits.tank.charge_w, scene.compressor_w)
    return scene.pump.rated_w + (scene.pump.backup_w or 0) if why_not == "cold_room" else decision.power_w


def _may_be_due(scene: Scene, watch: Watch) -> bool:
    """A pump that is held at nothing cannot say that it wants to charge its tank."""
    waiting, tank = scene.waiting, scene.habits.tank
    if not tank.in_use:
        return False
    if waiting.tank_c is not None and waiting.tank_c <= max(tank.starts_c, waiting.wishes.lowest_c) + _ABOUT_DUE_K:
        return True
    is_overdue = watch.wait.free_steps > 0 or (watch.wait.steps + 1) * waiting.step_s > waiting.wishes.longest_wait_s
    return is_overdue or (watch.wait.steps > 0 and not waiting.allows(np.ones(1, dtype=bool)))


def _with_room_to_start(scene: Scene, watch: Watch, demand: Demand) -> Demand:
    """A set point is raised now and then. A cap is always, since it makes the pump draw nothing by itself."""
    least_w = starting_w(scene) * _may_be_due(scene, watch)
    if scene.pump.decides_when_to_run:
        least_w = max(starting_w(scene), _LEAST_CAP_SHARE * scene.compressor_w)
    return replace(demand, wanted_w=max(demand.wanted_w or 0, least_w), needed_w=max(demand.needed_w, least_w))


def _switch(scene: Scene, watch: Watch, demand: Demand) -> SgState:
    """The plan's block or boost, if the room, the tank and the backup heater still allow it."""
    planned = scene.plan.switch[0] if scene.plan else 0
    is_cool = (scene.began.room_c or 0) < scene.band[0] + 2 * _GUARDS_ABOVE_K
    if planned < 0 and not is_cool and demand.needed_w < scene.compressor_w / 4:
        return "block" if scene.waiting.allows(np.ones(1, dtype=bool)) and not scene.now.duty else "normal"
    is_needed = math.isfinite(demand.steps_to_cap) and demand.needed_w > scene.run.usual_w + 0.1 * scene.compressor_w
    may_boost = scene.plan is not None and scene.plan.load < BOOSTS_BELOW_LOAD * watch.boldness
    return "boost" if (planned > 0 or is_needed) and may_boost else "normal"


def _learn(history: History, model: ThermalModel, settings: Settings) -> Habits:
    return learn_habits(history, model, settings.pump, settings.comfort.setpoint_c, settings.timezone)


LEAST = Authority(_learn, watched, _least)
FULL = Authority(lambda *_: Habits(Tank(in_use=False)), lambda _, watch, __: watch, lambda *given: (given[3], "plan"))
