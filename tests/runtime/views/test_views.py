"""What an owner sees: the page, the metrics, `edged status` and Home Assistant."""

import asyncio
import json

import aiohttp
import pytest
from browsing import phone
from jinja2 import Template
from playwright.async_api import expect
from support import TWO_STATES, edged, program, rig_for, run_steps, take_the_offer, until

from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.views.home_assistant import discovery
from hil.field.brokers import Mosquitto, free_port
from hil.field.conditions import conditions_for
from hil.rig.in_process import open_rig_here
from hil.trial import Trial


async def test_a_request_appears_on_the_page_as_text(tmp_path):
    port, name = free_port(), "<img src=x onerror=alert(1)>"
    async with (
        rig_for(tmp_path, config={"web": {"enabled": True, "port": port}}) as rig,
        phone() as page,
    ):
        await run_steps(rig, 2)
        await page.goto(f"http://127.0.0.1:{port}/")
        await expect(page.locator("#commitments")).to_have_text("Nothing at present.")
        await take_the_offer(rig, name)
        await run_steps(rig, 2)
        await expect(page.locator("#commitments")).to_contain_text(name, timeout=30000)
        await expect(page.locator(".why")).to_contain_text("as promised to the grid", timeout=30000)
        assert await page.locator("img").count() == 0
        for width, columns in ((360, 2), (1280, 4)):
            await page.set_viewport_size({"width": width, "height": 740})
            boxes = await page.locator("#month .card").evaluate_all(
                "all => all.map(one => one.getBoundingClientRect())"
            )
            assert len({box["left"] for box in boxes}) == columns and max(box["right"] for box in boxes) <= width


async def test_health_metrics_and_status_give_the_same_facts_and_change_nothing(tmp_path):
    port = free_port()
    async with (
        rig_for(tmp_path, config={"web": {"enabled": True, "port": port}}) as rig,
        aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http,
    ):
        await run_steps(rig, 2)
        await take_the_offer(rig, "\x1b[2Jr")
        await run_steps(rig, 2)
        (tmp_path / "metrics").write_text(metrics := await (await http.get("/metrics")).text())
        with (tmp_path / "metrics").open() as file:
            checked = await program("promtool", "check", "metrics", stdin=file)
        assert (checked.returncode, checked.stderr) == (0, "")
        text, as_json = [
            (await asyncio.to_thread(edged, "status", "-c", rig.daemon.config, *flag)).stdout
            for flag in ([], ["--json"])
        ]
        facts = json.loads(as_json)
        assert f"edged_room_temperature_celsius {facts['room_c']}\n" in metrics and facts["why"] in text
        assert "\x1b" not in text + rig.daemon.log.read_text() and len(facts["commitments"]) == 1

        statuses = [
            await http.get("/healthz"),
            await http.post("/"),
            await http.get("/", headers={"Host": "example.com"}),
        ]
        assert [reply.status for reply in statuses] == [200, 405, 421]
        rig.field.time += 3600  # Time passes, and no cycle runs.
        rig.send_tick(work=False)
        async with asyncio.timeout(30):
            while (await http.get("/healthz")).status != 503:
                await asyncio.sleep(0.05)


async def test_home_assistants_controls_are_checked_and_survive_a_restart_with_the_aggregator_on_another_broker(
    tmp_path, mosquitto
):
    async with Mosquitto(tmp_path / "far") as far:
        config = {"home_assistant": {}, "aggregator": {"port": far.address[1]}}
        home, market, here, there = (*(Connection(Broker(port=b.address[1]), "t") for b in (mosquitto, far)), {}, {})
        home.subscribe("#", lambda message: here.update({message.topic: message.payload}))
        market.subscribe("#", lambda message: there.update({message.topic: json.loads(message.payload)}))

        def entity(name):
            return json.loads(next(payload for topic, payload in here.items() if topic.endswith(f"/{name}/config")))

        def shown(name, topic="state_topic", template="value_template"):
            return Template(entity(name)[template]).render(value_json=json.loads(here[entity(name)[topic]]))

        async def step():
            await rig.tick(with_inputs=True), await rig.tick()
            await asyncio.sleep(0.3)

        async with running(home), running(market), rig_for(tmp_path, mosquitto, config=config) as rig:
            await step()
            await until(lambda: "edged/v1/house/offer" in there)
            assert (shown("room_c"), shown("cap_w"), shown("away"), shown("control")) == ("20.0", "None", "OFF", "mpc")
            for name, payloads in {"setpoint_c": ["22.5", "5", "nan", "1e1"], "opt_out": ["ON", "maybe"]}.items():
                for payload in payloads:
                    home.publish(entity(name)["command_topic"], payload)
            await until(lambda: there["edged/v1/house/offer"]["reason"] == "opted_out")
            await rig.daemon.stop(kill=True)
            await until(lambda: shown("away", "availability_topic", "availability_template") == "offline")
            await rig.daemon.start()
            await step()
            await until(lambda: shown("away", "availability_topic", "availability_template") == "online")
            assert (shown("setpoint_c"), shown("opt_out")) == ("22.5", "ON")
            assert (
                set(there) == {"edged/v1/house/offer", "edged/v1/house/status"} and "edged/v1/house/offer" not in here
            )


def test_discovery_uses_the_units_that_home_assistant_allows_for_each_class():
    units = {"temperature": {"°C", "°F", "K"}, "power": {"W", "kW"}, "enum": {None}, "problem": {None}}
    units |= {"monetary": {"EUR"}, "energy": {"kWh"}, None: {None, "%"}}
    configs = discovery("a-1", "ha", 19, 24, "EUR")
    for topic, config in configs.items():
        assert config.get("unit_of_measurement") in units[config.get("device_class")]
        assert ("command_topic" in config) == (topic.split("/")[1] in ("number", "switch", "time", "datetime"))
    assert len({config["unique_id"] for config in configs.values()}) == len(configs)
    assert [configs["ha/number/edged_a-1/setpoint_c/config"][key] for key in ("min", "max")] == [19, 24]


async def test_a_pump_that_pauses_by_itself_is_not_said_to_be_heating(tmp_path):
    port, said = free_port(), set()
    config = {"web": {"enabled": True, "port": port}, "heat_pump": {"min_power_w": 0}, "comfort": {"setpoint_c": 20}}
    async with (
        rig_for(tmp_path, pump="luxtronik", config=config) as rig,
        aiohttp.ClientSession(f"http://127.0.0.1:{port}") as http,
    ):
        for _ in range(48):
            await rig.step()
            facts = await (await http.get("/status.json")).json()
            said.add((facts["why"].split()[0].rstrip(","), facts["heat_pump_w"] > 0))
    assert {("Heating", True), ("Ready", False)} <= said and not {("Heating", False), ("Ready", True)} & said


async def test_a_room_reading_that_comes_just_after_a_start_is_shown_and_explains_the_wait(tmp_path):
    trial = Trial(hours=1, cold_start=True, requests=False, config={"model": {"given": TWO_STATES}})
    async with open_rig_here(trial, conditions_for(trial), tmp_path) as rig:
        await rig.tick()
        assert rig.daemon.facts()["room_c"] is None and "only just come" not in str(rig.daemon.facts())
        rig.field.advance(15)
        await rig.tick(with_inputs=True)
        facts = rig.daemon.facts()
        assert facts["room_c"] == pytest.approx(20, abs=0.1) and "only just come" in facts["problems"][-1]["detail"]
        assert facts["why"].endswith("when this step began.")
        rig.field.advance(285)
        await rig.step()
        assert not rig.daemon.facts()["problems"]
