"""The plan of a pump that modulates: the paper's program in power, with the pump's own controller as rows."""

import math
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, KW, Array, Mask
from edged.control.guaranteed.site_rows import add_site, battery_bounds_w
from edged.control.guaranteed.worth import TOO_COLD, TOO_WARM, YIELDS, Worth
from edged.control.guaranteed.zone_rows import add_zones, planned_zones_c
from edged.control.mpc import Situation
from edged.control.pump import FLOW_K_PER_ROOM_K, Effect
from edged.control.simulate import TANK_LOSS_PER_H, Horizon, Schedule, simulate, tank_under
from edged.control.solving import Block, Solver, SolverError, SparseModel, diagonal, differences, identity

_MOVING = 0.01  # For a move of the lever by 1 K, squared, in kelvin-hours of the room. It spares writes and starts.
_CHORDS = 4  # With these the power is right to half a percent.


def best_schedule(
    situation: Situation, horizon: Horizon, worth: Worth, limit_w: Array, solver: Solver, seconds: float
) -> Schedule:
    """Heat is in kW, and costs are in kelvin-hours of the room, so that the currency drops out."""
    model, usual = SparseModel(), Schedule(limit_w=limit_w)
    # With a battery, power is paid for at the site's meter.
    unpaid = 0 * worth.price
    pump_pays = replace(worth, price=unpaid, own_price=unpaid, spare_pv_w=unpaid) if worth.storage else worth
    most_kw = _heat(model, situation, horizon, pump_pays, limit_w, np.abs(worth.price).max())
    rise = _room(model, horizon, worth)
    tank_c, tank_w, charging = (part[0] for part in tank_under(horizon, usual))
    if not (horizon.pump.lever(Effect.SETS) or situation.has_lever.any()):
        _own_control(model, horizon, rise, np.isfinite(limit_w) | (2 * charging > 1))
    if situation.can_charge:
        _tank(model, situation, horizon, pump_pays, tank_c, most_kw, np.abs(worth.price).max())
    elif not horizon.habits.tank.is_beside:
        model.rows(dict.fromkeys(("pv", "grid"), identity(len(most_kw))), high=most_kw * (1 - charging))
    if situation.has_lever.any():
        add_zones(model, situation, horizon, worth, most_kw)
    if worth.storage or worth.peak:
        _power(model, horizon, most_kw, None if situation.can_charge else tank_w)
        add_site(model, situation, horizon if worth.storage else replace(horizon, battery=None), worth)
    found = _solved(model, solver, seconds)
    best = Schedule(KW * found["heat"], limit_w=limit_w)
    if situation.can_charge:
        is_raised = (found["tank"] > tank_c + 1e-2) & (found["charge"] > 1e-3)
        best = replace(best, tank_c=np.where(is_raised, found["tank"], np.nan))
    if situation.has_lever.any():
        best = replace(best, zones_c=planned_zones_c(found, situation, horizon))
    return replace(best, battery_w=battery_bounds_w(found, situation, horizon)) if worth.storage else best


def with_battery(
    situation: Situation, horizon: Horizon, worth: Worth, schedule: Schedule, solver: Solver, seconds: float
) -> Schedule:
    """The same program, where the pump's levers are already chosen."""
    model, power_kw = SparseModel(), simulate(horizon, schedule).power_w[0] / KW
    model.variables("power", len(power_kw), power_kw, power_kw)
    add_site(model, situation, horizon, worth)
    return replace(schedule, battery_w=battery_bounds_w(_solved(model, solver, seconds), situation, horizon))


def _solved(model: SparseModel, solver: Solver, seconds: float) -> dict[str, Array]:
    if (found := model.solve(solver, seconds)) is None:
        raise SolverError("the planner found no plan")
    return found


