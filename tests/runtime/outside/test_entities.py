"""A site whose readings are entities of Home Assistant."""


async def test_a_cap_entity_keeps_a_request_and_a_restart_of_home_assistant_passes(home_site):
    site = home_site
    site.steer_by("cap_w", "offset_k")
    await site.start()
    await site.home.restart()
    await site.run(60, 60)
    assert "heat_pump_w_unavailable" in str(site.status)
    await site.home.restore()
    await site.run(540, 60)
    await site.book(500)
    await site.run(900 + 1800 + 300, 60)
    assert site.verdicts() == ["delivered"] and site.joules[site.begins + 600] <= 500 * 300
