import asyncio
import json
import os
import re
import stat
import sys
import time
import tomllib
from pathlib import Path

import pytest
from fake_home_assistant import CELSIUS, FakeHome
from support import edged, until

from edged.base import iso
from edged.base.tasks import in_background
from edged.config import load_config
from edged.home_assistant.config import HomeAssistant
from edged.home_assistant.link import Home, connected_to
from edged.home_assistant.reports import LastReported
from hil.field.brokers import free_port

WATTS = {"device_class": "power", "unit_of_measurement": "W"}


async def furnished(fake):
    for name in ("living_room", "outside", "heat_pump_flow", "hot_water", "edged_home_room"):
        await fake.set(f"sensor.{name}_temperature", 20, **CELSIUS)
    for name in ("heat_pump_power", "heat_pump_heat_output", "washer_power", "grid_power", "solar_forecast_now"):
        await fake.set(f"sensor.{name}", 800, **WATTS)
    for name in ("hall", "attic"):
        await fake.set(f"climate.{name}", "heat", temperature=20.5, current_temperature=20, friendly_name="\x1b[2J")
    await fake.set("switch.evu_block", "off")
    await fake.set("weather.home", "sunny", temperature=3, temperature_unit="°C")
    await fake.set("sensor.nordpool", 1, unit_of_measurement="SEK/kWh", raw_today=[{"start": iso(0), "value": 1}])
    await fake.set("sensor.price_now", 1, unit_of_measurement="SEK/kWh")
    fake.history["sensor.heat_pump_power"] = [
        (iso(time.time() - 7200), "2140"),
        (iso(time.time() - 3600), "unavailable"),
    ]


async def init(fake, folder, *flags, answers=""):
    return await asyncio.to_thread(edged, "init", "--home-assistant", fake.url, *flags, cwd=folder, input=answers)


async def test_it_takes_what_is_sure_asks_for_the_rest_and_switches_nothing_unasked(tmp_path):
    async with FakeHome(tmp_path).serving() as fake:
        await furnished(fake)
        done = await init(fake, tmp_path, answers=f"{fake.token}\nsensor.washer_power\n1\n")
    assert done.returncode == 0 and "sensor.washer_power (800 W) cannot be the thermostat" in done.stdout
    config = load_config(tmp_path / "site.toml")
    assert {name: point.entity for name, point in (config.readings | config.commands).items()} == {
        "room_c": "sensor.living_room_temperature",
        "outdoor_c": "sensor.outside_temperature",
        "tank_c": "sensor.hot_water_temperature",
        "heat_pump_w": "sensor.heat_pump_power",
        "setpoint_c": "climate.hall",
    }
    assert (config.prices.entity, config.weather.entity, config.currency) == ("sensor.nordpool", "weather.home", "SEK")
    assert (config.site.timezone, config.comfort.setpoint_c, config.heat_pump.rated_power_w) == (
        "Europe/Stockholm",
        20.5,
        2200,
    )
    assert not config.mqtt.enabled and "no first model" in done.stderr and not fake.calls
    assert stat.S_IMODE(config.home_assistant.token_file.stat().st_mode) == 0o600
    assert fake.token not in done.stdout + done.stderr + (tmp_path / "site.toml").read_text()


async def test_with_no_answer_or_a_wrong_token_it_says_what_to_give_and_writes_nothing(tmp_path):
    async with FakeHome(tmp_path).serving() as fake:
        await furnished(fake)
        assert "--entity setpoint_c=ID" in (await init(fake, tmp_path, "--token-file", "token")).stderr
        assert "refused the token" in (await init(fake, tmp_path, answers="wrong\n")).stderr
        assert os.listdir(tmp_path) == ["token"]  # noqa: PTH208
        done = await init(fake, tmp_path, "--token-file", "token", "--heat-pump", "heishamon", "--broker", "localhost")
    assert list(tomllib.loads((tmp_path / "site.toml").read_text())["readings"]) == ["room_c"], done.stderr


