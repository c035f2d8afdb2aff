"""What edged wrote stays edged's, and nothing that it leaves behind freezes the house."""

import signal

import pytest

HALL = "climate.hall"


@pytest.fixture
async def thermostat(home_site):
    home_site.house(hours=30)
    home_site.steer_by("setpoint_c")
    return home_site


async def lowered_and_put_back(site):
    """Gives the lowest set point that edged wrote."""
    await site.start()
    await site.limit(300, 1800)
    await site.run(1800, 300)
    await site.stop(signal.SIGTERM)
    site.config["model"], site.room_c = {"probe": False}, 21  # From here on it has no reason to steer.
    for file in (site.folder / "state").glob("*.sqlite3*"):
        file.unlink()
    await site.start()
    await site.run(2400, 300)
    assert site.lever("setpoint_c", None) == 21
    return min(call[2] for call in site.home.calls)


@pytest.mark.parametrize(("lever", "entity", "old"), [("state", "switch.block", "on"), ("cap_w", "number.cap", 500)])
async def test_a_block_or_a_cap_that_home_assistant_restores_is_lifted(home_site, lever, entity, old):
    site = home_site
    site.steer_by(lever)
    site.config["model"] = {"probe": False}
    await site.start()
    await site.limit(500, 600)
    assert site.power_w <= 500
    await site.run(1800, 300)
    await site.home.restart()
    await site.run(60, 60)
    await site.home.restore({entity: old})
    await site.run(120, 60)
    assert site.power_w == 1500


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
async def test_a_stop_under_a_limit_leaves_no_block(site, how):
    site.sg_ready()
    await site.start()
    await site.limit(500, 3600)
    assert site.power_w == 0
    await site.stop(how)
    assert how == signal.SIGKILL or site.power_w == 1500
    assert "may pass the 500 W" in await site.release() and site.power_w == 1500


async def test_nor_a_cap_of_nothing(started):
    await started.limit(0, 3600)
    await started.stop(signal.SIGTERM)
    assert started.power_w == 1500


async def test_nor_a_lowered_thermostat(thermostat):
    await thermostat.start()
    await thermostat.limit(300, 3600)
    await thermostat.run(900, 300)
    assert thermostat.lever("setpoint_c", None) < 20.5
    await thermostat.stop(signal.SIGTERM)
    assert thermostat.lever("setpoint_c", None) == 21


async def test_a_restored_set_point_is_edgeds_and_a_turn_is_the_owners(thermostat):
    site, home = thermostat, thermostat.home
    lowest_c = await lowered_and_put_back(site)
    await home.restart()
    await site.run(60, 60)
    await home.restore({HALL: lowest_c})
    await site.run(300, 60)
    assert site.lever("setpoint_c", None) == 21 > lowest_c + 1.5

    await site.run(2400, 300)
    await home.turn(HALL, lowest_c)  # With no restart to be seen.
    await site.run(600, 60)
    assert site.lever("setpoint_c", None) == 21
    await site.run(2400, 300)
    await home.turn(HALL, lowest_c)  # So it was the owner.
    await site.run(900, 300)
    await site.stop(signal.SIGTERM)
    await site.release()
    assert site.lever("setpoint_c", None) == lowest_c


async def test_one_that_is_restored_while_edged_is_stopped_is_edgeds_too(thermostat):
    lowest_c = await lowered_and_put_back(thermostat)
    await thermostat.stop(signal.SIGTERM)
    await thermostat.home.turn(HALL, lowest_c)
    await thermostat.release()
    assert thermostat.lever("setpoint_c", None) == 21


@pytest.mark.parametrize("between", ["the value before", 28])
@pytest.mark.parametrize("stops_between", [False, True])
async def test_a_value_that_shows_for_a_minute_is_no_turn_of_the_dial(thermostat, between, stops_between):
    site, home = thermostat, thermostat.home
    await site.start()
    await site.limit(300, 3600)
    while not home.calls:
        await site.run(60, 60)
    await site.run(60, 60)
    await home.set(HALL, temperature=28 if between == 28 else 21)
    await site.run(60, 60)
    if stops_between:
        await site.stop(signal.SIGTERM)
    await home.turn(HALL, site.lever("setpoint_c", None))
    if stops_between:
        await site.start()
    await site.run(900, 60)
    assert site.lever("setpoint_c", None) < 21 and site.status["because"] != "thermostat"
    await site.stop(signal.SIGTERM)
    assert site.lever("setpoint_c", None) == 21


@pytest.mark.parametrize("mode", ["heat_cool", "auto"])
async def test_a_unit_that_may_cool_gets_its_set_point_back_and_is_left_alone(thermostat, mode):
    site = thermostat
    await site.start()
    await site.limit(300, 7200)
    await site.run(900, 300)
    assert site.lever("setpoint_c", None) < 21
    await site.home.set(HALL, mode)
    await site.run(60, 60)
    calls = len(site.home.calls)
    await site.run(1800, 300)
    assert (site.lever("setpoint_c", None), len(site.home.calls)) == (21, calls)
    assert "heat_pump_unreachable" in site.status["reasons"]
