"""When the optimum makes hot water: early where dearer hours follow, and late where cheaper ones do."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from edged.base import HOUR_S, Array
from hil.field.conditions import Conditions
from hil.references.drive import Site, Steer, drive
from hil.references.levers import Wishes
from hil.references.price_rule import worth_per_kwh
from hil.report.outcome import Outcome
from hil.trial import STEP_S, Trial

_HOUR = HOUR_S // STEP_S
_KEEPS_H, _WAITS_H = 6, 3
_WORTH_IT = 0.1  # Of the mean price.
_COP_PER_K, _CHARGE_SHARE = 0.02, 0.7
_RAISES_K, _LOWERS_K = 5.0, 2.5


def _chances(conditions: Conditions, ours: Outcome) -> tuple[Array, Array]:
    """For each step: whether to charge early, and whether to wait. Neither at the end, so the tank ends as usual."""
    steps = len(ours.steps)
    price = worth_per_kwh(conditions, conditions.spare_pv_w, _CHARGE_SHARE * ours.rated_w)[:steps]
    price = price * np.exp(-_COP_PER_K * ours.column("outdoor_c"))
    of_a_charge = sliding_window_view(np.pad(price, (0, (_KEEPS_H + 1) * _HOUR), "edge"), _HOUR).mean(1)
    ahead = sliding_window_view(of_a_charge, _KEEPS_H * _HOUR)[:steps]
    now, margin = ahead[:, 0], _WORTH_IT * np.abs(price).mean()
    early = (now <= ahead.min(1) + margin / 2) & (now < ahead.mean(1) - margin)
    late = now > ahead[:, : _WAITS_H * _HOUR].min(1) + margin
    before_the_end = np.arange(steps) < steps - _KEEPS_H * _HOUR
    return 1.0 * early * before_the_end, 1.0 * late * before_the_end


def _only_the_tank(raised_k: Array) -> Steer:
    def steer(site: Site, step: int) -> Wishes:
        return {"tank_offset_k": raised_k[step]}

    return steer


def best_timing(
    trial: Trial, conditions: Conditions, ours: Outcome, on_step: Callable[[], None]
) -> tuple[Array, Outcome]:
    """The change of the tank's set point in each step, and the run of a pump that is otherwise left alone.

    It charges early if that is cheaper, and leaves the tank cold no longer than in `ours` or with no change.
    A set point that is lowered can be had only by holding the whole pump back, so it is not in that run.
    """
    early, late = _chances(conditions, ours)
    timings = [0 * early, _RAISES_K * early]
    runs = [drive(trial, conditions, _only_the_tank(timing), on_step) for timing in timings]
    allowed_h = max(ours.tank_cold_h(), runs[0].tank_cold_h())
    served = [pair for pair in zip(timings, runs, strict=True) if pair[1].tank_cold_h() <= allowed_h]
    timing, run = min(served, key=lambda pair: pair[1].cost)
    return timing - _LOWERS_K * late, run
