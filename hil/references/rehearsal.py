"""The optimum of a built-in home, by trying each next move on a copy of the home itself.

A schedule in watts knows nothing of what a lever does, such as calling the heater. A copy does. After each move a
price rule steers the rest of the look ahead, so the result is seldom worse than that rule: a rollout policy.
"""

import copy

from edged.base import DAY_S, HOUR_S, energy_kwh
from hil.plants.home.built_in import BuiltInHome
from hil.references.drive import Site
from hil.references.levers import Wishes
from hil.references.price_rule import PriceRule, Setting
from hil.references.simple import dial_at
from hil.references.yardstick import Yardstick
from hil.trial import BAND_C, LOWEST_TANK_C, STEP_S

_MOVE_STEPS, _LOOKS_STEPS = 2 * HOUR_S // STEP_S, 12 * HOUR_S // STEP_S
_MOVES, _FULL_PUSH_K = (None, -1, -0.4, 0, 0.4, 1), 2.0  # None is what the rule does.
_COLD_W = 10_000  # A room 1 K under the band, or a cold tank, counts as so much power.
_STORED_SHARE = 0.8  # Of the COP at light load and 7 °C. Heat that is left at the end is worth what it costs at that.
_PULLS_AT_K_STEPS = DAY_S / STEP_S / 2  # Once it has been warmer than the pump alone by so much, warmth is worth half.
_KWH_PER_W, _J_PER_KWH = energy_kwh([1], STEP_S), 3.6e6
RUNS = len(_MOVES) * _LOOKS_STEPS // _MOVE_STEPS  # It takes as long as so many plain ones.


class Rehearsal:
    def __init__(self, setting: Setting, yardstick: Yardstick, first: int) -> None:
        """Before the step `first`, the rule steers."""
        self._rule, self._yardstick, self._first = PriceRule(dial_at(), setting), yardstick, first
        self._alone_c, self._warmer_k_steps = yardstick.alone.column("room_end_c").tolist(), 0.0
        self._move: float | None = None

    def _cost_of(self, move: float | None, site: Site, now: int) -> float:
        conditions, shared = site.conditions, (site.conditions, site.trial, site.levers, self._rule.pushes)
        twin, rule = copy.deepcopy((site, self._rule), {id(one): one for one in shared})
        assert isinstance(twin.plant, BuiltInHome)
        cost, (per_kwh, per_k_step) = 0.0, self._yardstick.values_at(now)
        per_k_step *= 1 - min(max(self._warmer_k_steps / _PULLS_AT_K_STEPS, -1), 1) / 2
        for step in range(now, now + _LOOKS_STEPS):
            spare_w, is_moving = twin.spare_pv_w, step < now + _MOVE_STEPS
            twin.steer(_wishes(rule, twin, step, move if is_moving else None), step)
            own_w, read = min(twin.draw.power_w, spare_w), twin.truth
            paid = (twin.draw.power_w - own_w) * conditions.price_per_kwh[step] + own_w * conditions.export_per_kwh
            cold = max(BAND_C[0] - read.room_c, 0) + ((read.tank_c or LOWEST_TANK_C) < LOWEST_TANK_C)
            cost += (paid + cold * _COLD_W * per_kwh) * _KWH_PER_W - per_k_step * read.room_c
        return cost - per_kwh * twin.plant.stored_j / _J_PER_KWH / (_STORED_SHARE * twin.plant.usual_cop)

    def __call__(self, site: Site, step: int) -> Wishes:
        if step > self._first:
            self._warmer_k_steps += site.truth.room_c - self._alone_c[step - 1]
        if step >= self._first and step % _MOVE_STEPS == 0:
            self._move = min(_MOVES, key=lambda move: self._cost_of(move, site, step))
        return _wishes(self._rule, site, step, self._move)


def _wishes(rule: PriceRule, site: Site, step: int, move: float | None) -> Wishes:
    return rule(site, step) if move is None else rule.pushed(site, move, _FULL_PUSH_K)
