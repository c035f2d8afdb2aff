import pytest
from support import Loop

from edged.control.pump import OffsetPump
from edged.control.tank import Tank


@pytest.mark.parametrize(("room_c", "most_w"), [(20.3, 2800), (22.5, 1900)])
def test_a_compressor_may_ease_while_the_heater_stays_on_for_a_cool_room_but_not_for_a_warm_one(room_c, most_w):
    loop = Loop(pump=OffsetPump(3000, backup_w=6000))
    for compressor_w in (2800, 2400, 1900):
        loop.step(room_c=room_c, heat_pump_w=compressor_w + 3000, heating_w=compressor_w + 3000, backup_w=3000)
    assert loop.state.watch.reach.most_w == most_w


def test_a_compressor_that_shows_more_power_in_air_as_cold_is_counted_on_for_it_again():
    loop = Loop(pump=OffsetPump(3000, backup_w=6000))
    loop.step(heat_pump_w=1905, heating_w=1905, backup_w=5)  # A blip of the heater tells nothing.
    assert loop.situation().compressor_w == 3000
    loop.step(heat_pump_w=4900, heating_w=4900, backup_w=3000)
    loop.step(error_k=1, heat_pump_w=2900, heating_w=2900, backup_w=0)
    assert loop.situation().compressor_w == 1900
    loop.step(heat_pump_w=2900, heating_w=2900, backup_w=0)
    assert loop.situation().compressor_w == 2900


def test_in_milder_air_it_may_draw_more_until_the_heater_shows_otherwise():
    loop = Loop(pump=OffsetPump(4000, backup_w=6000), outdoor_c=-10)
    loop.step(heat_pump_w=3000, heating_w=3000, backup_w=500)
    loop.outdoor_c = 5
    for _ in range(30):
        loop.step(heat_pump_w=2000, heating_w=2000, backup_w=0)
    hoped_w = loop.situation().reach_w[0]
    assert loop.situation().compressor_w == 2500 and 3200 <= hoped_w <= 3300
    loop.step(heat_pump_w=hoped_w, heating_w=hoped_w, backup_w=hoped_w - 2500)
    assert loop.situation().reach_w[0] == 2500


def test_a_water_heater_that_runs_beside_the_rooms_is_not_taken_for_more_compressor():
    loop = Loop(pump=OffsetPump(4000, backup_w=6000), tank=Tank(is_seen=True, charge_w=500))
    for drawn_w in (3000, 3500, 3000):
        loop.step(heat_pump_w=drawn_w + 200, heating_w=drawn_w + 200, backup_w=200)
    assert loop.situation().compressor_w == 3000
    for _ in range(30):
        loop.step(heat_pump_w=2000, heating_w=2000, backup_w=0)
    loop.step(heat_pump_w=3700, heating_w=3700, backup_w=200)
    assert loop.situation().compressor_w == 3000
