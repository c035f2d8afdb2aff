"""An accepted promise gets the heat and the writes that it counted on."""

import json

import pytest
from support import T0

from edged.base import iso


async def take(site, offer, name, reduction_w=None):
    asked = {"offer_id": offer["offer_id"], "reduction_w": reduction_w or offer["max_reduction_w"]}
    assert (await site.ask("request", request_id=name, **asked))["status"] == "accepted"


@pytest.mark.parametrize("hindrance", ["the rebound's limit", "a frost that lies ahead"])
async def test_a_second_promise_is_heated_for(site, hindrance):
    site.house(hours=4, rated_w=3000, w_per_k=600)
    site.config["heat_pump"] |= {"backup_power_w": 3000, "push_w": 6000}
    site.config["uncertainty"] = {"outdoor_k": 0.2, "model_margin_k": 0.05, "solar_w_m2": 0, "model_gain_w": 0}
    site.config["control"] = {"rebound_steps": 0} if "frost" in hindrance else {}
    await site.start()
    await site.run(7200, 300)
    for hour in (5, 7):
        await take(site, await site.query(T0 + hour * 3600, 3600), f"r{hour}")
    if "frost" in hindrance:
        forecast = {"start": iso(T0), "step_s": 3600, "outdoor_c": [0] * 10 + [-25] * 86}
        site.mqtt.publish("weather", json.dumps(forecast))
    await site.run(6 * 3600 + 600, 60)
    assert site.verdicts() == ["delivered"] * 2 and site.coldest_c > 19


async def test_a_small_budget_of_writes_keeps_what_was_accepted(site):
    site.config["commands"]["cap_w"]["writes_per_day"], site.has_thermostat = 10, True
    writes = []
    site.mqtt.subscribe("pump/+", lambda message: writes.append(message.topic))
    await site.start()
    offer = await site.query(T0 + 3600, 3600)
    asked_w = [0 if k == 9 else w * (k + 3) / 14 for k, w in enumerate(offer["max_reduction_w"])]
    await take(site, offer, "r", asked_w)
    await site.run(7800, 60)
    assert site.verdicts() == ["delivered"] and site.power_w == 1500 and min(asked_w[:9]) > 0
    assert 2 <= writes.count("pump/cap_w") <= 10


async def test_oversized_requests_do_not_leave_the_site_deaf(started):
    """Mosquitto 2.0.11 drops them, but counts each as in flight for good."""
    for _ in range(30):
        started.mqtt.publish("edged/v1/home/request", b"0" * 1_500_000)
        await started.mqtt.flush()
    await started.book()
