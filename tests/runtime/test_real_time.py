"""The daemon on the wall clock, with APScheduler in charge and short steps."""

import asyncio
import contextlib
import json
import re
import socket
import sys
import time

from support import TWO_STATES, edged, program, rig_for, site_file, until

from edged.config import load_config
from edged.runtime.daemon import Daemon
from edged.runtime.storage.store import Store
from hil.field.brokers import free_port
from hil.field.modbus_server import Registers, serving


@contextlib.asynccontextmanager
async def in_real_time(folder, broker, **config):
    """With a wide band, so that every offer is deep."""
    config |= {"comfort": {"low_c": 16, "price_per_degree_hour": 0.1}}
    async with rig_for(folder, broker, real_time_step_s=2, hours=24, config=config) as rig:

        async def live():
            while True:
                await rig.step()

        task = asyncio.create_task(live())
        try:
            yield rig
        finally:
            task.cancel()


def fresh_offer(rig, steps_ahead=4):
    """One whose steps from that far ahead can still be asked for."""
    offer = rig.aggregator.offers.get("house")
    first = offer and int((time.time() - offer.start.timestamp()) // offer.step_s) + steps_ahead
    return offer and any(offer.max_reduction_w[first + 4 :]) and (offer, [0] * first + offer.max_reduction_w[first:])


async def test_mosquitto_pub_sends_a_request_and_mbpoll_reads_the_lowered_command(tmp_path, mosquitto):
    async with in_real_time(tmp_path, mosquitto) as rig:
        port = load_config(rig.daemon.config).heat_pump.port

        async def command_w():
            return int(
                (await program("mbpoll", "-1", "-0", "-p", port, "-t", 4, "-r", 0, "127.0.0.1")).stdout.split()[-1]
            )

        offer, reduction_w = await until(lambda: fresh_offer(rig), 45)
        before_w, step = await command_w(), next(k for k, less in enumerate(reduction_w) if less) + 1
        request = json.dumps({"request_id": "r", "offer_id": offer.offer_id, "reduction_w": reduction_w})
        await program(
            "mosquitto_pub",
            "-h",
            "127.0.0.1",
            "-p",
            mosquitto.address[1],
            "-q",
            1,
            "-t",
            "edged/v1/house/request",
            "-m",
            request,
        )
        await asyncio.sleep(offer.start.timestamp() + step * offer.step_s - time.time())
        cap_w = max(
            baseline - less for baseline, less in zip(offer.baseline_w[step:], reduction_w[step:], strict=True) if less
        )
        assert await command_w() <= cap_w + rig.field.spare_pv_w < before_w - 100
        await until(lambda: rig.aggregator.offers["house"].offer_id != offer.offer_id, 70)  # The slow cycle, by itself.


async def test_the_reference_aggregator_prints_promised_against_delivered(tmp_path, mosquitto):
    async with in_real_time(tmp_path, mosquitto) as rig:
        await until(lambda: rig.aggregator.offers, 45)
        flags = [
            "--port",
            mosquitto.address[1],
            "dispatch",
            "--share",
            0.8,
            "--start",
            "+0.35",
            "--minutes",
            0.2,
            "--wait",
        ]
        done = await asyncio.to_thread(edged, "aggregator", *flags, cwd=tmp_path)
    assert re.search(r"house +0\.\d{3} +0\.\d{3} +(delivered|unverified)\n", done.stdout), done.stdout + done.stderr


async def test_a_flood_of_bad_messages_costs_no_cycle_and_a_valid_request_after_it_is_answered(tmp_path, mosquitto):
    async with in_real_time(tmp_path, mosquitto, web={"enabled": True, "port": free_port()}) as rig:

        async def facts():
            return json.loads(
                (await asyncio.to_thread(edged, "status", "--json", "--config", rig.daemon.config)).stdout
            )

        await until(lambda: rig.aggregator.offers, 45)
        bad = ["{", "[" * 900, '{"request_id": "x%d"}', '{"request_id": "y%d", "offer_id": "no", "reduction_w": [1]}']
        (tmp_path / "flood").write_text("".join(bad[k % 4].replace("%d", str(k)) + "\n" for k in range(10_000)))
        before = await facts()
        with (tmp_path / "flood").open() as lines:
            flags = ["-h", "127.0.0.1", "-p", mosquitto.address[1], "-q", 1, "-t", "edged/v1/house/request", "-l"]
            assert (await program("mosquitto_pub", *flags, stdin=lines)).returncode == 0
        offer, reduction_w = await until(lambda: fresh_offer(rig, 10), 45)
        assert (await rig.aggregator.request("house", "good", offer.offer_id, reduction_w)).status == "accepted"
        after = await facts()
        assert after["messages_dropped"] > 9000 and after["cycles"] > before["cycles"]
        print(
            {
                name: (before[name], after[name])
                for name in ("cycles", "late_cycles", "skipped_cycles", "messages_dropped")
            }
        )
        assert after["skipped_cycles"] == before["skipped_cycles"]


async def test_systemd_hears_ready_watchdog_and_stopping_and_the_pump_is_released(tmp_path, monkeypatch):
    pump = Registers({0: 0, 1: 0}, {0: 900, 1: 100, 2: 0}, frozenset((0, 1)))
    profile = 'name="x"\nkind="heat_pump"\nsource="x"\n[read]\npower_w={table="input",address=0}\n'
    profile += 'room_c={table="input",address=1,scale=0.1}\n[write]\nw={lever="power_w",address=0}\n'
    (tmp_path / "pump.toml").write_text(profile + 'on={lever="power_w",address=1,active=1,release=0}\n')
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0edged-{free_port()}")
        listener.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + listener.getsockname()[1:].decode())

        async def heard():
            return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(listener, 99), 60)

        async with serving({1: pump}) as port:
            # No broker and no forecast: a cold house is heated all the same.
            sections = {"heat_pump": {"profile": "pump.toml", "port": port}, "mqtt": {"port": free_port()}}
            config = site_file(
                tmp_path, **sections, control={"step_s": 1}, model={"given": TWO_STATES}, web={"enabled": False}
            )
            daemon = await asyncio.create_subprocess_exec(sys.executable, "-m", "edged", "run", "--config", config)
            try:
                assert [await heard() for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]
                assert pump.holding == {0: 5000, 1: 1}
            finally:
                daemon.terminate()
            while (said := await heard()) == b"WATCHDOG=1":
                pass
            assert (said, await daemon.wait(), pump.holding[1]) == (b"STOPPING=1", 0, 0)


async def test_a_cycle_that_hangs_does_not_feed_the_watchdog_and_a_backward_step_does_not_stop_the_scheduler(
    tmp_path, monkeypatch
):
    from apscheduler.schedulers import base

    offset_s, fed, wall, hang = [0], [], time.time, asyncio.Event()

    class Stepped(base.datetime):
        @classmethod
        def now(cls, zone=None):
            return cls.fromtimestamp(time.time(), zone)

    monkeypatch.setattr(time, "time", lambda: wall() + offset_s[0])
    monkeypatch.setattr(base, "datetime", Stepped)
    monkeypatch.setattr("edged.runtime.cycle.notify", fed.append)
    config = load_config(site_file(tmp_path, heat_pump={"port": free_port()}, control={"step_s": 1}))
    daemon = Daemon(config, Store(None))
    task = asyncio.create_task(daemon.keep_time())
    try:
        for step_s in (0, -3600, 30 * 86400):
            offset_s[0] += step_s
            fed.clear()
            await until(lambda: len(fed) >= 3, 30)
        monkeypatch.setattr(daemon.equipment, "poll", hang.wait)
        await asyncio.sleep(0.5)
        count = len(fed)
        await asyncio.sleep(2.5)
        assert len(fed) == count
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