def _power(model: SparseModel, horizon: Horizon, most_kw: Array, tank_w: Array | None) -> None:
    """What the pump draws. It is convex in the heat, so it lies above some short chords and under the whole one."""
    same, efficiency, outdoor_c = identity(len(most_kw)), horizon.model.efficiency, horizon.outdoor_c
    heats_kw = np.linspace(0, 1, _CHORDS + 1)[:, None] * np.maximum(most_kw, 1e-3)
    powers_kw = efficiency.power_w(KW * heats_kw, outdoor_c) / KW
    slopes, tank_kw = np.diff(powers_kw, axis=0) / np.diff(heats_kw, axis=0), 0 if tank_w is None else tank_w / KW
    model.variables("power", len(most_kw))
    terms = {"power": same} | ({"charge": same * (-horizon.habits.tank.charge_w / KW)} if tank_w is None else {})
    for slope, heat_kw, power_kw in zip(slopes, heats_kw, powers_kw, strict=False):
        model.rows(terms | {"heat": diagonal(-slope)}, low=power_kw - slope * heat_kw + tank_kw)
    model.rows(terms | {"heat": diagonal(-slopes.mean(axis=0))}, high=tank_kw + 1e-3)


def _heat(
    model: SparseModel, situation: Situation, horizon: Horizon, worth: Worth, limit_w: Array, top: float
) -> Array:
    """From PV and then from the grid, never from the heater. The COP falls with the load, which is a convex cost."""
    efficiency, outdoor_c, n = horizon.model.efficiency, horizon.outdoor_c, len(limit_w)
    soft_w = worth.soft_w + worth.spare_pv_w
    most_kw = efficiency.heat_w(np.minimum(limit_w, horizon.habits.flat_out_w), outdoor_c) / KW
    pv_kw = np.minimum(efficiency.heat_w(worth.spare_pv_w, outdoor_c) / KW, most_kw)
    per_kw = worth.hours / worth.per_kh / (cop := efficiency.relative_cop(outdoor_c))
    droop = efficiency.droop_per_w * KW / cop
    model.variables("pv", n, high=pv_kw, cost=per_kw * worth.own_price)
    model.variables("grid", n, high=most_kw - pv_kw, cost=per_kw * worth.price * (1 + 2 * droop * pv_kw))
    model.squares({"pv": identity(n)}, per_kw * droop * worth.own_price.clip(0))
    model.squares({"grid": identity(n)}, per_kw * droop * worth.price.clip(0))
    model.variables("heat", n, low=-np.inf, cost=-worth.heat / worth.per_kh)
    model.rows({"heat": -identity(n), **dict.fromkeys(("pv", "grid"), identity(n))}, 0, 0)
    if np.isfinite(soft_w).any():  # That limit yields to the band.
        soft_kw = efficiency.heat_w(np.minimum(soft_w, horizon.pump.whole_w), outdoor_c) / KW
        model.variables("over", n, cost=YIELDS * per_kw * top)
        model.rows({"heat": identity(n), "over": -identity(n)}, high=np.where(np.isinf(soft_w), np.inf, soft_kw))
    if situation.caps.least_w.any():
        least_kw = efficiency.heat_w(horizon.blocks.mean(situation.pushed_w(situation.caps.least_w)), outdoor_c) / KW
        model.variables("under", n, cost=TOO_COLD * worth.hours * KW * horizon.model.dynamics.steady_rise()[0])
        model.rows({"heat": identity(n), "under": identity(n)}, low=np.minimum(least_kw, most_kw))
    options = situation.settings.options
    if "smoothing_per_kw2" in options.model_fields_set:
        model.squares({"grid": differences(n)}, options.smoothing_per_kw2 / worth.per_kh / horizon.blocks.sizes[1:])
    return np.asarray(most_kw)


def _room(model: SparseModel, horizon: Horizon, worth: Worth) -> Block:
    """Gives its rise above the unheated room, after each block."""
    n, unheated_c, hours = len(worth.hours), horizon.unheated_c[1:], worth.hours
    rise = model.heated(horizon.model.dynamics, horizon.blocks.sizes, ["heat"])
    low_c = worth.low_c if math.isfinite(horizon.pump.lowest_saving_w) else np.maximum(worth.low_c, horizon.coldest_c)
    model.variables("cold", n, cost=TOO_COLD * hours)
    model.variables("warm", n, cost=TOO_WARM * hours)
    high_c = np.maximum(worth.high_c, low_c)
    model.rows(
        {"states": rise, "cold": identity(n), "warm": -identity(n)}, low_c - unheated_c, high_c - unheated_c + 1e-3
    )
    model.squares({"states": rise}, worth.straying / worth.per_kh, worth.setpoint_c - unheated_c)
    model.variables("mean", 1, low=-np.inf)
    mean_rise = Block(1, 0 * rise.row, rise.column, rise.value * worth.shares[rise.row])
    model.rows({"states": mean_rise, "mean": -identity(1)}, 0, 0)
    model.squares({"mean": identity(1)}, worth.mean_off / worth.per_kh, worth.mean_c - worth.shares @ unheated_c)
    return rise


