"""§14a, on the daemon in process. Time passes poll by poll."""

import contextlib
import csv

import pytest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from support import T0, site_file

from edged.base import DAY_S, InputError, iso
from edged.cli.export import export
from edged.config import load_config
from edged.devices.modbus.link import Link, Unit
from edged.runtime.storage.store import Dimmed, Store
from edged.web.wording import tiles
from hil.field.conditions import conditions_for
from hil.field.gateways import GATEWAYS
from hil.field.modbus_server import Registers
from hil.field.register_maps import PUMPS
from hil.rig.in_process import open_rig_here
from hil.trial import Trial

ON_MODBUS = {
    "dimming": {"limit_w": 1500, "modbus": {"host": "127.0.0.1", "device_id": 9, "table": "input", "address": 3}}
}


@contextlib.asynccontextmanager
async def learning_home(folder, config, pump="luxtronik", **more):
    """In a frost, and with no model yet."""
    config = {"site": {"state_dir": str(folder / "state")}} | config
    trial = Trial("home:light", pump=pump, cold_start=True, requests=False, colder_k=15, hours=6, config=config, **more)
    async with open_rig_here(trial, conditions_for(trial), folder) as rig:
        rig.field.devices[9] = Registers(input={3: 0})
        rig.relay = rig.field.devices[9].input
        await rig.step()
        yield rig


async def poll(rig, seconds=15):
    rig.field.advance(seconds)
    await rig.tick(with_inputs=True)


@pytest.mark.parametrize("pump", [*PUMPS, *GATEWAYS])
async def test_a_closing_relay_caps_the_pump_within_a_poll_and_the_export_shows_it(tmp_path, pump):
    config = ON_MODBUS | ({"heat_pump": {"blocks": True}} if pump in ("heishamon", "ems_esp") else {})
    async with learning_home(tmp_path, config, pump, meter=True) as rig:
        for _ in range(60):
            if rig.field.draw.power_w > 1700 + rig.field.spare_pv_w:
                break
            await rig.step()
        await poll(rig, 45)
        assert rig.field.draw.power_w > 1700
        rig.relay[3], began = 1, rig.field.time + 15
        if pump in ("idm", "lambda", "ebusd"):  # Nothing caps these.
            await poll(rig)
            assert "limit_not_sure" in [problem["code"] for problem in rig.daemon.facts()["problems"]]
            return
        for _ in range(40):
            await poll(rig)
            assert rig.field.draw.power_w - rig.field.spare_pv_w <= 1500
        if pump in ("luxtronik", "nibe"):
            assert rig.field.command.cap_w >= 1400, "the household does not count"
        rig.relay[3] = 0
        await poll(rig)
        assert rig.aggregator.statuses["house"].because != "grid_limit"
    export(tmp_path / "state", tmp_path)
    rows = list(csv.DictReader((tmp_path / "dimmings.csv").read_text().splitlines()))
    assert (rows[0]["time"], rows[-1]["until"], len(rows)) == (iso(began), iso(began + 600), 10)
    assert {(row["began"], row["cause"], float(row["limit_w"])) for row in rows} == {(iso(began), "signal", 1500)}
    assert all(float(row["import_w"]) <= 1500 for row in rows[1:])


async def test_a_lost_signal_dims_for_a_while_and_then_gives_the_pump_back(tmp_path):
    async with learning_home(tmp_path, {"dimming": ON_MODBUS["dimming"] | {"failsafe_s": 900}}) as rig:
        del rig.field.devices[9]
        await poll(rig, 30)
        assert rig.field.command.cap_w is None
        await poll(rig, 60)
        assert rig.field.command.cap_w == 1500 and "dimming_signal_lost" in rig.aggregator.statuses["house"].reasons
        for _ in range(4):
            await poll(rig, 300)
        status = rig.aggregator.statuses["house"]
        assert status.because != "grid_limit" and "dimming_signal_lost" in status.reasons


async def test_a_retained_contact_on_mqtt_acts_at_once_and_its_limit_outlasts_a_kill(tmp_path):
    config = {"readings": {"dimming": {"topic": "relay", "field": "state", "invert": True}}}
    async with learning_home(tmp_path, config) as rig:
        rig.mqtt.publish("relay", '{"state": false}', retain=True)
        await poll(rig, 1)
        assert rig.field.command.cap_w == 4200
        assert ("From the grid", "the operator's limit is 4.2 kW") in [one[::2] for one in tiles(rig.daemon.facts())]
        await rig.daemon.stop(kill=True)
        await rig.daemon.release()
        assert rig.field.command.cap_w == 4200
        await rig.daemon.start()
        for _ in range(2):
            await poll(rig, 300)
        status = rig.aggregator.statuses["house"]
        assert rig.field.command.cap_w == 4200 and "dimming_signal_lost" not in status.reasons


def test_the_default_is_the_legal_minimum(tmp_path):
    def limit_w(**pump):
        config = load_config(site_file(tmp_path, heat_pump=pump, readings={"dimming": {"topic": "relay"}}))
        return config.dimming.limit_for(config.heat_pump)

    assert (limit_w(backup_power_w=6000), limit_w(backup_power_w=9000)) == (4200, 5600)
    with pytest.raises(InputError, match="nothing gives the relay's state"):
        load_config(site_file(tmp_path, dimming={"limit_w": 4200}))
    with pytest.raises(InputError, match=r"dimming\.modbus: address: Field required"):
        load_config(site_file(tmp_path, dimming={"modbus": {"host": "127.0.0.1"}}))


@pytest.mark.parametrize("table", ["coil", "discrete"])
async def test_a_contact_is_read_from_an_input_module(tmp_path, table):
    closed, opened = ([SimData(0, values=[False, one] + [False] * 14, datatype=DataType.BITS)] for one in (True, False))
    words = [SimData(0, values=[0], datatype=DataType.REGISTERS)]
    bits = (closed, opened) if table == "coil" else (opened, closed)
    server = ModbusTcpServer([SimDevice(1, (*bits, words, words))], address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    keys = {"host": "127.0.0.1", "port": server.transport.sockets[0].getsockname()[1], "table": table, "address": 1}
    with contextlib.closing(Link(load_config(site_file(tmp_path, dimming={"modbus": keys})).devices["relay"])) as link:
        assert [await Unit(link, 1, float).read(table, address, 1) for address in (0, 1)] == [[0], [1]]
    await server.shutdown()


def test_the_record_is_kept_for_two_years_and_survives_a_damaged_database(tmp_path):
    store = Store(tmp_path)
    parts = [Dimmed(T0 - days * DAY_S, T0 - days * DAY_S + 60, 0, "signal", 4200, 900.5, None) for days in (800, 731)]
    for part in parts:
        store.add_dimmed(part)
    store.prune(T0, days=14)
    store.db.close()
    with (tmp_path / "edged.sqlite3").open("r+b") as file:
        file.seek(100), file.write(bytes(64))
    store = Store(tmp_path)
    assert store.db.set_aside and store.dimmed() == parts[1:]
