"""A grid operator's limit takes only the power that it must."""

from edged.base import iso


async def test_a_limit_for_the_pump_leaves_the_household_out_and_one_for_the_site_does_not(site):
    site.reads(grid_w=lambda: site.power_w + 11000)
    await site.start()
    until = iso(site.time + 8 * 3600)

    site.send("limit", max_import_w=4200, until=until, applies_to="heat_pump")
    await site.run(600, every_s=300)
    assert site.power_w > 1400
    await site.stop()
    await site.start()
    await site.run(300, every_s=300)
    assert site.power_w > 1400 and site.lever("cap_w", None) <= 4200

    site.send("limit", max_import_w=4200, until=until)
    await site.run(300, every_s=300)
    assert site.power_w == 0


async def test_a_switched_pump_runs_while_it_fits_the_limit_and_is_blocked_once_it_does_not(site):
    site.house(hours=30, rated_w=4500)
    site.sg_ready()
    await site.start()
    await site.limit(4200, 12 * 3600)
    await site.run(3 * 3600, 300)
    assert site.coldest_c > 20.9
    site.draws_w = 4400
    await site.run(15)
    site.draws_w = None
    await site.run(900, 60)
    assert site.power_w == 0


async def test_so_does_one_with_a_thermostat_and_a_block_under_the_relay(home_site):
    site = home_site
    site.house(hours=30, rated_w=4500)
    site.steer_by("setpoint_c", "state")
    site.config["readings"]["dimming"] = {"entity": "binary_sensor.relay"}
    await site.home.set("binary_sensor.relay", "on")
    await site.start()
    await site.run(3 * 3600, 300)
    assert site.coldest_c > 20.5 and ("switch.turn_on", "switch.block") not in site.home.calls
