"""The page as an owner uses it, on a house that obeys only its thermostat."""

import asyncio
import json
import re
import signal
import tomllib

import aiohttp
import pytest
from browsing import is_usable, phone, press
from playwright.async_api import expect
from support import T0, edged, until

from edged.base import iso

PASSWORD = "warm enough"


async def with_a_password(house):
    await house.start()
    done = await asyncio.to_thread(edged, "password", cwd=house.folder, input=f"{PASSWORD}\n")
    assert done.returncode == 0, done.stderr
    await house.run(600, 300)


async def log_in(page, house):
    await page.goto(f"{house.url}/login")
    await page.get_by_label("Password").fill(PASSWORD)
    await press(page, "Continue")


async def facts_of(house):
    async with aiohttp.request("GET", f"{house.url}/status.json") as reply:
        return await reply.json()


async def dial_after(house, seconds=1800):
    await house.run(seconds, 300)
    return house.lever("setpoint_c", None)


async def warms(house):
    before_c = house.room_c
    await house.run(3600, 300)
    return house.room_c > before_c + 0.15


async def restarted(house):
    """With the file as the page left it."""
    await house.stop()
    house.config = tomllib.loads((house.folder / "site.toml").read_text())
    await house.start()


async def test_each_control_changes_the_house_and_outlasts_a_crash(house):
    await with_a_password(house)
    async with phone() as page:
        await page.goto(house.url)
        await expect(page.locator("#summary")).to_contain_text("The house is warm.")
        assert await page.get_by_role("button", name="Warmer").count() == 0
        await page.get_by_role("link", name="Log in to change something").click()
        await page.get_by_label("Password").fill("not this one")
        await press(page, "Continue")
        await expect(page.get_by_role("alert")).to_have_text("That is not the password.")
        assert await is_usable(page)
        await log_in(page, house)
        await expect(page.locator("#charts canvas")).to_have_count(3)
        assert await is_usable(page)

        for _ in range(3):
            await press(page, "Warmer")
        await house.run(6 * 3600, 300)
        assert house.room_c == pytest.approx(22.5, abs=0.3)
        for _ in range(3):
            await press(page, "Cooler")
        await house.run(6 * 3600, 300)
        usual_c = house.room_c
        await press(page, "Boost")
        await house.run(5400, 300)
        assert house.room_c > usual_c + 0.3
        await press(page, "End the boost")

        await page.get_by_label("Away, and").fill("2020-01-01T00:00")
        await press(page, "Go away")
        await expect(page.get_by_role("alert")).to_have_text("Choose a time within the coming year.")
        await page.get_by_label("Away, and").fill(iso(back := house.time + 20 * 3600)[:16])
        await press(page, "Go away")
        await press(page, "Opt out")
        await restarted(house)
        await house.run(5 * 3600, 300)
        assert house.room_c < 20 and house.heard["offer"][-1]["reason"] == "opted_out"
        await house.run(back - house.time, 300)
        assert house.room_c > 19

        await log_in(page, house)
        await press(page, "Warmer"), await press(page, "Warmer")
        await house.run(12 * 3600, 300)
        assert house.room_c == pytest.approx(22, abs=0.3)
        await press(page, "Pause")
        await restarted(house)
        assert await dial_after(house, 4 * 3600) == 21 and (await facts_of(house))["why"].endswith(
            "you have paused edged."
        )
        await log_in(page, house)
        await press(page, "Resume")
        assert await warms(house)

        await page.get_by_role("button", name="Month").click()
        await expect(page.locator("#charts")).to_contain_text("Heat pump's energy, kWh")
        legend, chart = page.locator(".u-legend").first, page.locator(".u-over").first
        await expect(legend).to_contain_text("3 Jan")
        await chart.tap(position={"x": 30, "y": 40})
        await expect(legend).to_contain_text("1 Jan")
        await page.locator("#charts > div").first.press("ArrowRight")
        await expect(legend).to_contain_text("2 Jan")

        for link, word in {"Deutsch": "Wärmer", "Nederlands": "Warmer"}.items():
            await page.get_by_role("link", name=link).click()
            await expect(page.get_by_role("button", name=word)).to_be_visible()
            assert "heat pump" not in await page.locator("#summary, #controls").first.inner_text()
        await house.stop()
        await expect(page.locator("#lost")).to_be_visible(timeout=30000)


