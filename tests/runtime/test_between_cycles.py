"""The cycle and its polls, 15 s apart as at a real site, against a Nibe on Modbus TCP."""

import asyncio
import contextlib
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from support import T0, TWO_STATES, Loop, an_offer, site_file

from edged.base.clock import SteppedClock
from edged.config import load_config
from edged.control.outlook import GridLimit
from edged.control.promises.commitments import Commitment
from edged.feeds.series import Series
from edged.mqtt.connection import Message
from edged.runtime import daemon as daemons
from edged.runtime.storage.store import Store
from hil.field import register_maps
from hil.field.modbus_server import Registers, serving

NIBE = register_maps.PUMPS["nibe"]


@contextlib.asynccontextmanager
async def nibe_site(folder, monkeypatch, **sections):
    """The pump draws all that it may. With no worker there is no plan, so only promises and limits bind it."""
    it = SimpleNamespace(
        clock=SteppedClock(T0, 0),
        household_w=0.0,
        drawn_w={},
        room_c=20.0,
        meter=Registers(input=register_maps.meter(0)),
    )
    it.pump = Registers(dict(NIBE.settings), dict.fromkeys((1, 26, 2305), 0), frozenset(NIBE.settings))

    def respond(*_):
        command = NIBE.command(it.pump.holding)
        it.drawn_w[it.clock.time] = power_w = 0 if command.state == "block" else min(command.cap_w or 5000, 5000)
        it.pump.input.update(
            {2305: power_w // 10, 26: 0x8000 if it.room_c is None else round(it.room_c * 10 + it.clock.time // 300 % 2)}
        )
        it.meter.input = register_maps.meter(power_w + it.household_w)

    async def run_for(seconds, each=lambda: None):
        for _ in range(seconds // 15):
            each(), respond()
            await (it.site.cycle.run() if it.site.cycle.is_due else it.site.cycle.poll())
            it.clock.time, it.clock.elapsed_s = it.clock.time + 15, it.clock.elapsed_s + 15

    def promise(start, steps, cap_w):
        offer = an_offer(start=start, baseline_w=(5000.0,) * steps, max_reduction_w=(5000.0,) * steps)
        it.site.control.ledger.book(Commitment("r", offer, (5000.0 - cap_w,) * steps, (None,) * steps))

    it.pump.on_access, it.run_for, it.promise = respond, run_for, promise
    it.writes = lambda address: [words[0] for _, at, words in it.pump.writes if at == address]
    monkeypatch.setattr(daemons, "SystemClock", lambda: it.clock)
    async with serving({1: it.pump, 2: it.meter}) as port:
        sections["heat_pump"] = {"profile": "nibe", "port": port} | sections.get("heat_pump", {})
        meter = {"profile": "sdm630", "host": "127.0.0.1", "port": port, "device_id": 2}
        config = load_config(site_file(folder, **{"meter": meter, "model": {"given": TWO_STATES}} | sections))

        def start():
            it.site = daemons.Daemon(config, Store(folder))

        def crash():
            it.site.equipment.close(), it.site.store.db.close()
            it.pump.holding.update(NIBE.settings)  # As `edged release` leaves it.
            start()

        it.crash = crash
        start()
        try:
            yield it
        finally:
            it.site.equipment.close()
        await asyncio.sleep(0)


async def test_a_cap_is_written_early_and_the_longest_block_on_offer_is_kept_to_its_end(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch, heat_pump={"steering": "switch", "longest_block_s": 3600}) as it:
        it.promise(T0 + 1800, 11, 0)
        await it.run_for(5700)
    blocked = [time - T0 for time, power_w in it.drawn_w.items() if not power_w]
    assert (min(blocked), max(blocked)) == (1725, 5085) and it.site.store.entry("r")[1].state == "delivered"


async def test_a_restless_household_under_a_limit_neither_spends_the_budget_nor_leaves_the_cap_low(
    tmp_path, monkeypatch
):
    rng = np.random.default_rng(0)
    async with nibe_site(tmp_path, monkeypatch) as it:
        it.site.control.limit, over = GridLimit(4200, T0 + 7200), []

        def cook():
            over.append(it.drawn_w.get(it.clock.time - 15, 0) + it.household_w > 4200)
            it.household_w = rng.uniform(300, 900)

        await it.run_for(7200, cook)
        assert not any(over) and len(it.writes(6007)) < 80
        await it.run_for(600)
        assert NIBE.command(it.pump.holding).cap_w is None


async def test_a_switched_pump_does_not_chatter_around_a_limit(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch, heat_pump={"steering": "switch"}) as it:
        it.site.control.limit = GridLimit(5500, T0 + 1800)
        await it.run_for(1800, lambda: setattr(it, "household_w", 1000 - it.household_w))
    assert 1 <= it.writes(6008).count(0) <= 3


async def test_with_no_room_reading_the_pump_is_left_alone_with_its_owners_offset(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch, heat_pump={"own_offset_k": 3}) as it:
        it.promise(T0 + 600, 4, 1200)
        it.room_c = None
        await it.run_for(300)
        assert it.pump.writes == [(16, 30, [3])]
        it.pump.holding[30] = 4
        await it.run_for(1800)
    assert len(it.pump.writes) == 1 and it.site.store.entry("r")[1].state == "breached"


async def test_a_brief_leap_of_the_clock_does_not_touch_a_request_that_comes_later(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch) as it:
        it.promise(T0 + 5400, 2, 1200)
        for leap_s in (0, 30 * 86400, -30 * 86400):
            it.clock.time += leap_s
            await it.run_for(300)
        await it.run_for(5400)
    assert it.site.store.entry("r")[1].state == "delivered"


async def test_a_limit_until_further_notice_is_shown_and_kept(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch, site={"timezone": "Asia/Tokyo"}, home_assistant={}) as it:
        limit = json.dumps({"max_import_w": 2000, "until": "9999-12-31T23:59:59Z"}).encode()
        it.site.desk._receive("limit", it.site.desk._limit, Message("", limit))
        await it.run_for(30)
        assert "only 2.0 kW" in it.site.facts.now()["why"] and it.pump.holding[6007] == 20


async def test_a_daemon_that_crashes_again_and_again_stays_within_its_write_budget(tmp_path, monkeypatch):
    async def steer():
        it.site.cycle.forecasts.feeds["weather"].accept(weather)
        await it.run_for(15)
        it.site.control.state = replace(it.site.control.state, plan=plan)
        await it.site.cycle.steer()

    plan, weather = Loop(promise="exact").plan(), {"outdoor_c": Series(*np.array([[T0], [T0 + 10**6], [2.0]]))}
    async with nibe_site(tmp_path, monkeypatch, control={"promise": "exact"}) as it:  # That one caps all the time.
        for _ in range(60):
            await steer()
            it.crash()
        await steer()
        assert 20 <= len(it.writes(2741)) <= 25  # Each crash also cost a release, and 50 a day are allowed.
        assert it.site.desk.status.reasons[:2].count("write_budget") and not it.pump.holding[2741]
        assert "own control" in it.site.facts.now()["why"]
        it.clock.time += 86400
        it.crash()
        plan = replace(plan, start=T0 + 86400)
        await steer()
        assert it.pump.holding[2741] == 1


async def test_the_sentence_on_why_follows_what_a_switched_pump_was_told(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch, heat_pump={"steering": "switch"}) as it:
        said = [it.site.facts.now()["why"]]
        it.promise(T0 + 1800, 2, 0)
        for seconds in (300, 1800):
            await it.run_for(seconds)
            said.append(it.site.facts.now()["why"])
        it.clock.elapsed_s += 3600
        stalled = it.site.facts.now()
    assert said == [
        "Starting up.",
        "The heat pump is on its own control, since edged has no plan that it can trust just now.",
        "Resting until 00:40, as promised to the grid.",
    ]
    assert stalled["why"].startswith("Control has stalled") and stalled["problems"][0]["code"] == "stalled"


async def test_an_implausible_tank_reading_degrades_the_status_and_stops_offers(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch) as it:
        it.pump.input[9] = 480
        await it.run_for(30)
        assert it.site.facts.now()["tank_c"] == 48 and "tank_c_implausible" not in it.site.desk.status.reasons
        it.pump.input[9] = 1500
        await it.run_for(30)
        problem = next(one for one in it.site.cycle.health.problems() if one.code == "tank_c_implausible")
        assert problem.stops_offers and problem.code in it.site.desk.status.reasons


async def test_a_heater_that_is_read_or_only_shows_in_the_power_is_recorded(tmp_path, monkeypatch):
    async with nibe_site(tmp_path, monkeypatch, heat_pump={"rated_power_w": 3000}) as it:
        for read in (None, 150, 1):
            it.pump.input.update({} if read is None else {1027: read})
            await it.run_for(300)
        await it.run_for(15)
        assert list(it.site.store.history(T0, T0 + 900, 300).column("backup_w")) == [2000, 1500, 0]
