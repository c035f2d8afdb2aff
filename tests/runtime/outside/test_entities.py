"""A site whose readings are entities of Home Assistant."""

import psutil
import pytest
from fake_home_assistant import WATTS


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


async def test_a_power_that_is_no_longer_reported_is_no_evidence(home_site):
    await home_site.start()
    await home_site.book(500)
    await home_site.run_until(600, 60)
    home_site.is_metered, home_site.draws_w = False, 1100
    await home_site.run_until(2100, 60)
    assert home_site.verdicts() == ["unverified"]


@pytest.mark.parametrize("keys", [{}, {"max_age_s": 600}])
async def test_a_steady_power_that_is_reported_is_evidence(home_site, keys):
    home_site.config["readings"]["heat_pump_w"] |= keys
    await home_site.start()
    await home_site.book(500)
    home_site.draws_w = 12
    await home_site.run_until(2100, 60)
    assert home_site.verdicts() == ["delivered"] and "stale" not in str(home_site.heard["status"])


async def test_nothing_is_promised_below_a_caps_minimum(home_site):
    site = home_site
    site.house(holds_w=2500)
    site.steer_by("cap_w", "offset_k")
    await site.home.number("number.cap", 9000, 1500, 9000, 100)
    await site.start()
    offer = site.heard["offer"][-1]
    caps_w = [w - less_w for w, less_w in zip(offer["baseline_w"], offer["max_reduction_w"], strict=True) if less_w]
    assert caps_w and min(caps_w) >= 1500
    await site.limit(500, 600)
    assert "limit_not_sure" in site.status["reasons"]


@pytest.mark.parametrize("entity", ["sensor.other", "sensor.room"])
async def test_a_large_message_takes_little_memory_also_among_all_states(home_site, entity):
    site = home_site
    await site.start()
    before = psutil.Process(site.process.pid).memory_info().rss / 1024
    await site.home.set(entity, 21, rows=[[]] * 5_000_000)
    await site.home.hang_up()
    await site.home.settle()
    await site.home.set("sensor.power", 1234, **WATTS)
    site.is_metered = False
    await site.home.settle()
    await site.tick()
    with open(f"/proc/{site.process.pid}/status") as status:  # noqa: PTH123
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    assert peak - before < 128 * 1024 and site.status["state"] == "online"