async def test_the_schedule_and_the_file_change_without_a_restart_and_what_was_written_by_hand_stays(house):
    await with_a_password(house)
    (file := house.folder / "site.toml").write_text(file.read_text().replace("[comfort]", "[comfort] # Mine, café."))
    async with phone() as page:
        await log_in(page, house)
        await page.get_by_role("link", name="Schedule").click()
        await page.get_by_label("From").fill("00:00")
        await page.get_by_label("Until").fill("12:00")
        await page.get_by_label("Temperature (°C)", exact=True).fill("warm")
        await press(page, "Add")
        await expect(page.locator("#period-setpoint_c-fault")).to_contain_text("Give a number")
        assert await is_usable(page) and "periods" not in file.read_text()
        await page.get_by_label("Temperature (°C)", exact=True).fill("17,5")
        await press(page, "Add")
        await expect(page.locator("#periods")).to_contain_text("17.5 °C, 00:00 to 12:00")
        await house.run(4 * 3600, 300)
        assert house.room_c < 19.5 and "# Mine, café." in file.read_text()
        await press(page, "Remove 00:00 to 12:00")
        await page.get_by_label("Usual temperature").fill("23")
        await press(page, "Save")
        await house.run(12 * 3600, 300)
        assert house.room_c > 22

        await page.get_by_role("link", name="Settings").click()
        before, text = file.read_text(), page.locator("#text")
        line = before.split("\n").index("price_per_kwh = 0.2") + 1
        for old, new, said in (
            ("price_per_kwh = 0.2", 'price_per_kwh = "dear"', f"(line {line})"),
            (str(house.home.token_file), "/etc/hostname", "home_assistant.token_file can be changed only in the file"),
        ):
            await text.fill(before.replace(old, new))
            await press(page, "Save")
            await expect(page.get_by_role("alert")).to_contain_text(said)
        assert await is_usable(page) and file.read_text() == before and house.home.token not in await page.content()
        await text.fill(before.replace("price_per_kwh = 0.2", "price_per_kwh = 0.4"))
        await press(page, "Save")
        house._has_ticked = False  # A new daemon is listening.
        await house.run(600, 300)
        assert (await facts_of(house))["price_per_kwh"] == 0.4
        await press(page, "Only watch")
        await until(lambda: house.lever("setpoint_c", None) == 21, 10)


async def test_sighup_keeps_a_promise_and_refuses_a_wrong_file_with_its_line(house):
    house.steer_by("cap_w", "offset_k")
    house.house()
    await house.start()
    await house.run(600, 60)
    await house.book()
    await house.run_until(300, 60)
    file = house.folder / "site.toml"

    async def told(text):
        file.write_text(text)
        house.process.send_signal(signal.SIGHUP)
        await asyncio.sleep(0.3)
        return {one["code"]: one["detail"] for one in (await facts_of(house))["problems"]}

    before = file.read_text()
    line = before.split("\n").index("[comfort]") + 2
    assert f"(line {line})" in (await told(before.replace("[comfort]", "[comfort]\nlo_c = 18")))["settings_refused"]
    before = before.replace("[comfort]", "[comfort]\nlow_c = 18")
    assert not await told(before)
    assert (await facts_of(house))["low_c"] == 18
    assert list(await told(before.replace("price_per_kwh = 0.2", "price_per_kwh = 0.4"))) == ["settings_waiting"]
    await house.run_until(1800, 60)
    await asyncio.sleep(1)
    house._has_ticked = False
    await house.run(900, 60)
    assert house.verdicts()[-1:] == ["delivered"] and (await facts_of(house))["price_per_kwh"] == 0.4


