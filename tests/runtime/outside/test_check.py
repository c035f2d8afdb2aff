"""What `edged check` says of readings and feeds that are not what they seem."""

import asyncio

import pytest


async def checked(site, power, room="21"):
    process = await site.command("check", "--wait", "3")
    said = asyncio.create_task(process.communicate())
    while not said.done():
        site.mqtt.publish("power", power), site.mqtt.publish("room", room)
        await asyncio.sleep(0.1)
    return " ".join(said.result()[0].decode().split())


@pytest.mark.parametrize(("power", "said"), [("1.4", "looks like kW"), ("-200", "extra/Heat_Power_Consumption_Extra")])
async def test_a_power_that_cannot_be_in_watts_is_explained(site, power, said):
    assert said in await checked(site, power)


async def test_a_reading_that_is_old_by_its_own_stamp_is_stale(site):
    site.config["readings"]["room_c"]["field"] = "temperature"
    assert "stale: by its own time stamp" in await checked(
        site, "900", '{"temperature":21.4,"last_seen":1767939160000}'
    )


async def test_tax_on_top_of_a_sensors_vat_is_pointed_out(site):
    (site.folder / "token").write_text("t")
    url = f"http://127.0.0.1:{site.config['web']['port']}/api/states/sensor.nordpool"
    site.config["prices"] = {"source": "home_assistant", "url": url, "token_file": "token", "tax_percent": 25}
    assert "may have VAT in it" in await checked(site, "900")
