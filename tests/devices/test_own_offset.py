"""The owner's offset, in the register that edged's shares, on a pump behind Modbus TCP."""

import asyncio
import contextlib
from types import SimpleNamespace

import pytest
from support import edged, site_file

from edged.base.clock import SteppedClock
from edged.cli.check import check
from edged.config import load_config
from edged.control.pump import Command
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection
from edged.runtime.storage.lock import only_daemon_in
from edged.runtime.wiring import equipment_for
from hil.field.modbus_server import Registers, serving
from hil.field.register_maps import PUMPS
from hil.rig.local_links import LocalBroker, LocalConnection

OFFSET = 53  # A Daikin's, in kelvin.


@contextlib.asynccontextmanager
async def daikin(folder, own_k, **sections):
    settings = PUMPS["daikin"].settings | {OFFSET: own_k}
    it = SimpleNamespace(pump=Registers(settings, {}, frozenset(settings)), record=folder / "state" / "offset.json")
    it.record.parent.mkdir()
    async with serving({1: it.pump}) as port, contextlib.AsyncExitStack() as stack:

        def start(**keys):
            pump = {"profile": "daikin", "steering": "cap", "port": port} | keys
            config = load_config(site_file(folder, heat_pump=pump, **sections))
            it.clock = SteppedClock()
            it.equipment = equipment_for(config, Connection(Broker(), "t"), it.clock)
            stack.callback(it.equipment.close)

        async def moved(by_k):
            assert await it.equipment.apply(Command(offset_k=by_k), urgent=True)
            return it.pump.holding[OFFSET]

        async def released_from_outside():
            assert (await asyncio.to_thread(edged, "release", "--config", folder / "site.toml")).returncode == 0
            return it.pump.holding[OFFSET]

        it.start, it.moved, it.released_from_outside = start, moved, released_from_outside
        start()
        yield it


async def test_it_is_read_before_the_first_write_and_left_alone_until_then(tmp_path):
    async with daikin(tmp_path, 3) as it:
        assert await it.released_from_outside() == await it.moved(None) == await it.released_from_outside() == 3
        assert not it.pump.writes
        assert [await it.moved(by_k) for by_k in (2, -1, 8, None)] == [5, 2, 10, 3]


async def test_it_outlasts_a_kill(tmp_path):
    async with daikin(tmp_path, 3) as it:
        await it.moved(2)
        it.start()
        assert [await it.moved(by_k) for by_k in (1, None, 4)] == [4, 3, 7]
        assert await it.released_from_outside() == 3


@pytest.mark.parametrize("when", ["steered", "left alone", "killed"])
async def test_the_owners_change_is_the_new_offset(tmp_path, when):
    async with daikin(tmp_path, 3) as it:
        await it.moved(2)
        if when == "left alone":
            await it.moved(None)
        it.pump.holding[OFFSET] = own_k = 5 if when == "left alone" else 1
        if when == "killed":
            assert await it.released_from_outside() == own_k
            it.start()
        assert [await it.moved(by_k) for by_k in (2, None)] == [own_k + 2, own_k]


async def test_an_offset_and_a_cap_that_come_back_after_the_release_are_released_again(tmp_path):
    async with daikin(tmp_path, 3) as it:
        assert await it.equipment.apply(Command(offset_k=-6, cap_w=4500), urgent=True)
        stored = dict(it.pump.holding)
        await it.moved(None)
        released = dict(it.pump.holding)
        it.pump.holding.update(stored)
        it.clock.elapsed_s += 300
        await it.moved(None)
        assert it.pump.holding == released != stored


async def test_a_value_that_the_pump_trims_is_not_taken_for_the_owners(tmp_path):
    async with daikin(tmp_path, 1) as it:
        it.pump.on_access = lambda _: it.pump.holding.update({OFFSET: min(it.pump.holding[OFFSET], 4)})
        assert [await it.moved(by_k) for by_k in (6, 6, None)] == [4, 4, 1]


async def test_a_new_key_outranks_what_was_found_but_only_once(tmp_path):
    async with daikin(tmp_path, 3) as it:
        await it.moved(None)
        it.start(own_offset_k=1)
        assert await it.moved(None) == 1
        it.pump.holding[OFFSET] = 2
        it.start(own_offset_k=1)
        assert await it.moved(None) == 2


async def test_it_is_not_moved_while_that_cannot_be_recorded(tmp_path):
    async with daikin(tmp_path, 3) as it:
        await it.moved(2)
        it.record.with_suffix(".new").mkdir()
        assert [await it.moved(by_k) for by_k in (4, 4, None)] == [3, 3, 3]


@pytest.mark.parametrize("left_behind", ["offset.json", "edged.sqlite3"])
async def test_with_a_damaged_record_or_an_earlier_releases_state_edgeds_offset_does_not_stay(tmp_path, left_behind):
    async with daikin(tmp_path, 6) as it:
        it.record.with_name(left_behind).write_text("{")
        assert await it.released_from_outside() == 0


async def test_a_release_writes_nothing_where_edged_only_watches(tmp_path):
    async with daikin(tmp_path, 3, control={"watch_only": True}) as it:
        it.pump.holding[57] = 500
        await it.released_from_outside()
        assert not it.pump.writes


async def test_an_offset_on_mqtt_is_not_released_before_it_has_been_moved(tmp_path):
    group, heard = LocalBroker(), []
    mqtt, listener = LocalConnection(group), LocalConnection(group)
    listener.subscribe("shift", lambda message: heard.append(message.payload))
    mqtt.connected.set()
    readings = {"room_c": {"topic": "room"}, "heat_pump_w": {"topic": "power"}}
    pump, commands = {"profile": None, "host": None}, {"offset_k": {"topic": "shift", "release": 1}}
    config = load_config(site_file(tmp_path, heat_pump=pump, readings=readings, commands=commands))
    config.site.state_dir.mkdir()
    for by_k in (None, 2, None):  # Each after a restart.
        await equipment_for(config, mqtt, SteppedClock()).apply(Command(offset_k=by_k))
    await asyncio.sleep(0)
    assert heard == [b"2", b"1"]


async def test_check_does_not_take_edgeds_own_offset_for_the_owners(tmp_path, capsys):
    async with daikin(tmp_path, 3) as it:
        it.start(own_offset_k=3)
        assert await it.moved(2) == 5
        record = it.record.read_text()
        await check(load_config(tmp_path / "site.toml"), 0)
    said = capsys.readouterr().out
    assert "set to 5 K by edged; the owner's is 3 K" in said and "own_offset_k" not in said
    assert it.record.read_text() == record


async def test_nor_beside_a_daemon_that_moves_an_offset_with_a_switch_of_its_own(tmp_path, capsys):
    settings = PUMPS["luxtronik"].settings | {10000: 2, 10002: 30}
    async with serving({1: Registers(settings, dict.fromkeys(range(10000, 10400), 200))}) as port:
        config = load_config(site_file(tmp_path, heat_pump={"port": port, "own_offset_k": 0}))
        with only_daemon_in(config.site.state_dir):
            await check(config, 0)
    said = capsys.readouterr().out
    assert "set to 3 K by edged" in said and "own_offset_k" not in said
