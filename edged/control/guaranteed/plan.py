"""The plan under caps: it keeps a margin for the weather, preheats for what is promised, and charges the tank."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from edged.base import HOUR_S, KW, Mask
from edged.control.building import OUTDOOR
from edged.control.guaranteed.gain import SOON_S, gain_of, is_other_heat, wariness
from edged.control.guaranteed.mean import hold_the_mean, weights_for
from edged.control.guaranteed.own_control import (
    OFFERS_BELOW_LOAD,
    busy_share,
    coming_load,
    curve_heat_w,
    flat_out_heat_w,
    is_beyond_the_compressor,
    own_plan,
)
from edged.control.mpc import Plan, Situation
from edged.control.mpc.margins import CUSHION_K, DEFENDED_K, Limits, loose_limits, ranked_feedback, tightened
from edged.control.mpc.plan import BAND_WEIGHT, Weights, heating_program, solved
from edged.control.solving import Solver, SparseModel, identity
from edged.control.tank import cheap_charges

_CLEAR_GAIN = 0.05
_BEHIND_SHARE = 2 / 3  # Of the way from the set point to the band's lower limit.
_WON_BACK_IN_S = 3 * HOUR_S
_GENTLE_K = 1.2  # How far from its set point the room is planned, while the response to heating is only roughly known.
# Above it, by how much too warm it has been already. In a lasting frost no cool hours make up for that.
_BEFORE_FROST_K, _BANKED_KH = (2.5, 0.2), (10, 20)
_CEILING = 5.0  # What a cold night lacks comes from the heater. So it is no reason for a day that is too warm.

Heating = Callable[[Situation, Limits, Solver, float], Plan]


def whole_plan(
    heating: Heating, limits: Callable[[Situation], Limits], situation: Situation, solver: Solver, seconds: float
) -> Plan:
    """In a frost that the compressor cannot meet, the pump's own control is expected; but it would not preheat."""
    plan, is_beyond = None, is_beyond_the_compressor(situation)
    if not is_beyond or _promises_soon(situation):
        plan = heating(situation, _narrowed(situation, limits(situation)), solver, seconds)
    if plan is None or is_beyond or _falls_behind(situation, plan):
        plan = plan if plan and _promises_soon(situation) else own_plan(situation, curve_heat_w(situation))
        plan = replace(plan, at_limit=True)
    all_out, safe_c = _is_flat_out(situation, plan), situation.low_c + situation.margin_k + situation.kept_k
    return _with_hot_water(situation, replace(plan, load=coming_load(situation), all_out=all_out, safe_c=safe_c))