def _own_control(model: SparseModel, horizon: Horizon, rise: Block, is_held: Mask) -> None:
    """The heat is what the pump asks for at some setting of its lever, or less where a cap holds it down."""
    habits, own, hours, n = horizon.habits, horizon.habits.own, horizon.blocks.hours, len(is_held)
    can_hold, first = math.isfinite(horizon.pump.lowest_saving_w), np.eye(1, n)[0]
    follows, before = own.emitter_share(hours * HOUR_S), identity(n).later()
    model.variables("emitter", n, low=-np.inf)
    kept_kw = first * (1 - follows) * horizon.running.emitter_w / KW
    model.rows({"emitter": identity(n) + before * (follows - 1), "heat": diagonal(-follows)}, kept_kw, kept_kw)

    # Where the pump cannot follow, `simulate` has the last word. The slack only keeps the program feasible.
    per_kw = YIELDS * hours * KW * horizon.model.dynamics.steady_rise()[0]
    model.variables("shift", n, low=horizon.lowest_k, high=max(horizon.highest_k, horizon.lowest_k))
    model.variables("less", n, cost=np.where(can_hold | is_held, 1e-3, per_kw))
    model.variables("more", n, cost=per_kw)
    rest_kw = (
        horizon.base_w + own.per_room * horizon.unheated_c[:-1] + own.per_emitter * first * horizon.running.emitter_w
    ) / KW
    terms = {
        "heat": identity(n),
        "less": identity(n),
        "more": -identity(n),
        "shift": identity(n) * (-own.per_shift / KW),
    }
    model.rows(
        terms | {"states": rise.later() * (-own.per_room / KW), "emitter": before * -own.per_emitter}, rest_kw, rest_kw
    )
    model.squares({"shift": differences(n)}, _MOVING)
    if not can_hold and math.isfinite(habits.heater.pushed_k):
        model.variables("pushed", n, cost=YIELDS * hours)
        highest_k = habits.heater.highest_shift_k(habits.usual_c - horizon.unheated_c[:-1])
        model.rows(
            {"shift": identity(n), "states": rise.later() * -FLOW_K_PER_ROOM_K, "pushed": -identity(n)}, high=highest_k
        )


def _tank(
    model: SparseModel, situation: Situation, horizon: Horizon, worth: Worth, usual_c: Array, most_kw: Array, top: float
) -> None:
    """It is never cooler than by itself, and is full when a promise begins. `charge` is a share of the time."""
    tank, hours, n = horizon.habits.tank, worth.hours, len(usual_c)
    k_per_h, is_capped = tank.charge_w / tank.wh_per_k, np.isfinite(horizon.blocks.mean(situation.caps.promised_w))
    from_pv = np.minimum(worth.spare_pv_w / tank.charge_w, 1)
    price = (worth.price + from_pv * (worth.own_price - worth.price)) / worth.per_kh
    model.variables("charge", n, high=1.0 * ~is_capped, cost=price * hours * tank.charge_w / KW)
    held = TANK_LOSS_PER_H * hours - np.eye(1, n, n - 1)[0]
    model.variables(
        "tank", n, low=-np.inf, high=max(tank.highest_c, horizon.tank_c), cost=held * worth.tank / worth.per_kh
    )
    change_k = np.eye(1, n)[0] * horizon.tank_c - horizon.drawn_w * hours / tank.wh_per_k
    model.rows({"tank": identity(n) + -identity(n).later(), "charge": diagonal(-k_per_h * hours)}, change_k, change_k)
    is_full = np.append(is_capped[1:], False)
    least_c = np.where(is_full, tank.highest_c, np.maximum(np.minimum(usual_c, tank.mean_c), worth.tank_wanted_c))
    model.variables("lacking", n, cost=YIELDS * top / worth.per_kh * tank.wh_per_k / KW)
    model.rows({"tank": identity(n), "lacking": identity(n)}, low=np.where(is_capped, -np.inf, least_c))
    shared = {"charge": diagonal(most_kw * (not tank.is_beside))}
    model.rows(dict.fromkeys(("pv", "grid"), identity(n)) | shared, high=most_kw)
