"""The plan of a switched pump: the blocks and boosts that pay, chosen by a mixed-integer program.

The pump stays on its own control between them, and afterwards makes up for most of what each did. So each is
worked out whole, with its rebound, and the program picks a set that neither overlaps nor leaves the band.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from edged.base import HOUR_S, Array, stretches_of
from edged.control.guaranteed.direct import rise_k
from edged.control.guaranteed.own_control import coming_load, own_heat_w, own_plan
from edged.control.mpc import Limits, Plan, Situation
from edged.control.pump import BOOSTS_BELOW_LOAD
from edged.control.solving import Solver, SolverError, SparseModel, dense

_AHEAD_S, _STARTS_EVERY_S, _LENGTHS_S = 12 * HOUR_S, 900, (1200, 1800, 3600, 5400, 7200)
_BOOST_SHARE = 0.4  # Of the compressor, on top.
_MADE_UP, _REBOUND_S = 0.7, 2 * HOUR_S
_HURDLE = 0.15  # Of the worth of the heat that is moved. It covers a start, and what the model does not know.
_WORTH_PER_KH, _TOO_WARM_K = 0.01, 1.5


@dataclass(frozen=True, eq=False)
class _Move:
    steps: slice
    switch: int  # -1 blocks, and 1 boosts.
    heat_w: Array  # The change, with its rebound.
    ends: int  # The first step in which another may start.


def longest_block_steps(situation: Situation) -> int:
    return situation.settings.pump.safe_block_steps(coming_load(situation), situation.boldness)


def _moved(situation: Situation, own_w: Array, steps: slice, switch: int) -> _Move:
    pump, heat_w = situation.settings.pump, np.zeros(len(own_w))
    full_w = situation.heat_w(np.full(len(own_w), situation.compressor_w))
    pushed_w = situation.heat_w(
        np.minimum(situation.power_w(own_w) + _BOOST_SHARE * situation.compressor_w, situation.compressor_w)
    )
    heat_w[steps] = (pushed_w - own_w if switch > 0 else -own_w)[steps]
    after = slice(steps.stop, steps.stop + _REBOUND_S // pump.step_s)
    fades = np.linspace(2, 0, len(heat_w[after]) + 1)[:-1] / (len(heat_w[after]) + 1)
    heat_w[after] = np.clip(-_MADE_UP * heat_w.sum() * fades, -own_w[after], np.maximum(full_w - own_w, 0)[after])
    return _Move(steps, switch, heat_w, after.stop)


def _moves(situation: Situation, own_w: Array, steps: int) -> Iterator[_Move]:
    """Those that keep the pump's run and rest times, the tank, and clear of every promise."""
    pump, step_s, run = situation.settings.pump, situation.model.step_s, situation.run
    rebound, promised = _REBOUND_S // step_s, np.isfinite(np.minimum(situation.caps.offered_w, situation.limit_w))
    most = {-1: longest_block_steps(situation) * (pump.lowest_cap_w is not None)}
    most[1] = steps * (coming_load(situation) < BOOSTS_BELOW_LOAD * situation.boldness)
    first = max(rebound, pump.min_run_steps) - (0 if run.stopped else run.held_steps)
    for switch, least in ((-1, pump.min_rest_steps), (1, pump.min_run_steps)):
        lengths = {min(max(seconds // step_s, least), most[switch]) for seconds in _LENGTHS_S}
        for length in sorted(length for length in lengths if length >= least):
            for start in range(max(first, 0), steps - length - rebound, max(_STARTS_EVERY_S // step_s, 1)):
                if not promised[max(start - rebound, 0) : start + length + rebound].any():
                    yield _moved(situation, own_w, slice(start, start + length), switch)


def _is_safe_for_the_tank(situation: Situation, move: _Move) -> bool:
    held = np.zeros(move.ends, dtype=bool)
    held[move.steps] = move.switch < 0
    return situation.waiting.allows(held)


def _worth_of_heat(situation: Situation, own_w: Array) -> float:
    """What a watt for a step costs on average. It is worth more to a room that has been too cool."""
    more = (situation.cost(situation.power_w(own_w + 100)) - situation.cost(situation.power_w(own_w))) / 100
    too_warm_k = max(situation.room_c - situation.setpoint_c[0] - _TOO_WARM_K, 0)
    return float(more.mean() * max(1 + _WORTH_PER_KH * situation.owed_kh - too_warm_k, 0))


def switched_plan(situation: Situation, limits: Limits, solver: Solver, seconds: float) -> Plan:
    own_w, step_s = own_heat_w(situation), situation.model.step_s
    for first, end in stretches_of(situation.allowed_w(situation.caps.promised_w, situation.spare_pv_w) == 0).tolist():
        own_w = own_w + _moved(situation, own_w, slice(first, end), -1).heat_w
    own, steps = own_plan(situation, own_w), min(_AHEAD_S // step_s, len(own_w))
    worth, own_w = _worth_of_heat(situation, own.heat_w), own.heat_w[:steps]
    own_cost, moves, gains = situation.cost(situation.power_w(own_w)).sum(), [], []
    for move in _moves(situation, own_w, steps):
        saved = own_cost - situation.cost(situation.power_w(own_w + move.heat_w)).sum() + worth * move.heat_w.sum()
        gain = saved - _HURDLE * abs(worth * move.heat_w[move.steps].sum())
        if gain > 0 and _is_safe_for_the_tank(situation, move):
            moves.append(move)
            gains.append(gain)
    if not moves:
        return own

    response, at, room_c = situation.dynamics.responses(steps)[0], np.arange(steps)[:, None], own.room_c[:steps]
    model = SparseModel()
    model.variables("taken", len(moves), high=1.0, cost=-np.array(gains) / max(gains), whole=True)
    during = (at >= [move.steps.start for move in moves]) & (at < [move.ends for move in moves])
    model.rows({"taken": dense(during.astype(np.float64))}, high=1.0)
    effects_k = dense(np.column_stack([rise_k(response, move.heat_w) for move in moves]).round(4))
    down_k, up_k = limits.low_c[:steps] - room_c, limits.high_c[:steps] - room_c
    model.rows({"taken": effects_k}, np.minimum(down_k, 0), np.maximum(up_k, 0))
    if (found := model.solve(solver, seconds)) is None:
        raise SolverError("no switching was found, though leaving the pump alone is always possible")
    heat_w, switch = own.heat_w.copy(), own.switch.copy()
    for move in (move for move, taken in zip(moves, found["taken"], strict=True) if taken > 0.5):
        heat_w[:steps] += move.heat_w
        switch[move.steps] = move.switch
    return replace(own_plan(situation, heat_w), switch=switch)
