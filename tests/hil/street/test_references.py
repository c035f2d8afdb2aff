"""A reference has the home's levers and no more, and gains nothing by a cooler house or by seeing ahead."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from edged.control.pump import Command
from hil.experiments.street.drawn import LEVERS, street
from hil.field.conditions import make_conditions
from hil.field.premises import Premises
from hil.plants.home.drawn import drawn_build
from hil.references.drive import drive
from hil.references.price_rule import SETTINGS, PriceRule, Setting
from hil.references.rehearsal import Rehearsal
from hil.references.simple import dial_at, left_alone, plain_stop, thermostat
from hil.references.yardstick import Yardstick
from hil.trial import Trial

JANUARY = 1_768_176_000
BOLD = Setting(6, 16, 2.0)


def home(lever, days=3, **changes):
    trial = street(Trial(hours=24 * days), 5, 4, (), ())[list(LEVERS).index(lever)].trial
    trial = replace(trial, **{"start": JANUARY, "tariff": "three-rate", "weather": "DE_Essen"} | changes)
    return trial, make_conditions(trial)


def run(trial, conditions, steer):
    return drive(trial, conditions, steer, lambda: None)


@pytest.mark.parametrize("steer", [lambda: PriceRule(dial_at(), BOLD), lambda: thermostat(dial_at()), plain_stop])
@pytest.mark.parametrize(
    ("lever", "fields", "step_k", "writes_a_day"),
    [
        ("cap", {"cap_w", "offset_k", "tank_offset_k"}, 0.1, 288),
        ("offset", {"offset_k"}, 1, 48),
        ("setpoint", {"offset_k"}, 1.25, 200),
        ("sgready", {"state"}, 1, 300),
        ("power", {"power_w"}, 1, 288),
    ],
)
def test_only_the_homes_levers_move_and_only_as_they_can(monkeypatch, steer, lever, fields, step_k, writes_a_day):
    commands, obey = [], Premises.obey
    monkeypatch.setattr(Premises, "obey", lambda site, command: commands.append(command) or obey(site, command))
    run(*home(lever, days=1), steer())
    used = {name for command in commands for name, value in vars(command).items() if value not in (None, ())}
    offsets_k = np.array([command.offset_k or 0 for command in commands])
    assert used and used <= fields and sum(old != new for old, new in pairwise([Command(), *commands])) <= writes_a_day
    assert offsets_k / step_k == pytest.approx(np.round(offsets_k / step_k))
    assert np.abs(offsets_k).max() <= (5 if lever == "offset" else 8)


def test_a_cooler_house_saves_nothing_nor_one_that_is_cool_in_the_dear_week_and_warm_in_the_cheap_one():
    trial, conditions = home("offset", days=15)
    conditions.price_per_kwh[8 * 288 :] /= 3
    yardstick = Yardstick(trial, conditions, 288, lambda: None)
    for dial in (dial_at(20), lambda _, step: 20 if step < 7.5 * 288 else 22):
        cooler = run(trial, conditions, left_alone(dial))
        cost = cooler.costs()[288:].sum()
        assert cost < 0.98 * yardstick.alone.costs()[288:].sum()
        assert 0.99 < cost / yardstick.cost_as_warm_as(cooler) < 1.03


def test_the_rule_knows_no_price_that_is_not_published_and_no_true_pv():
    trial, conditions = home("cap", days=1, pv_peak_w=8000)
    other = replace(conditions, price_per_kwh=conditions.price_per_kwh.copy(), pv_w=0 * conditions.pv_w)
    other.price_per_kwh[288:] *= 5
    farthest = max(SETTINGS, key=lambda one: one[:2])
    drawn_w = [run(trial, one, PriceRule(dial_at(), farthest)).column("heat_pump_w") for one in (conditions, other)]
    assert (drawn_w[0][:144] == drawn_w[1][:144]).all() and (drawn_w[0] != drawn_w[1]).any()


def test_own_pv_costs_what_its_export_would_have_earned():
    alone = run(*home("cap", tariff="pv", pv_peak_w=9000, fee_per_kwh=0, tax_percent=0), left_alone(dial_at()))
    own_kwh, bought_kwh = (alone.column(name).sum() / 12_000 for name in ("res_w", "grid_w"))
    assert own_kwh > 1 and alone.cost == pytest.approx(0.08 * own_kwh + 0.32 * bought_kwh)


def test_the_plain_stop_gives_way_before_the_room_leaves_its_band():
    trial, conditions = home("cap", days=2, window_h=(2, 23), colder_k=8)
    stopped = run(trial, conditions, plain_stop())
    in_window_w = stopped.column("heat_pump_w")[24:276]
    assert not in_window_w[:6].any() and in_window_w[-100:].mean() > 1000 and stopped.too_cold_kh() < 1


def test_rehearsing_on_a_copy_beats_the_rule_that_it_starts_from():
    trial, conditions = home("cap", days=4)
    yardstick, setting = Yardstick(trial, conditions, 0, lambda: None), Setting(3, 1, 0.75)
    ruled, rehearsed = (
        run(trial, conditions, by) for by in (PriceRule(dial_at(), setting), Rehearsal(setting, yardstick, 0))
    )
    assert rehearsed.cost / yardstick.cost_as_warm_as(rehearsed) < ruled.cost / yardstick.cost_as_warm_as(ruled) - 0.03
    assert rehearsed.too_cold_kh() < 0.5


def test_drawn_homes_differ_and_each_left_alone_is_warm_and_has_hot_water():
    cases = street(Trial(hours=72), 20, 5, (), ())
    builds = [drawn_build(case.trial.seed) for case in cases]
    assert {build.backup_w for build in builds} == {0, 3000, 6000, 9000}
    assert {build.screed_j_per_k > 0 for build in builds} == {True, False}
    for case in cases:
        kpis = run(case.trial, make_conditions(case.trial), left_alone(dial_at())).kpis()
        assert 19.8 < kpis["mean_room_c"] < 23.5 and kpis["below_band_kh"] < 1 and kpis["tank_cold_h"] < 3, case.name


def test_the_built_in_day_ahead_prices_are_like_the_markets(data):
    year = {"start": 1_759_276_800, "hours": 24 * 200, "seed": 2}
    made, real = (
        make_conditions(Trial(**year, **source)).price_per_kwh[: 288 * 200].reshape(200, -1)
        for source in ({"tariff": "day-ahead"}, {"prices": next(data.rglob("de-lu-2025-26.csv"))})
    )
    for figure in (np.mean, lambda days: days.mean(axis=1).std(), lambda days: days.std(axis=1).mean()):
        assert figure(made) == pytest.approx(figure(real), rel=0.25)
