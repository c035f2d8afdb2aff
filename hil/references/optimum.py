"""The cheapest heating that can be found with all weather, PV and prices known.

A plant's insides are not known, so a model only says what a change of heat does. The room's course
without that change is the plant's own, from the run before. The schedule is then run on the plant, and
improved from there. So its cost is measured, and the true optimum may be a little lower still.

Each day keeps its mean. Otherwise a hot afternoon would pay for a cold week.
"""

import contextlib
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from edged.base import DAY_S, HOUR_S, KW, Array, InputError, energy_kwh
from edged.control.building import ThermalModel
from edged.control.solving import Block, OpenSolver, SolverError, SparseModel, differences, identity
from edged.feeds.tables.columns import Hints
from edged.offline.identification import identify_from
from hil.field.conditions import Conditions
from hil.plants.choice import make_plant
from hil.plants.plant import Home
from hil.references.drive import Site, Steer, drive
from hil.references.following import Follower
from hil.references.levers import Wishes
from hil.references.matching import SAME_K
from hil.references.tank_timing import best_timing
from hil.report.outcome import Outcome
from hil.report.verdict import FAIR_K
from hil.rig.past import HISTORY_DAYS, record_history
from hil.trial import BAND_C, STEP_S, Trial

_BLOCK = 3  # Steps that share one power: the market's quarter-hour.
_DAY = DAY_S // STEP_S // _BLOCK
_INSIDE_BAND_K = 0.05
_PER_K = 1e3  # What a block at 1 K off a limit costs, against a block at 1 kW.
_SMOOTHING = 0.01
_CORRECTS_PER_K = 0.1  # Of the rated power, where the room strays from the schedule.
_HEATER_CORRECTS_PER_K = 0.5
_PLANNED_HEATER_SHARE = 2 / 3  # Of its rating. The rest makes up for hot water and defrosting.
_LEAST_HEATER_W = 20.0
_NEEDLESS_KWH = 1.0  # Of the heater, beyond what the run took that it is set beside.
_TELLING_SHARE = 0.5  # Of the run's mean heating.
_SETTLED = 0.003  # Of the cost.
_MOST_STEPS = 20_000  # Of all passes together.


class _Heater(NamedTuple):
    most_w: float = 0.0
    worth: float = 1.0  # Its heat, against the compressor's for the same power at light load and 7 °C.


def _heater_of(trial: Trial, conditions: Conditions) -> _Heater:
    with contextlib.closing(
        make_plant(trial, conditions.season, (conditions.outdoor_c, conditions.solar_w_m2))
    ) as plant:
        return _Heater(plant.backup_w, 1 / plant.usual_cop) if isinstance(plant, Home) else _Heater()


def _telling_step(heating_w: Array) -> int:
    """The middle of the run; or of its heating, if the days around the first are too warm to show what heat does."""
    middle, half = len(heating_w) // 2, HISTORY_DAYS // 2 * DAY_S // STEP_S
    if heating_w[max(middle - half, 0) : middle + half].mean() >= _TELLING_SHARE * heating_w.mean():
        return middle
    return int(np.searchsorted(heating_w.cumsum(), heating_w.sum() / 2))