async def test_it_finds_a_curves_offset_a_battery_and_its_sign_a_list_of_prices_and_an_hourly_forecast(tmp_path):
    async with FakeHome(tmp_path).serving() as fake:
        await fake.set("sensor.living_room_temperature", 20, **CELSIUS)
        await fake.thermostat("climate.leaving_water", 0, 1, least=-10, most=10)
        for name, watts in {"heat_pump": 900, "pv": 4000, "battery": 2500, "battery_charge": 2500}.items():
            await fake.set(f"sensor.{name}_power", watts, **WATTS)
            fake.history[f"sensor.{name}_power"] = [(iso(time.time() - 7200), str(watts))]
        rows = [{"time": iso(time.time()), "price": 1}]
        await fake.set("sensor.current_electricity_market_price", 1, unit_of_measurement="SEK/kWh")
        await fake.set("sensor.average_electricity_price", 1, unit_of_measurement="SEK/kWh", prices_today=rows)
        for name, features in {"daily": 1, "hourly": 3}.items():
            await fake.set(
                f"weather.{name}", "sunny", temperature=3, temperature_unit="°C", supported_features=features
            )
        done = await init(fake, tmp_path, "--token-file", "token")
    assert done.returncode == 0, done.stderr
    config = load_config(tmp_path / "site.toml")
    assert {name: point.entity for name, point in config.commands.items()} == {"offset_k": "climate.leaving_water"}
    assert (config.readings["battery_w"].entity, config.readings["battery_w"].invert) == ("sensor.battery_power", True)
    assert (config.prices.entity, config.weather.entity) == ("sensor.average_electricity_price", "weather.hourly")


async def test_a_thermostat_that_can_cool_gets_both_set_points_in_its_own_unit(tmp_path):
    async with FakeHome(tmp_path, "°F").serving() as fake:
        await fake.set("sensor.heat_pump_power", 800, **WATTS)
        both = {"target_temp_low": 68, "target_temp_high": 77, "current_temperature": 70, "hvac_modes": ["heat_cool"]}
        await fake.set("climate.hall", "heat_cool", **both)
        done = await init(fake, tmp_path, "--token-file", "token")
    assert done.returncode == 0, done.stderr
    comfort = (config := load_config(tmp_path / "site.toml")).comfort
    assert (comfort.setpoint_c, comfort.cool_setpoint_c, config.site.temperature_unit) == (20, 25, "°F")
    assert config.commands["cool_setpoint_c"].entity == "climate.hall"


@pytest.mark.skipif(not os.environ.get("HOME_ASSISTANT_DIR"), reason="HOME_ASSISTANT_DIR is not set")
async def test_a_real_one_takes_a_house_from_its_entities_to_steering_and_keeps_edgeds_over_a_restart(
    tmp_path, mosquitto
):
    async def start(module, *arguments):
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", module, *map(str, arguments), cwd=tmp_path, stdout=-1
        )
        processes.append(process)
        return process

    async def serve():
        where = "--broker", f"127.0.0.1:{mosquitto.address[1]}", "--modbus-port", 0, "--home-assistant-port", port
        server = await start("hil", "serve", "--home-assistant", Path(os.environ["HOME_ASSISTANT_DIR"]), *where)
        return server, (await asyncio.wait_for(server.stdout.readuntil(b"Ctrl-C"), 240)).decode()

    def status():
        return json.loads(edged("status", "--json", cwd=tmp_path).stdout or "{}")

    port, processes = free_port(), []
    try:
        server, guide = await serve()
        done = await asyncio.to_thread(edged, *re.search("edged (init.*)", guide)[1].split(), cwd=tmp_path, input="1\n")
        assert "A first model from the recorder" in done.stdout, done.stderr
        assert (await asyncio.to_thread(edged, "check", cwd=tmp_path)).returncode == 0
        await start("edged", "run")
        home = Home(HomeAssistant(url=f"http://127.0.0.1:{port}", token_file=tmp_path / "site-token"))
        names = [f"sensor.edged_home_{name}" for name in ("control", "cost_today", "hot_water", "steering")]
        for name in (*names, "climate.living_room"):
            home.watch(name)

        def shown(name):
            return home.connected.is_set() and home.has(name) and home._states[name].value

        async with connected_to(home):
            await until(lambda: shown(names[0]) == "mpc", 90)
            assert float(shown(names[2])) > 30 and home.state(names[1]).attributes["unit_of_measurement"] == "EUR"
            await home.call("climate.set_temperature", "climate.living_room", temperature=23)
            await until(lambda: status().get("because") == "thermostat", 90)
            await until(lambda: status()["setpoint_c"] == 23, 240)  # Once it has stayed there.
            assert (await LastReported(home, time.monotonic).of(names[:1]))[names[0]] >= home.state(names[0]).reported
            assert "+00:00" in await home.rendered(f"{{{{ states['{names[0]}'].last_reported.isoformat() }}}}")
        server.terminate()
        await server.wait()
        await serve()
        async with in_background(home.run()):
            await until(lambda: shown(names[0]) == "mpc" and shown(names[3]) in ("leave", "push", "ease"), 90)
            await until(lambda: "home_assistant" not in [one["code"] for one in status()["problems"]], 90)
    finally:
        for process in reversed(processes):
            if process.returncode is None:
                process.terminate()
                await process.wait()
