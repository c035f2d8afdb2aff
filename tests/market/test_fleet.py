import asyncio
import json
from pathlib import Path

import jsonschema
import pytest
from support import edged, needs, rig_for, run_steps

from edged.control.times import iso
from edged.market.contract import asyncapi
from edged.market.dispatch import Dispatch
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from hil.bench.light_fleet import LightSite, light_fleet, measure


def test_the_contract_in_the_manual_is_that_of_the_message_models():
    written = json.loads((Path(__file__).parents[2] / "docs" / "asyncapi.json").read_text())
    assert written == asyncapi(), "run: edged aggregator contract > docs/asyncapi.json"


async def test_every_message_of_a_harness_run_validates_against_the_contract(tmp_path, mosquitto):
    contract, heard, spy = asyncapi(), [], Connection(Broker(port=mosquitto.address[1]), "spy")
    spy.subscribe("edged/#", heard.append)
    async with running(spy):
        async with rig_for(tmp_path, mosquitto, requests=True, seed=3, hours=11) as rig:
            await run_steps(rig, 124)
            await rig.aggregator.cancel("house", "nobody")
            await rig.aggregator.query("house", 0, 1)
            rig.mqtt.publish("edged/v1/house/limit", json.dumps({"max_import_w": 4200, "until": iso(0)}))
            await run_steps(rig, 1)
        await asyncio.sleep(0.3)
    seen = set()
    for message in (message for message in heard if "/sim/" not in message.topic):
        name = message.topic.removeprefix("edged/v1/house/")
        seen.add(channel := "offerAhead" if name.startswith("offer/") else name)
        (kind,) = contract["channels"][channel]["messages"]
        jsonschema.Draft7Validator(
            contract["components"]["messages"][kind]["payload"] | {"components": contract["components"]}
        ).validate(json.loads(message.payload))
    assert seen == set(contract["channels"])


async def test_a_share_that_is_rejected_or_unanswered_moves_to_the_other_sites(mosquitto):
    sites = [
        LightSite(name, mosquitto.address[1], most_w)
        for name, most_w in zip("abcd", (1000, 500, 1000, 1000), strict=True)
    ]
    async with light_fleet(sites, mosquitto.address[1]) as aggregator:
        sites[2].ledger.offers.clear()
        sites[3].desk.is_open = False
        start = max(offer.start.timestamp() for offer in aggregator.offers.values())
        await (dispatch := Dispatch(aggregator.offers, start, start + 1800)).run(aggregator, 1200, seconds=3)
    assert [share.refusal for share in dispatch.shares.values()] == [None, None, "unknown_offer", "no_response"]
    caps_w = [site.ledger.caps(int(start), 300, 7, 0).promised_w for site in sites[:2]]
    assert (4000 - sum(caps_w)[:6]) == pytest.approx(1201, abs=1) and caps_w[0][6] == float("inf")
    assert caps_w[0][0] >= 1000 and caps_w[1][0] >= 1500


async def test_every_request_to_a_fleet_is_answered_and_none_is_lost_across_a_broker_restart():
    needs("mosquitto")
    results = await measure(100)
    assert (results["answered"], results["lost_or_doubled"]) == (100, 0) and results["answered_before_restart"] < 100


async def test_the_reference_aggregator_from_the_command_line(tmp_path, mosquitto):
    async def aggregator(*arguments):
        return await asyncio.to_thread(edged, "aggregator", "--port", mosquitto.address[1], *arguments)

    assert "no site is online" in (await aggregator("dispatch", "--kw", 1)).stderr
    sites = [LightSite(name, mosquitto.address[1]) for name in "ab"]
    async with light_fleet(sites, mosquitto.address[1]):
        assert "b: offer" in (await aggregator("watch", "--seconds", 1)).stdout
        done = await aggregator("dispatch", "--share", 0.8, "--minutes", 480)
        assert done.returncode == 0 and "Target 3.20 kWh, promised 3.20 kWh." in done.stdout
        assert "is short by" in (await aggregator("request", "a", "--kw", 5)).stdout
        assert (await aggregator("cancel", "b", *sites[1].ledger.commitments)).returncode == 0
        assert not sites[1].ledger.commitments
