import asyncio
import json
import time
from dataclasses import replace
from pathlib import Path

import jsonschema
import pytest
from support import an_offer, edged, needs, rig_for, run_steps, until

from edged.base.clock import SteppedClock
from edged.base.tasks import in_background
from edged.base.times import iso
from edged.market.contract import asyncapi
from edged.market.dispatch import Dispatch
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from hil.bench.fleet import LightSite, aggregator_of, growth
from hil.field.brokers import client_of


def connected(sites):
    return in_background(*(site.mqtt.run() for site in sites))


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
        LightSite(name, client_of(mosquitto.address, name), most_w)
        for name, most_w in zip("abcd", (1000, 500, 1000, 1000), strict=True)
    ]
    async with connected(sites), aggregator_of(len(sites), client_of(mosquitto.address, "buyer")) as aggregator:
        sites[2].ledger.offers.clear()
        sites[3].desk.is_open = False
        start = max(offer.start.timestamp() for offer in aggregator.offers.values())
        await (dispatch := Dispatch(aggregator.offers, start, start + 1800, time.time)).run(aggregator, 1200, seconds=3)
    assert [share.refusal for share in dispatch.shares.values()] == [None, None, "unknown_offer", "no_response"]
    caps_w = [site.ledger.caps(int(start), 300, 7, 0).promised_w for site in sites[:2]]
    assert (4000 - sum(caps_w)[:6]) == pytest.approx(1201, abs=1) and caps_w[0][6] == float("inf")
    assert caps_w[0][0] >= 1000 and caps_w[1][0] >= 1500


async def test_a_share_still_moves_when_a_step_has_begun_meanwhile_and_both_requests_are_settled(mosquitto):
    site, silent = sites = [LightSite(name, client_of(mosquitto.address, name)) for name in "ab"]
    start = site.desk.rolling.start
    clock = site.desk._clock = SteppedClock(start - 10)
    site.desk.offer(replace(site.desk.rolling, valid_until=start + 3600))
    site.desk.on_change = lambda: setattr(clock, "time", start + 10)
    async with connected(sites), aggregator_of(2, client_of(mosquitto.address, "buyer")) as aggregator:
        silent.desk.is_open = False
        await (dispatch := Dispatch(aggregator.offers, start, start + 900, clock.now)).run(aggregator, 800, seconds=1)
        assert dispatch.promised_w()[1:].tolist() == [800, 800] and dispatch.promised_w()[0] < 800
        assert dispatch.delivery(aggregator, "a")[0] is None
        for step, import_w in enumerate((1100, 1000, None)):
            at = start + 300 * step
            site.desk.update(lambda one, at=at, import_w=import_w: one.metered(at, import_w, 25, None), at + 300)
        await dispatch.ask_for_reports(aggregator)
        await until(lambda: not dispatch.unreported(aggregator))
    status, kwh = dispatch.delivery(aggregator, "a")
    assert (status, kwh) == ("unverified", pytest.approx(dispatch.energy_kwh(dispatch.promised_w()[:2]), abs=1e-3))


async def test_messages_go_out_in_order_without_waiting_for_each_acknowledgement(mosquitto):
    heard, answering, listener = [], asyncio.Event(), Connection(Broker(port=mosquitto.address[1]), "listener")
    listener.subscribe("numbers", lambda message: heard.append(int(message.payload)))

    async def copy(reader, writer, gate=None):
        while data := await reader.read(4096):
            await (gate.wait() if gate else asyncio.sleep(0))
            writer.write(data)
        writer.close()

    async def relay(reader, writer):
        from_broker, to_broker = await asyncio.open_connection(*mosquitto.address)
        await asyncio.gather(copy(reader, to_broker), copy(from_broker, writer, answering))

    answering.set()
    async with running(listener), await asyncio.start_server(relay, "127.0.0.1", 0) as slow:
        async with running(Connection(Broker(port=slow.sockets[0].getsockname()[1]), "sender")) as sender:
            answering.clear()
            for number in range(50):
                sender.publish("numbers", str(number))
            await until(lambda: len(heard) == 20, 8)
            answering.set()
        await until(lambda: len(heard) == 50)
    assert heard == list(range(50))


async def test_every_request_to_a_fleet_is_answered_and_none_is_lost_across_a_broker_restart():
    needs("mosquitto")
    results = (await growth([100], rounds=2))["100 sites"]
    assert (results["answered"], results["lost_or_doubled"]) == (100, 0) and results["answered_before_fault"] < 100


async def test_the_reference_aggregator_from_the_command_line(tmp_path, mosquitto):
    async def aggregator(*arguments):
        return await asyncio.to_thread(edged, "aggregator", "--port", mosquitto.address[1], *arguments, cwd=tmp_path)

    assert "no site is online" in (await aggregator("dispatch", "--kw", 1)).stderr
    sites, asked = [LightSite(name, client_of(mosquitto.address, name)) for name in "ab"], []
    async with connected(sites), aggregator_of(len(sites), client_of(mosquitto.address, "buyer")):
        assert "b: offer" in (await aggregator("watch", "--seconds", 1)).stdout
        sites[0].desk.on_query = asked.append
        assert "did not answer the query" in (await aggregator("--timeout", 1, "query", "a", "--start", "+61")).stderr
        assert asked[0].start.timestamp() % 300 == 0 and (asked[0].end - asked[0].start).seconds == 7200
        done = await aggregator("dispatch", "--share", 0.8, "--minutes", 480)
        assert done.returncode == 0 and "Target 3.20 kWh, promised 3.20 kWh." in done.stdout
        assert "is short by" in (await aggregator("request", "a", "--kw", 5)).stdout
        assert (await aggregator("cancel", "b", *sites[1].ledger.commitments)).returncode == 0
        assert not sites[1].ledger.commitments

        def answer(query):
            asked.append((query.start, query.end))
            start = int(query.start.timestamp())
            sites[1].desk.offer(
                an_offer(offer_id=query.query_id, query_id=query.query_id, start=start, valid_until=start)
            )

        sites[1].desk.on_query = answer
        advice = (await aggregator("query", "b", "--start", "+200", "--minutes", 20)).stdout.partition("To take it:")[2]
        assert "promised 0.33 kWh" in (await aggregator(*advice.split())).stdout and asked[-1] == asked[-2]