def _promises_soon(situation: Situation) -> bool:
    return bool(np.isfinite(situation.caps.promised_w[: SOON_S // situation.model.step_s]).any())


def _narrowed(situation: Situation, limits: Limits) -> Limits:
    """This comes after the margins, which would otherwise pin the room to its set point at a loss."""
    is_gentle, before_frost = situation.model.response.stage == "gentle", coming_load(situation) >= OFFERS_BELOW_LOAD
    before_frost &= not _promises_soon(situation)  # Its offer counted on the whole band.
    below_k = _GENTLE_K if is_gentle else np.inf
    above_k = float(np.interp(-situation.owed_kh, _BANKED_KH, _BEFORE_FROST_K)) if before_frost else below_k
    low_c = np.maximum(limits.low_c, situation.setpoint_c - below_k)
    high_c = np.minimum(limits.high_c, np.maximum(situation.setpoint_c + above_k, limits.unheated_c))
    return replace(limits, low_c=low_c, high_c=np.maximum(high_c, low_c))


def _is_flat_out(situation: Situation, plan: Plan) -> Mask:
    return plan.heat_w >= 0.97 * flat_out_heat_w(situation)


def _falls_behind(situation: Situation, plan: Plan) -> bool:
    """A light house cannot ride through a cold night, however mild the day after."""
    soon = slice(SOON_S // plan.step_s)
    falls = np.diff(plan.room_c[soon], prepend=situation.room_c) < 0
    cool_c = situation.setpoint_c - _BEHIND_SHARE * (situation.setpoint_c - situation.low_c)
    return bool((_is_flat_out(situation, plan)[soon] & falls & (plan.room_c[soon] < cool_c[soon])).sum() >= 3)


def under_caps(situation: Situation) -> Limits:
    power_w = situation.allowed_w(situation.caps.promised_w, situation.spare_pv_w)
    limits = loose_limits(situation, power_w)
    free_w = flat_out_heat_w(situation)
    return replace(limits, heat_w=np.min([limits.heat_w, situation.rebound_heat_w(len(power_w)), free_w], axis=0))


def with_margins(situation: Situation) -> Limits:
    """These are for uncapped steps. Those that a cap needs against bad weather are `_add_preheating`'s."""
    limits, pv_w = under_caps(situation), situation.spare_pv_w
    free = tightened(situation, ranked_feedback(situation)[0], np.full(len(pv_w), np.inf), pv_w)
    low_c = np.minimum(free.low_c + np.maximum(situation.kept_k, CUSHION_K - DEFENDED_K), situation.highest_low_c)
    spent_k = min(max(low_c[0] - situation.room_c, 0), situation.kept_k[0])  # It is won back slowly.
    low_c = np.maximum(
        low_c - spent_k * np.exp(-np.arange(len(low_c)) * situation.model.step_s / _WON_BACK_IN_S), limits.low_c
    )
    return replace(limits, low_c=low_c, high_c=np.maximum(free.high_c, low_c))


def modulated_plan(preheats: bool, situation: Situation, limits: Limits, solver: Solver, seconds: float) -> Plan:
    """One that would gain little if hard runs are dear is made again, at that price for them."""
    settings, own_w = situation.settings, curve_heat_w(situation)
    given = settings.comfort.price_per_degree_hour
    weights = Weights(given, settings.options.smoothing_per_kw2) if given else weights_for(situation)
    weights = weights._replace(ceiling=_CEILING)
    tries = [1.0] if given else sorted({1.0, wariness(situation)})
    for times in tries:
        program = heating_program(situation, limits, situation.outlook.export_per_kwh, weights._replace(wariness=times))
        if not given:
            hold_the_mean(program, situation)
        if preheats:
            _add_preheating(program.model, situation)
        plan = solved(situation, program.model, solver, seconds / len(tries))[0]
        if (gain := np.inf if given else gain_of(situation, plan, own_w, tries[-1])) >= _CLEAR_GAIN:
            break
    shift = (plan.heat_w - own_w) / situation.heat_w(np.full(len(own_w), situation.compressor_w))
    return replace(plan, shift=shift, gain=gain, is_other_heat=is_other_heat(situation, plan, own_w))


def _with_hot_water(situation: Situation, plan: Plan) -> Plan:
    """The baseline counts the charges that are planned whole, and the others by how likely they are."""
    charge_w, pv_w = situation.charge_w, situation.spare_pv_w
    cop = situation.model.efficiency.relative_cop(situation.weather.expected[:, OUTDOOR])
    cost = (situation.cost(plan.power_w + charge_w) - situation.cost(plan.power_w)) / cop
    held = situation.allowed_w(situation.caps.promised_w, pv_w) < np.minimum(charge_w, situation.most_w)
    tank_c, planned = cheap_charges(
        situation.waiting, cost, held | (plan.switch < 0) | plan.at_limit | _is_short(situation, plan)
    )
    power_w = np.where(planned, charge_w, plan.power_w + busy_share(situation) * charge_w * (plan.switch >= 0))
    return replace(plan, tank_c=tank_c, baseline_w=np.maximum(power_w - pv_w, 0))


def _is_short(situation: Situation, plan: Plan) -> Mask:
    """The steps in which the room is cool, though it has all of the compressor. A charge can wait."""
    return _is_flat_out(situation, plan) & (plan.room_c < situation.setpoint_c)


def _add_preheating(model: SparseModel, situation: Situation) -> None:
    """Where the next promised cap starts, a second trajectory branches off that keeps it in the worst weather.

    So the plan arrives warm enough for that weather, without heating through the cap as if it had come.
    """
    cap_w = situation.caps.promised_w.copy()
    size = situation.settings.options.plan_block_steps
    starts = np.flatnonzero(np.isfinite(cap_w[1:]) & np.isinf(cap_w[:-1])) + 1
    if not len(starts):
        return
    cap_w[: starts[0]] = np.inf
    shared, count = starts[0] // size, -(-situation.horizon(cap_w) // size)
    limits = tightened(situation, ranked_feedback(situation)[0], cap_w[: count * size], situation.sure_pv_w)
    model.variables("worst", count - shared, high=limits.heat_w.reshape(count, size).min(axis=1)[shared:] / KW)
    sources = {"grid": range(shared), "pv": range(shared), "worst": range(shared, count)}
    rise = model.heated(situation.dynamics.stretched(size), count, sources, "worst_states")
    model.variables("worst_slack", count - shared, cost=BAND_WEIGHT / 100)
    needed_k = (limits.low_c + CUSHION_K - limits.unheated_c)[size - 1 :: size][shared:]
    model.rows({"worst_states": rise.from_row(shared), "worst_slack": identity(count - shared)}, low=needed_k)
