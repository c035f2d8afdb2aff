from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from edged.base import InputError
from edged.control.pump import Command
from hil.field.conditions import make_conditions
from hil.field.devices import Field
from hil.field.home_pump.controller import HomePump
from hil.plants.choice import check_plant
from hil.plants.home import built_in
from hil.plants.home.built_in import BuiltInHome
from hil.plants.home.houses import HOUSES
from hil.references.drive import drive
from hil.trial import Trial

FRIDAY = datetime.fromisoformat("2019-01-11T00:00Z").timestamp()
DAY = 288


def lived(outdoor_c, days, command=lambda step: Command(), house="light", control="curve", seed=1):
    """Each step's draw, and the readings after it, in steady weather."""
    home = BuiltInHome(HOUSES[house], lambda _: (outdoor_c, 70.0), FRIDAY, seed)
    pump, draws, readings = HomePump(home, control, control == "thermostat", FRIDAY), [], []
    for step in range(round(days * DAY)):
        now = command(step), home.read(), FRIDAY + 300 * step
        draws.append(pump.draw(*now))
        pump.advance(*now, draws[-1], 300)
        pump.catch_up()
        readings.append(home.read())
    return draws, readings


def column(rows, name):
    return np.array([getattr(row, name) for row in rows])


@pytest.mark.parametrize("control", ["curve", "thermostat"])
@pytest.mark.parametrize("house", HOUSES)
@pytest.mark.parametrize("outdoor_c", [10, 0])
def test_left_alone_a_home_is_warm_and_has_hot_water(house, control, outdoor_c):
    draws, readings = lived(outdoor_c, 5, house=house, control=control)
    assert column(readings, "room_c").mean() == pytest.approx(21, abs=0.3)
    assert (column(readings, "tank_c") < 40).mean() < 0.01
    assert column(draws, "backup_w").sum() < 0.05 * column(draws, "power_w").sum()


def test_the_same_full_power_gives_less_heat_in_the_cold():
    def first_minute_k(outdoor_c, power_w):
        home = BuiltInHome(HOUSES["light"], lambda time: (outdoor_c if 0 < time - FRIDAY < 60 else 0, 0), FRIDAY, 1)
        home.step(power_w, 60)
        return home.flow_c

    rise_k = [first_minute_k(outdoor_c, 2400) - first_minute_k(outdoor_c, 0) for outdoor_c in (7, -7, -15)]
    assert rise_k[0] > 1.2 * rise_k[1] > 1.3 * rise_k[2]


def test_a_charge_of_the_tank_costs_more_in_the_cold():
    cold_w, mild_w = (column(lived(outdoor_c, 4)[0], "hot_water_w").sum() for outdoor_c in (-10, 15))
    assert cold_w > 1.3 * mild_w


def test_it_defrosts_most_just_above_freezing_and_never_in_mild_air():
    def per_kwh(outdoor_c):
        draws, _ = lived(outdoor_c, 2)
        return (column(draws, "duty") == "defrost").sum() / column(draws, "compressor_w").sum()

    assert per_kwh(1) > per_kwh(-12) > per_kwh(8) == 0


@pytest.mark.parametrize("control", ["curve", "thermostat"])
def test_in_a_hard_frost_the_room_needs_the_heater_and_a_cap_at_the_rating_keeps_it_out(control):
    free, warm = lived(-15, 3, control=control)
    capped, cold = lived(-15, 3, lambda _: Command(cap_w=2400), control=control)
    assert column(free, "backup_w").mean() > 500 and column(warm, "room_c")[-DAY:].mean() > 20
    assert not column(capped, "backup_w").any() and cold[-1].room_c < 18


def test_once_a_week_the_heater_takes_the_tank_to_sixty_degrees():
    draws, readings = lived(22, 14)
    hot_days = np.flatnonzero(column(readings, "tank_c") >= 60) // DAY
    assert set(hot_days) == set(np.flatnonzero(column(draws, "backup_w")) // DAY) == {6, 13}


@pytest.mark.parametrize("zero", [Command(cap_w=0), Command(power_w=0)])
def test_a_pump_held_at_zero_never_says_that_it_wants_hot_water(zero):
    draws, readings = lived(22, 1.5, lambda step: zero if step < DAY else Command())
    assert set(column(draws[:DAY], "duty")) == {"heating"} and readings[DAY - 1].tank_c < 40
    assert draws[DAY].duty == "hot_water" and readings[-1].tank_c > 44


def test_a_block_lapses_after_two_hours():
    power_w = column(lived(-5, 0.25, lambda _: Command(state="block"))[0], "power_w")
    assert np.flatnonzero(power_w)[0] == 24


@pytest.mark.parametrize("push", [Command(offset_k=2.5), Command(state="boost"), Command(surplus_w=2400)])
def test_each_way_to_push_warms_the_room(push):
    assert lived(5, 2, lambda _: push)[1][-1].room_c > lived(5, 2)[1][-1].room_c + 0.5


def test_the_tanks_lever_starts_a_charge_that_was_not_due():
    assert lived(22, 1 / DAY)[0][0].power_w == 0
    draws, readings = lived(22, 0.2, lambda _: Command(tank_offset_k=5))
    assert draws[0].duty == "hot_water" and column(readings, "tank_c").max() >= 55


def test_the_family_does_the_same_whoever_steers_and_another_seed_is_another_family(monkeypatch):
    def days_of(command, seed):
        seen = []
        monkeypatch.setattr(built_in, "doing", lambda *when: seen.append(doing(*when)) or seen[-1])
        lived(0, 1, lambda _: command, seed=seed)
        return seen

    doing = built_in.doing
    alone = days_of(Command(), 1)
    assert alone == days_of(Command(cap_w=800), 1) != days_of(Command(), 2)
    assert any(now.window_open for now in alone) and 3 < 24 * np.mean([now.tapped_w for now in alone]) / 1000 < 14


@pytest.mark.parametrize(("given", "step_k"), [(None, 0.1), (0.5, 0.5)])
def test_the_room_sensor_reads_in_steps_and_the_sun_is_the_forecasts(given, step_k):
    trial = Trial("home:light", seed=3, hours=12, room_step_k=given)
    conditions = make_conditions(trial)
    field, read = Field(trial, conditions, conditions.start), []
    for _ in range(trial.steps):
        field.advance(300)
        read.append(field.sensed.room_c / step_k)
    assert read == pytest.approx(np.round(read)) and np.abs(np.diff(np.unique(np.round(read)))).min() == 1
    assert field.sensed.solar_w_m2 == conditions.forecast["solar_w_m2"][trial.steps] != field.truth.solar_w_m2


def test_colder_weather_reaches_the_home_and_its_forecast():
    trial = Trial("home:heavy", hours=6)
    usual, colder = make_conditions(trial), make_conditions(cold := replace(trial, colder_k=8))
    assert colder.forecast["outdoor_c"] == pytest.approx(usual.forecast["outdoor_c"] - 8)
    felt_c = drive(cold, colder, lambda *_: {}, lambda: None).column("outdoor_c")
    assert felt_c == pytest.approx(usual.outdoor_c[1:73] - 8)


@pytest.mark.parametrize(
    ("trial", "cause"),
    [
        (Trial("home:castle"), "home:light or home:heavy or home:drawn"),
        (Trial(own_control="thermostat"), "are for a home"),
        (Trial("energym:tank"), "this needs Energym|x86-64"),
        (Trial("ochre"), "make ochre"),
    ],
)
def test_a_home_that_cannot_run_is_named_before_the_run(trial, cause):
    with pytest.raises(InputError, match=cause):
        check_plant(trial)
