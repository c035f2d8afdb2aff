"""An offer needs a pump that would have run, and `delivered` needs meters that agree."""

import pytest


async def reported(site, **from_the_third_step):
    await site.book(500)
    await site.run_until(600, 60)
    vars(site).update(from_the_third_step)
    await site.run_until(2100, 60)
    return site.heard["report"][0]["status"], site.heard["report"][0]["reasons"]


@pytest.mark.parametrize("pv_w", [0, 200])
async def test_a_reversed_site_meter_makes_no_pv(site, pv_w):
    site.reads(grid_w=lambda: pv_w - 300 - site.power_w, pv_w=lambda: pv_w)
    await site.start()
    await site.run(300, 60)
    assert (await reported(site, draws_w=1100))[0] != "delivered"
    assert site.joules[site.begins] <= 500 * 300 and "grid_w_implausible" in site.status["reasons"]


@pytest.mark.parametrize(
    ("heater_w", "report"), [(0, ("delivered", [])), (3000, ("unverified", ["heater_not_metered"]))]
)
async def test_a_heater_that_is_not_metered_must_be_ruled_out_by_the_sites_meter(site, heater_w, report):
    site.config["readings"]["heat_pump_w"]["compressor_only"], site.heater_w = True, 0
    site.config["heat_pump"]["backup_power_w"] = 3000
    site.reads(grid_w=lambda: site.power_w + 300 + site.heater_w)
    await site.start()
    assert await reported(site, heater_w=heater_w) == report


async def test_with_no_such_meter_nothing_is_offered(site):
    site.config["readings"]["heat_pump_w"]["compressor_only"] = True
    await site.start()
    await site.run(300, 60)
    assert site.heard["offer"][-1]["reason"] == "heater_not_metered"


@pytest.mark.parametrize("witness", ["heat_pump_kwh", "backup_w"])
async def test_a_power_that_another_meter_contradicts_is_no_evidence(site, witness):
    site.is_hidden, began = False, {}

    def counted_kwh():
        return site.kwh + (site.time - began.setdefault("at", site.time)) / 1200 if site.is_hidden else site.kwh

    site.reads(**{witness: counted_kwh if witness == "heat_pump_kwh" else lambda: 3000 * site.is_hidden})
    await site.start()
    await site.run(900, 60)
    assert await reported(site, is_hidden=True) == ("unverified", ["meters_disagree"])


async def test_a_power_that_sticks_above_the_cap_is_no_breach_if_the_counter_shows_less(site):
    site.reads(heat_pump_kwh=lambda: site.kwh)
    await site.start()
    await site.run(1500, 60)
    site.is_metered, site.others = False, lambda: {"power": 1500, "heat_pump_kwh": site.kwh}
    assert await reported(site) == ("unverified", ["meters_disagree"])


async def test_a_pump_that_is_off_offers_nothing_until_it_heats_again(started):
    site = started
    offer = await site.query(site.time + 5 * 3600 - 300, 900)
    await site.ask("request", request_id="r", offer_id=offer["offer_id"], reduction_w=offer["max_reduction_w"])
    site.draws_w = 0
    await site.run(4 * 3600, 300)
    await site.stop()
    await site.start()
    await site.run(3000, 300)
    assert "heat_pump_idle" in site.status["reasons"] and site.heard["offer"][-1]["reason"] == "heat_pump_idle"
    await site.run(1800, 60)
    assert site.verdicts() == ["unverified"]
    site.draws_w = None
    await site.run(900, 300)
    assert "heat_pump_idle" not in site.status["reasons"]


async def test_kills_do_not_hide_that_the_pump_is_off(started):
    site = started
    offer = await site.query(site.time + 3 * 3600 - 300, 900)
    await site.ask("request", request_id="r", offer_id=offer["offer_id"], reduction_w=offer["max_reduction_w"])
    site.draws_w = 0
    for _ in range(6):
        await site.run(1500, 300)
        await site.stop()
        await site.start()
    await site.run(3000, 60)
    assert site.verdicts() == ["unverified"]


async def test_a_pump_that_went_off_under_a_limit_has_nothing_to_deliver_after_it(started):
    """The limit hides the hours in which it should have run."""
    site = started
    offer = await site.query(site.time + 4 * 3600 - 300, 900)
    await site.ask("request", request_id="r", offer_id=offer["offer_id"], reduction_w=offer["max_reduction_w"])
    await site.limit(0, 3 * 3600)
    site.draws_w = 0
    await site.run(240, 60)
    await site.run(4 * 3600 + 600, 300)
    assert site.verdicts() == ["unverified"] and site.heard["report"][0]["delivered_kwh"] == 0


async def test_a_reduction_that_only_spares_the_battery_is_not_sold(site):
    site.has_charge = False
    site.reads(
        battery_w=lambda: (site.power_w + 300) * site.has_charge,
        grid_w=lambda: (site.power_w + 300) * (not site.has_charge),
    )
    await site.start()
    assert await reported(site, has_charge=True) == ("unverified", ["battery"])
    assert site.heard["offer"][-1]["reason"] == "battery" and site.joules[site.begins + 900] <= 500 * 300
    assert site.status["state"] == "online"
