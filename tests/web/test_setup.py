"""`edged setup`, from its first page to a steered pump: by itself, and as an app behind a stand-in Supervisor."""

import asyncio
import contextlib
import os
import shutil
import sys
import time
from pathlib import Path

import aiohttp
import pytest
import yaml
from aiohttp import web
from browsing import is_usable, phone, press
from fake_home_assistant import CELSIUS, WATTS, FakeHome
from playwright.async_api import expect
from support import until

from edged.base import iso
from edged.config import load_config
from hil.field.brokers import free_port

ROOT = Path(__file__).parents[2]
PROXY, BASE = "127.0.0.2", "/api/hassio_ingress/abc"


async def furnish(fake):
    await fake.thermostat("climate.hall", friendly_name="<b>Hall</b>")
    for name, celsius in {"living_room": 20.4, "dining_room": 20.7, "outside": 2}.items():
        await fake.set(f"sensor.{name}_temperature", celsius, **CELSIUS)
    await fake.set("sensor.heat_pump_power", 900, **WATTS)
    await fake.set("switch.evu_block", "off")
    await fake.set("weather.home", "cloudy", temperature=2, temperature_unit="°C")
    hours = [{"datetime": iso(time.time() // 3600 * 3600 + 3600 * at), "temperature": 2} for at in range(48)]
    fake.responses["get_forecasts"] = lambda _: {"weather.home": {"forecast": hours}}


@contextlib.asynccontextmanager
async def setting_up(folder, *flags, **environment):
    command = sys.executable, "-m", "edged", "setup", *map(str, flags)
    process = await asyncio.create_subprocess_exec(
        *command, cwd=folder, stdout=-1, stderr=-2, env=os.environ | environment
    )
    process.said = (await asyncio.wait_for(process.stdout.readline(), 60)).decode()
    rest = asyncio.create_task(process.stdout.read())
    try:
        yield process
    finally:
        process.terminate()
        process.said += (await asyncio.wait_for(rest, 10)).decode()  # As long as the Supervisor waits.
        await process.wait()


async def through_the_questions(page):
    await expect(page.get_by_label("The thermostat that edged may move")).to_have_value("climate.hall")
    await expect(page.get_by_label("The room's temperature")).to_contain_text("20.4 °C")
    await expect(page.get_by_label("A switch that stops")).to_have_value("")
    await page.get_by_text("More devices").click()
    await page.get_by_label("dining_room").check()
    assert await is_usable(page)
    await press(page, "Continue")
    await page.get_by_label("is lower at night").check()
    await page.get_by_label("with all taxes").fill("3,1")
    await press(page, "Continue")
    await expect(page.locator("#night_price-fault")).to_have_text("Please fill this in.")
    assert await is_usable(page)
    await page.get_by_label("The price of a kWh at night").fill("1.2")
    await press(page, "Continue")
    await expect(page.get_by_role("heading", name="All is ready")).to_be_visible(timeout=60000)
    assert await is_usable(page)
    await press(page, "Let edged steer")
    await expect(page.get_by_role("button", name="Warmer")).to_be_visible(timeout=60000)
    for _ in range(4):
        await press(page, "Warmer")


async def test_only_whoever_has_the_code_sets_it_up_and_then_it_steers(tmp_path):
    port = free_port()
    async with FakeHome(tmp_path).serving() as fake, phone() as page:
        await furnish(fake)
        async with setting_up(tmp_path, "--port", port) as process:
            code = (tmp_path / process.said.split()[-1]).read_text().strip()
            await page.goto(f"http://127.0.0.1:{port}/")
            for given in ("a guess", code):
                await page.get_by_label("The code").fill(given)
                await page.get_by_label("Choose a password").fill("warm enough")
                await press(page, "Continue")
                assert await page.get_by_role("alert").count() == (given != code)
            for token in ("wrong", fake.token):
                await page.get_by_label("Home Assistant's address").fill(fake.url)
                await page.get_by_label("Its token").fill(token)
                await press(page, "Continue")
                assert ("refused the token" in await page.content()) == (token == "wrong")
            await through_the_questions(page)
            await until(lambda: fake.dials["climate.hall"].value > 21, 30)
    config = load_config(tmp_path / "site.toml")
    assert (config.prices.price_per_kwh, config.prices.periods[0].price_per_kwh) == (3.1, 1.2)
    assert list(config.zones) == ["dining_room"] and config.web.port == port
    assert fake.dials["climate.hall"].value == 21 and process.returncode == 0
    assert not any(secret in process.said for secret in (code, fake.token, "warm enough"))


@contextlib.asynccontextmanager
async def supervisor(fake, broker, port):
    """After the Supervisor's API and its ingress. Gives its address."""
    client = aiohttp.ClientSession(connector=aiohttp.TCPConnector(local_addr=(PROXY, 0)))

    async def service(request):
        assert request.headers["Authorization"] == f"Bearer {fake.token}"
        data = {
            "host": "127.0.0.1",
            "port": broker.address[1],
            "ssl": False,
            "username": "addons",
            "password": "s3cret",
        }
        return web.json_response({"result": "ok", "data": data})

    async def ingress(request):
        headers = {**request.headers, "X-Ingress-Path": BASE}
        url, data = f"http://127.0.0.1:{port}/{request.match_info['rest']}", await request.read()
        asked = {"params": request.query, "headers": headers, "data": data, "allow_redirects": False}
        async with client.request(request.method, url, **asked) as reply:
            return web.Response(status=reply.status, headers=reply.headers, body=await reply.read())

    more = [web.get("/services/mqtt", service), web.route("*", BASE + "/{rest:.*}", ingress)]
    async with client, fake.serving("/core", more):
        yield fake.url.removesuffix("/core")


async def test_as_an_app_it_needs_no_token_serves_only_the_supervisor_and_comes_back_from_a_backup(tmp_path, mosquitto):
    fake, port, data = FakeHome(tmp_path), free_port(), tmp_path / "data"
    data.mkdir()
    async with supervisor(fake, mosquitto, port) as url, phone() as page:
        await furnish(fake)
        flags = "--config", "site.toml", "--port", port, "--supervisor", url, "--ingress-from", PROXY
        async with setting_up(data, *flags, SUPERVISOR_TOKEN=fake.token):
            async with aiohttp.request("GET", f"http://127.0.0.1:{port}/", headers={"X-Ingress-Path": BASE}) as direct:
                assert direct.status == 403
            await page.goto(f"{url}{BASE}/")
            await through_the_questions(page)
            await until(lambda: fake.dials["climate.hall"].value > 21, 30)
            await expect(page.locator("#charts canvas").first).to_be_visible()
        backup = shutil.copytree(data, tmp_path / "backup")
        assert fake.dials["climate.hall"].value == 21 and "addons" in (backup / "site.toml").read_text()
        stored = "".join(one.read_text("latin-1") for one in backup.rglob("*") if one.is_file())
        assert fake.token not in stored and "s3cret" not in stored
        fake.token = "a-new-token"
        async with setting_up(backup, *flags, SUPERVISOR_TOKEN=fake.token):
            await until(lambda: fake.dials["climate.hall"].value > 21, 30)
            await page.goto(f"{url}{BASE}/")
            await expect(page.locator("#wanted")).to_have_text("23 °C")


@pytest.mark.parametrize("name", ["repository.yaml", "config.yaml"])
def test_the_store_finds_the_app_at_the_root_with_the_packages_version(name):
    found = yaml.safe_load((ROOT / name).read_text())
    assert found["name"] == "edged"
    if name == "config.yaml":
        assert f'version = "{found["version"]}"' in (ROOT / "pyproject.toml").read_text()
        assert f'"--port", "{found["ingress_port"]}"' in (ROOT / "Dockerfile").read_text()
