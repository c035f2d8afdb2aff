"""The real daemon in lockstep, with one thing wrong at a time."""

import asyncio
import json
import os
import resource
import signal
import time

import pytest
from support import edged, rig_for, run_steps, take_the_offer, until

from edged.base.times import iso
from edged.control.pump import Command
from edged.market.messages import StatusMessage
from edged.runtime.process.worker import Worker, WorkerError
from hil.rig.footprint import family


def offer_of(rig):
    return rig.aggregator.offers["house"]


async def test_after_a_kill_the_pump_is_released_and_the_request_is_still_kept_and_reported(tmp_path, mosquitto):
    config = {"heat_pump": {"lowest_cap_w": 0}}
    async with rig_for(tmp_path, mosquitto, pump="daikin", steering="cap", config=config) as rig:
        await run_steps(rig, 1)
        deal = await take_the_offer(rig)
        await rig.daemon.stop(kill=True)
        await until(lambda: rig.aggregator.statuses["house"].state == "offline")
        assert rig.field.command.cap_w < 20000
        broken = tmp_path / "broken.toml"
        broken.write_text(rig.daemon.config.read_text() + "\n[comfort]\nlow_c = 99\n")
        assert (await asyncio.to_thread(edged, "release", "--config", broken)).returncode == 0
        assert rig.field.command == Command(cap_w=20000, offset_k=0)

        await rig.daemon.start()
        assert (await run_steps(rig, 1)).control == "mpc" and offer_of(rig).offer_id == deal.offer.offer_id
        await run_steps(rig, 24)
        assert rig.outcome.excess_w(deal) <= 0 and rig.aggregator.reports["house", "r"].status == "delivered"
    assert (tmp_path / "daemon.log").read_text().count("feedback_rebuilt") <= 2


async def test_a_dead_sensor_releases_the_pump_and_it_all_comes_back(tmp_path):
    async with rig_for(tmp_path) as rig:
        await run_steps(rig, 2)
        healthy, rig.publish_inputs = rig.publish_inputs, lambda: rig.field.publish_forecasts(rig.mqtt)
        status = await run_steps(rig, 3)
        assert (status.state, status.control, offer_of(rig).reason) == ("degraded", "own_control", "room_c_stale")
        assert rig.field.command == Command()
        assert (await run_steps(rig, 26)).control == "own_control" and rig.field.command == Command()
        rig.publish_inputs = healthy
        assert (await run_steps(rig, 1)).state == "online" and offer_of(rig).assumes
        assert rig.result().kpis()["min_room_c"] > 19


async def test_a_gateway_that_boots_with_an_old_date_heats_but_offers_nothing(tmp_path):
    async with rig_for(tmp_path) as rig:
        await run_steps(rig, 26)
        await take_the_offer(rig)
        await rig.daemon.stop()
        assert (offer_of(rig).reason, rig.field.command) == ("stopped", Command())
        rig.clock_error_s = -400 * 86400
        await rig.daemon.start()
        status = await run_steps(rig, 3)
        assert (status.control, status.reasons[0], offer_of(rig).reason) == ("mpc", "clock", "clock")
        rig.clock_error_s = 0
        assert (await run_steps(rig, 22)).state == "online" and offer_of(rig).assumes
        assert rig.aggregator.reports["house", "r"].status == "unverified"


async def test_with_a_disk_that_takes_no_more_control_goes_on_and_requests_are_refused(tmp_path):
    async with rig_for(tmp_path) as rig:
        await run_steps(rig, 2)
        offer = offer_of(rig)
        resource.prlimit(rig.daemon.process.pid, resource.RLIMIT_FSIZE, (8192, resource.RLIM_INFINITY))
        response = await rig.aggregator.request("house", "r", offer.offer_id, [0, 0, *offer.max_reduction_w[2:]])
        status = await run_steps(rig, 3)
        assert (response.reason, status.control, status.reasons, offer_of(rig).reason) == (
            "storage",
            "mpc",
            ["storage"],
            "storage",
        )
        resource.prlimit(rig.daemon.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert (await run_steps(rig, 1)).state == "online"
        await take_the_offer(rig, "r2")


async def test_the_grid_operators_limit_holds_for_the_whole_site_and_across_a_restart(tmp_path):
    async with rig_for(tmp_path, meter=True) as rig:
        await run_steps(rig, 1)
        limit = {"max_import_w": 1500, "until": iso(rig.field.time + 1200)}
        rig.mqtt.publish("edged/v1/house/limit", json.dumps(limit))
        await run_steps(rig, 2)
        await rig.daemon.stop(kill=True)
        await rig.daemon.start()
        await run_steps(rig, 4)
        site_w = rig.result().trace()["grid_w"] + rig.field.conditions.household_w[:7]
        assert site_w[1:5].max() <= 1501 < min(site_w[0], site_w[6]) and site_w[1:5].min() > 800


async def test_the_fast_cycle_keeps_time_while_the_worker_hangs(tmp_path):
    control = {"solver_deadline_s": 8, "offer_steps": 4, "promise": "exact"}  # That one writes in every step.
    async with rig_for(tmp_path, real_time_step_s=1, hours=24, config={"control": control}) as rig:
        heard = []
        rig.aggregator.listeners.append(lambda _, message: heard.extend([message] * isinstance(message, StatusMessage)))

        async def run_until(condition):
            async with asyncio.timeout(90):
                while not (heard and condition(heard.pop(0))):
                    await (asyncio.sleep(0) if heard else rig.step())

        await run_until(lambda status: status.control == "mpc")
        (worker,) = family(rig.daemon)[1:]
        worker.suspend()
        writes = len(rig.field.devices[1].writes)
        await run_until(lambda status: "solver" in status.reasons)
        assert len(rig.field.devices[1].writes) >= writes + 3 and not worker.is_running()
        await run_until(lambda status: status.state == "online")


async def test_a_worker_that_hangs_dies_or_fails_is_replaced():
    worker = Worker(deadline_s=60)
    first = await worker.run(os.getpid)
    with pytest.raises(WorkerError, match="ZeroDivisionError"):
        await worker.run(divmod, 1, 0)
    with pytest.raises(WorkerError, match="died"):
        await worker.run(os.kill, first, signal.SIGKILL)
    second, worker._deadline_s = await worker.run(os.getpid), 0.2
    with pytest.raises(WorkerError, match="deadline"):
        await worker.run(time.sleep, 600)
    worker._deadline_s = 60
    assert len({first, second, await worker.run(os.getpid)}) == 3
    await worker.close()


async def test_the_daemon_loads_what_precompute_stored_and_rebuilds_it_when_it_is_stale(tmp_path):
    config = {"site": {"state_dir": "state"}, "uncertainty": {"outdoor_k": 2, "solar_w_m2": 50}}
    async with rig_for(tmp_path, config=config) as rig:
        for rebuilds, bound in ((0, "2"), (1, "3")):
            await rig.daemon.stop()
            if not rebuilds:
                assert (
                    "Stored in" in (await asyncio.to_thread(edged, "precompute", "--config", rig.daemon.config)).stdout
                )
            rig.daemon.config.write_text(rig.daemon.config.read_text().replace("outdoor_k = 2", f"outdoor_k = {bound}"))
            await rig.daemon.start()
            assert (await run_steps(rig, 1)).control == "mpc"
            assert rig.daemon.log.read_text().count("feedback_rebuilt") == rebuilds
