"""A room at 21 °C in air of 0 °C, with something amiss at 07:00 each day."""

from dataclasses import replace

import numpy as np
import pytest
from support import T0, Loop

from edged.control.building import GAIN, SOLAR, Dynamics, History, Response, model_from_json, model_to_json
from edged.control.learning.dips import dip_share_in, dips_by_hour
from edged.feeds.history import history_in
from edged.feeds.tables.columns import Hints

MODEL = Loop().model


def recorded(days, window_w=0.0, false_sun_w_m2=0.0):
    times = T0 + 300.0 * np.arange(round(days * 288))
    inputs, power_w = np.zeros((len(times), 3)), np.full(len(times), MODEL.holding_heat_w(21.0, np.zeros(3)))
    is_amiss = (times % 86400 >= 7 * 3600) & (times % 86400 < 7.25 * 3600)
    inputs[is_amiss, GAIN] = -window_w
    room_c = MODEL.dynamics.room_c(Loop(outdoor_c=0).house, power_w, inputs)
    return History(T0, 300, room_c, power_w, inputs[:, 0], inputs[:, SOLAR] + is_amiss * false_sun_w_m2)


def test_the_margin_is_largest_at_the_hours_when_a_window_was_opened():
    share = dips_by_hour(recorded(14, 4000), MODEL, True, "UTC")
    assert share[5:9].min() > 0.9 * share.max() > 0.005 and share[[1, 14, 22]] == pytest.approx(share.max() / 2)


def test_sun_that_failed_to_come_is_no_dip():
    assert not dips_by_hour(recorded(14, false_sun_w_m2=4000), MODEL, True, "UTC").any()


def test_a_room_that_answers_a_stop_of_its_air_heating_more_than_the_model_shows_no_dip():
    d, times = Dynamics(*map(np.array, ([[0.97]], [4e-4], [[0.03, 0, 4e-4]], [1.0]))), recorded(14).times
    model, inputs = replace(MODEL, dynamics=d, response=Response(0.5, 2)), np.zeros((len(times), 3))
    power_w = 21 * 0.03 / 4e-4 * (times % 86400 // 1800 != 14)
    room_c = 21 + 1.8 * (np.append(21, d.room_c(np.array([21.0]), power_w, inputs)[:-1]) - 21)
    assert not dips_by_hour(History(T0, 300, room_c, power_w, *inputs.T[:2]), model, True, "UTC").any()


def test_a_model_that_is_fitted_to_a_few_days_keeps_what_the_longer_record_before_it_showed():
    assert dip_share_in(recorded(4), MODEL, known=0.015) == 0.015 < dip_share_in(recorded(4), MODEL)
    assert dip_share_in(recorded(4, 15000), MODEL, known=0.015) > 0.05


def test_a_model_file_carries_what_its_record_showed_and_a_usual_dip_for_what_it_was_too_short_to_show():
    calm, aired = (dip_share_in(recorded(10, window_w), MODEL) for window_w in (0, 15000))
    assert calm == pytest.approx(0.05 * 4 / 14) and aired > 0.05
    assert dip_share_in(replace(recorded(10), room_grain_s=3600), MODEL) == MODEL.dip_share == 0.05
    for share in (calm, aired):
        model = model_from_json(model_to_json(replace(MODEL, dip_share=share)))
        assert dips_by_hour(recorded(0.2), model, True, "UTC") == pytest.approx(share, rel=0.02)
        assert not dips_by_hour(recorded(14), model, True, "UTC").any()


@pytest.mark.parametrize(("every_s", "shows_dips"), [(300, True), (3600, False)])
def test_only_an_export_that_is_fine_enough_could_have_shown_one(tmp_path, every_s, shows_dips):
    record = recorded(7)
    rows = np.column_stack([record.times, record.room_c, record.heating_w, record.outdoor_c])[:: every_s // 300]
    np.savetxt(file := tmp_path / "h.csv", rows, "%.1f", ",", header="time,room_c,heat_pump_w,outdoor_c", comments="")
    share = dip_share_in(history_in(file, "history", Hints(), print)[0], MODEL)
    assert share == pytest.approx(0.025 if shows_dips else 0.05, abs=0.001)
