"""Control holds, or says that it does not."""

import asyncio
import contextlib
import json
import signal
import socket

import psutil
import pytest
from support import T0, needs, until

from edged.base import iso
from edged.mqtt.connection import running
from hil.field.brokers import Mosquitto, client_of


async def test_a_steady_room_is_not_a_dead_sensor(site):
    site.has_thermostat, site.config["comfort"]["setpoint_c"] = True, 21.5
    site.config["readings"]["heat_pump_w"]["max_age_s"] = 600
    await site.start()
    await site.run(20 * 3600, 300)
    site.send("query", query_id="q", start=iso(T0 + 26 * 3600), end=iso(T0 + 27 * 3600))
    (offer,) = await until(lambda: site.heard["offer/q"])
    await site.ask("request", request_id="r", offer_id=offer["offer_id"], reduction_w=offer["max_reduction_w"])
    await site.run(6 * 3600 - 300, 300)
    assert site.status["state"] == "online" and max(offer["max_reduction_w"]) > 1000
    await site.run(4200)
    assert site.verdicts() == ["delivered"]


async def test_a_pump_that_ignores_caps_gets_no_offers_until_it_is_seen_to_obey(started):
    started.obeys, started.has_thermostat = False, True
    await started.book(500, 14)
    await started.run_until(1200)
    assert "heat_pump_disobeys" in started.status["reasons"] and started.heard["offer"][-1]["reason"]
    await started.stop(signal.SIGTERM)
    await started.start()
    await started.run(3 * 3600, 60)
    assert started.verdicts() == ["breached"] and started.heard["offer"][-1]["reason"] == "heat_pump_disobeys"
    started.obeys = True
    await started.run(3 * 3600, 60)
    assert started.status["state"] == "online" and started.heard["offer"][-1]["reason"] is None


async def test_a_pump_that_forgets_its_cap_gets_it_again(started):
    await started.book()
    await started.run_until(60)
    started.levers.clear()
    await started.run(90)
    assert started.power_w == 0


async def test_a_pump_that_missed_its_release_gets_it_again_when_the_room_is_cold(site):
    site.config["model"], site.room_c = {}, 19.1
    await site.start()
    await site.run(300)
    site.levers["cap_w"] = b"0"
    await site.run(600)
    assert site.power_w > 1000


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
async def test_a_grid_limit_outlasts_a_stop_and_the_clean_up_but_not_the_owners_command(started, how):
    started.send("limit", max_import_w=500, until=iso(T0 + 7200))
    await started.run(300)
    log = await started.stop(how)
    assert started.power_w <= 500 and (how == signal.SIGKILL or iso(T0 + 7200) in log)
    started.levers.clear()
    assert iso(T0 + 7200) in await started.release() and started.power_w == 500
    assert "own control" in await started.release("--force") and started.power_w == 1500


async def test_a_limit_that_has_ended_does_not_outlast_a_stop(started):
    started.send("limit", max_import_w=500, until=iso(T0 + 600))
    await started.run(600)
    await started.stop(signal.SIGTERM)
    assert "own control" in await started.release() and started.power_w == 1500


async def test_idle_visitors_of_the_page_do_not_cut_off_control(site):
    await site.start(before=(needs("prlimit"), "--nofile=256"))
    address = ("127.0.0.1", site.config["web"]["port"])
    visitors = await asyncio.to_thread(lambda: [socket.create_connection(address, 10) for _ in range(400)])
    await site.broker.stop()
    await site.broker.start()
    await until(lambda: site.mqtt.connected.is_set())
    await site.run(300)
    assert psutil.Process(site.process.pid).num_fds() < 100
    assert json.loads((await (await site.command("status", "--json")).communicate())[0])["state"] == "online"
    for visitor in visitors:
        visitor.close()


async def test_a_huge_message_is_never_held_in_memory(started):
    def peak_mib():
        with open(f"/proc/{started.process.pid}/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024

    before, where = peak_mib(), ("-p", str(started.broker.address[1]), "-t", "edged/v1/home/request")
    sender = await asyncio.create_subprocess_exec(needs("mosquitto_pub"), *where, "-q", "1", "-s", stdin=-1)
    await sender.communicate(b" " * 250_000_000)
    await started.run(300)
    assert peak_mib() - before < 32 and started.status["state"] == "online"


async def test_a_refused_publish_shows_in_the_status_and_stops_offers(site, tmp_path):
    (rules := tmp_path / "acl").write_text(
        "topic read #\ntopic write edged/#\ntopic write room\ntopic write power\ntopic write weather\n"
    )
    async with Mosquitto(tmp_path / "strict", f"allow_anonymous true\nacl_file {rules}") as broker:
        strict = type(site)(tmp_path, broker)
        async with running(strict.mqtt):
            await strict.start()
            await strict.run(600)
            status, offer = strict.status, strict.heard["offer"][-1]
            assert "pump/" in await strict.stop()
    assert (status["reasons"], offer["reason"]) == (["broker_refused"], "broker_refused")


async def test_a_refused_subscription_shows_in_the_status_also_on_a_broker_that_speaks_only_version_3(site):
    """Mosquitto's rules never refuse one, so a relay does."""

    async def relay(reader, writer):
        first = await reader.read(4096)
        if first[first.index(b"MQTT") + 4] == 5:
            writer.write(b"\x20\x02\x00\x01")
            return writer.close()
        answers, broker = await asyncio.open_connection(*site.broker.address)
        broker.write(first)

        async def copy(source, target):
            """Packet by packet, since one read may hold several."""
            with contextlib.closing(target):
                while True:
                    head = await source.readexactly(2)
                    while head[-1] & 0x80:
                        head += await source.readexactly(1)
                    body = await source.readexactly(sum((part & 0x7F) << 7 * at for at, part in enumerate(head[1:])))
                    target.write(head + (body[:2] + b"\x80" + body[3:] if head[0] == 0x90 else body))

        return await asyncio.gather(copy(reader, broker), copy(answers, writer), return_exceptions=True)

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as gate:
        site.config["mqtt"]["port"] = gate.sockets[0].getsockname()[1]
        await site.start()
        await site.run(300)
        assert site.status["reasons"] == ["broker_refused"]
        await site.stop()


async def test_home_assistant_sees_the_site_again_after_an_old_will(site, tmp_path):
    async with Mosquitto(tmp_path / "market") as market:
        site.config |= {"aggregator": {"port": market.address[1]}, "home_assistant": {}}
        await site.start()
        await site.run(15)
        async with running(client_of(site.broker.address, "old")) as old:
            old.publish("edged/v1/home/status", '{"state": "offline", "reasons": ["connection_lost"]}', retain=True)
        await until(lambda: site.status["state"] == "offline")
        await site.run(90)
        assert site.status["state"] == "online"
