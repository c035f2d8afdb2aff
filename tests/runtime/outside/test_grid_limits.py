"""A grid operator's limit takes only the power that it must."""

from edged.base import iso


async def test_a_limit_for_the_pump_leaves_the_household_out_and_one_for_the_site_does_not(site):
    site.config["readings"]["grid_w"] = {"topic": "grid"}
    readings = site.publish_readings
    site.publish_readings = lambda: (readings(), site.mqtt.publish("grid", str(site.power_w + 11000)))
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