async def test_no_change_is_made_without_a_login_or_from_another_site(house):
    await with_a_password(house)
    jar, away = aiohttp.CookieJar(unsafe=True), {"away": "on"}
    async with aiohttp.ClientSession(house.url, cookie_jar=jar) as http:
        for path in ("/wish", "/schedule", "/settings"):
            assert (await http.post(path, data=away)).url.path == "/login" == (await http.get(path)).url.path
        assert (await http.get("/", headers={"Host": "rebound.example"})).status == 421
        page = await http.post("/login", data={"password": PASSWORD})
        assert "frame-ancestors 'self'" in page.headers["Content-Security-Policy"]
        token = {"token": re.search(r'name="token" value="(\w+)"', await page.text())[1]}
        refused = [
            await http.post("/wish", data=away),
            await http.post("/wish", data=away | {"token": "é"}),
            await http.post("/wish", data=away | token, headers={"Origin": "http://127.0.0.1:1"}),
            await http.post("/wish", data=away | token, headers={"Sec-Fetch-Site": "same-site"}),
            await http.get("/wish", params=away | token, allow_redirects=False),
            await http.post("/wish", data={"__class__": "on"} | token),
        ]
        assert [one.status for one in refused] == [403, 403, 403, 403, 303, 400] and not (await facts_of(house))["away"]
        await http.post("/wish", data=away | token)
        assert (await facts_of(house))["away"]
        await asyncio.to_thread(edged, "password", cwd=house.folder, input="another one\n")
        assert (await http.get("/settings")).url.path == "/login"
        tries = [await (await http.post("/login", data={"password": "guess"})).text() for _ in range(12)]
        assert "too many tries" in tries[-1]
    stored = "".join(one.read_text("latin-1") for one in (house.folder / "state").iterdir() if one.is_file())
    assert not re.search(f"{PASSWORD}|another one|{house.home.token}", stored + await house.stop())


async def test_home_assistants_entities_are_the_same_controls(house):
    states = []
    house.mqtt.subscribe("edged/v1/home/home/state", lambda message: states.append(json.loads(message.payload)))
    await house.start()
    await house.run(600, 300)

    async def shown_after(name, payload):
        count = len(states)
        house.mqtt.publish(f"edged/v1/home/home/set/{name}", payload)
        return await until(lambda: states[count:] and states[-1], 10)

    await until(lambda: states, 10)
    assert (await shown_after("wanted_c", "22.5"))["setpoint_c"] == 22.5 and await warms(house)
    assert (await shown_after("wanted_c", "30"))["wanted_c"] == 22.5
    assert (await shown_after("preset", "boost"))["boost"] == "ON"
    shown = await shown_after("away_until", back := iso(T0 + 86400))
    assert (shown["away_until"], shown["preset"]) == (back, "away")
    assert (await shown_after("preset", "none"))["away"] == "OFF"
    assert (await shown_after("hot_water_by", "06:30:00"))["hot_water_by"] is None  # This house has no tank.
    assert (await shown_after("paused", "ON"))["paused"] == "ON" and await dial_after(house) == 21


@pytest.mark.parametrize("entity", ["schedule.at_home", "calendar.office"])
async def test_a_schedule_or_a_calendar_drives_comfort_and_a_lost_one_leaves_the_house_warm(house, entity):
    """Home Assistant's clock is an hour ahead of UTC, and the first day is a Thursday."""
    house.config["home_assistant"]["comfort_from"] = entity
    event = {"start": "2026-01-01T13:00:00+01:00", "end": "2026-01-02", "summary": "in"}
    house.home.responses = {
        "get_schedule": lambda _: {entity: {"thursday": [{"from": "13:00:00", "to": "24:00:00"}], "friday": []}},
        "get_events": lambda _: {entity: {"events": [event]}},
    }
    await house.home.set(entity, "off")
    await house.start()
    await house.run(4 * 3600, 300)
    assert (await facts_of(house))["setpoint_c"] == 18 and house.room_c < 20
    await house.run(8 * 3600, 300)
    assert (await facts_of(house))["setpoint_c"] == 21 and house.room_c > 19
    await house.run(12 * 3600, 300)
    await house.home.set(entity, "unavailable")
    await house.run(300, 300)
    assert (await facts_of(house))["setpoint_c"] == 21 and "comfort_from" in house.status["reasons"]