def _model_of(trial: Trial, conditions: Conditions, middle: int) -> ThermalModel:
    """Learnt on the days around that step. None is later than the run's last forecast."""
    with tempfile.TemporaryDirectory() as folder:
        until_s = min(middle * STEP_S + HISTORY_DAYS // 2 * DAY_S, trial.steps * STEP_S + 2 * DAY_S)
        record_history(trial, conditions.season + until_s + DAY_S, history := Path(folder, "history.csv"), True)
        return identify_from(history, None, Hints(), lambda _: None).found.model


def _by_block(values: Array) -> Array:
    return np.pad(values, (0, -len(values) % _BLOCK), "edge").reshape(-1, _BLOCK)


def _schedule(model: ThermalModel, heater: _Heater, conditions: Conditions, last: Outcome, to_match_c: Array) -> Array:
    """For each block: the compressor's power, the heater's, and the room at its end.

    Each day is as warm as `to_match_c`, and so is the end.
    """
    steps, efficiency, dynamics = len(last.steps), model.efficiency, model.dynamics.stretched(_BLOCK)
    outdoor_c, price, last_w = (_by_block(last.column(n)).mean(1) for n in ("outdoor_c", "price_per_kwh", "heating_w"))
    spare_w = _by_block(conditions.spare_pv_w[:steps]).mean(1)
    free_w, last_heater_w = (_by_block(last.column(name)).mean(1) for name in ("free_w", "rooms_heater_w"))
    rooms_c, wanted_c = _by_block(last.column("room_end_c")), _by_block(to_match_c)
    blocks, cop, state = len(price), efficiency.relative_cop(outdoor_c), np.zeros(len(dynamics.A))
    last_rise_k = np.empty(blocks)
    for block, heat_w in enumerate((efficiency.heat_w(last_w, outdoor_c) + heater.worth * last_heater_w).tolist()):
        state = dynamics.A @ state + dynamics.B * heat_w
        last_rise_k[block] = dynamics.C @ state
    unheated_c, level = rooms_c[:, -1] - last_rise_k, max(np.abs(price).mean(), 1e-9)
    price, export = price / level, conditions.export_per_kwh / level

    # Power is `light + droop light²` with `light = heat / cop`. The first of it is PV's, at the export price.
    most_kw = efficiency.heat_w(free_w, outdoor_c) / KW
    droop = efficiency.droop_per_w * KW / cop**2
    pv_kw = np.minimum(efficiency.heat_w(spare_w, outdoor_c) / KW, most_kw) * (price > export)
    program, same = SparseModel(), identity(blocks)
    program.variables("pv", blocks, high=pv_kw, cost=export * (1 / cop + droop * pv_kw))
    program.variables("grid", blocks, high=most_kw - pv_kw, cost=price * (1 / cop + 2 * droop * pv_kw))
    program.squares({"grid": same}, np.maximum(price, 0) * droop)
    program.squares(dict.fromkeys(("pv", "grid"), differences(blocks)), _SMOOTHING * KW / last.rated_w)
    sources = ["pv", "grid"]
    if heater.most_w:
        sources.append("heater")
        most_heater_kw = _PLANNED_HEATER_SHARE * heater.most_w / KW
        program.variables("heater", blocks, high=heater.worth * most_heater_kw, cost=price / heater.worth)
        program.squares({"heater": differences(blocks)}, _SMOOTHING * KW / last.rated_w)
    rise = program.heated(dynamics, np.ones(blocks, dtype=np.intp), sources)
    low_c = np.append(np.full(blocks - 1, BAND_C[0] + _INSIDE_BAND_K), wanted_c[-1, -1])
    program.variables("outside", blocks, cost=_PER_K)
    program.rows({"states": rise, "outside": same}, low=low_c - unheated_c)
    program.rows({"states": rise, "outside": -same}, high=np.maximum(BAND_C[1], wanted_c[:, -1]) - unheated_c)

    day = np.minimum(np.arange(blocks) // _DAY, max(blocks // _DAY - 1, 0))
    days, lengths = identity(day[-1] + 1), np.bincount(day)
    program.variables("warmer", len(lengths), cost=_PER_K * lengths / 10)
    program.variables("cooler", len(lengths), cost=_PER_K * lengths / 10)
    mean_rise = Block(len(lengths), day[rise.row], rise.column, rise.value / lengths[day[rise.row]])
    needed_k = np.bincount(day, wanted_c.mean(1) - rooms_c.mean(1) + last_rise_k) / lengths
    program.rows({"states": mean_rise, "warmer": -days, "cooler": days}, needed_k, needed_k)
    found = program.solve(OpenSolver(), HOUR_S)
    if found is None:
        raise SolverError("no schedule was found")
    room_c = unheated_c + found["states"].reshape(blocks, -1) @ dynamics.C
    heater_w = found["heater"] * KW / heater.worth if heater.most_w else np.zeros(blocks)
    return np.array([efficiency.power_w((found["pv"] + found["grid"]) * KW, outdoor_c), heater_w, room_c])


def _following(tank_k: Array, schedule: Array) -> Steer:
    (power_w, heater_w, room_c), follower, strayed_k = schedule.tolist(), Follower(makes_up=True), 0.0

    def steer(site: Site, step: int) -> Wishes:
        nonlocal strayed_k
        block, rated_w = step // _BLOCK, site.plant.rated_w
        if step and step % _BLOCK == 0:
            strayed_k = room_c[block - 1] - site.truth.room_c
        wanted_w = min(power_w[block] + _CORRECTS_PER_K * rated_w * strayed_k * (power_w[block] > 1), rated_w)
        if heater_w[block] > _LEAST_HEATER_W:
            wanted_w += max(heater_w[block] + _HEATER_CORRECTS_PER_K * rated_w * strayed_k, 0)
        return follower.wishes(site, wanted_w, tank_k[step])

    return steer


def _off_k(run: Outcome, ours: Outcome) -> float:
    return float(run.column("room_end_c").mean() - ours.column("room_end_c").mean())


def _best(runs: list[Outcome], ours: Outcome, within_k: float) -> Outcome:
    """The cheapest of those that are as warm as ours; or else the nearest to that."""
    return min(runs, key=lambda one: (max(abs(_off_k(one, ours)), within_k), one.cost))


def _heater_kwh(run: Outcome) -> float:
    return energy_kwh(run.column("rooms_heater_w"), STEP_S)


def _searched(
    schedule: Callable[[Outcome, Array], Array], run: Callable[[Array], Outcome], last: Outcome, ours: Outcome
) -> Outcome:
    """The best of a few passes. Each starts from the one before."""
    tried, aim_k = list[Outcome](), 0.0
    for _ in range(min(max(_MOST_STEPS // ours.trial.steps, 2 + ours.has_tank), 8)):
        try:
            tried.append(last := run(schedule(last, ours.column("room_end_c") + aim_k)))
        except SolverError:
            if not tried:
                raise
            break
        if len(tried) < 2:
            continue
        if abs(_off_k(last, ours)) <= SAME_K / 2 and abs(last.cost - tried[-2].cost) <= _SETTLED * abs(last.cost):
            break
        aim_k -= _off_k(last, ours)  # Hot water, the heater's stages and coarse levers leave an error that stays.
    return _best(tried, ours, SAME_K / 2)


def with_hindsight(trial: Trial, conditions: Conditions, ours: Outcome, on_step: Callable[[], None]) -> Outcome | None:
    """None if no model can be fitted, as in a season with no heating, or no schedule is found.

    A home then still has its hot water to time.
    """
    heater, tank_k, first, found = _heater_of(trial, conditions), np.zeros(trial.steps), ours, list[Outcome]()
    if ours.has_tank:
        tank_k, first = best_timing(trial, conditions, ours, on_step)
        found.append(first)

    def run(schedule: Array) -> Outcome:
        return drive(trial, conditions, _following(tank_k, schedule), on_step)

    with contextlib.suppress(InputError, SolverError):
        model = _model_of(trial, conditions, _telling_step(ours.column("heating_w")))
        found.append(_searched(partial(_schedule, model, heater, conditions), run, first, ours))
        # A model that makes too little of the compressor's heat calls the heater where the house does not need it.
        if _heater_kwh(found[-1]) > _heater_kwh(ours) + _NEEDLESS_KWH:
            found.append(_searched(partial(_schedule, model, _Heater(), conditions), run, first, ours))
    return _best(found, ours, FAIR_K) if found else None
