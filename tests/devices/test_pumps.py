"""The profiles against the simulated pumps, with and without a tank, a heater and the newer registers."""

import contextlib
from dataclasses import replace
from types import SimpleNamespace

import pytest
from pymodbus.constants import ExcCodes
from support import site_file

from edged.base import DAY_S, InputError
from edged.base.clock import SteppedClock
from edged.cli import check
from edged.config import load_config
from edged.control.pump import Command
from edged.devices.profile import FOLDER, load_profile
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection
from edged.runtime.wiring import equipment_for
from hil.field.modbus_server import Registers, serving
from hil.field.pump import Draw
from hil.field.register_maps import PUMPS, meter
from hil.plants.plant import Reading

MAKES = [name for name in PUMPS if name != "generic"]
HOME = Reading(room_c=21, outdoor_c=-4, solar_w_m2=0, water_c=30, tank_c=48)
NO_TANK = HOME._replace(tank_c=None)
HEATING = Draw(1500)


@pytest.fixture
def site(tmp_path, capsys):
    @contextlib.asynccontextmanager
    async def site(name, reading=HOME, draw=HEATING, lacks=(), on_reply=lambda packet: packet, **sections):
        pump, clock = PUMPS[name], SteppedClock()
        settings = {at: word for at, word in pump.settings.items() if at not in lacks}
        device = Registers(settings, {}, frozenset(settings), pump.write_functions)

        def show(reading=HOME, draw=HEATING):
            words = pump.readings(reading, draw, device.holding)
            getattr(device, pump.readings_table).update({at: word for at, word in words.items() if at not in lacks})

        async def checked():
            await check._devices(config, equipment, sheet := check._Sheet(check.print_line, "°C"))
            return sheet.failures, " ".join(capsys.readouterr().out.split())

        show(reading, draw)
        async with serving({1: device, 2: Registers(input=meter(4600))}, on_reply=on_reply) as port:
            sections["heat_pump"] = {"profile": name, "port": port, "timeout_s": 0.3} | sections.get("heat_pump", {})
            sections["readings"] = {"room_c": {"topic": "room"}} | sections.get("readings", {})
            if "heat_pump_meter" in sections:
                sections["heat_pump_meter"] = {"profile": "sdm630", "host": "127.0.0.1", "port": port, "device_id": 2}
            config = load_config(site_file(tmp_path, **sections))
            config.site.state_dir.mkdir(exist_ok=True)
            with contextlib.closing(equipment_for(config, Connection(Broker(), "t"), clock)) as equipment:
                await equipment.poll()
                yield SimpleNamespace(
                    equipment=equipment,
                    device=device,
                    clock=clock,
                    show=show,
                    checked=checked,
                    command=lambda: pump.command(device.holding),
                )

    return site


def troubles(equipment):
    """But for the room, whose topic nobody feeds here."""
    found = {signal: equipment.problem(signal) for signal in equipment.signals if signal != "room_c"}
    return {name: why for name, why in (found | equipment.faults | {"write": equipment.write_fault}).items() if why}


@pytest.mark.parametrize("name", MAKES)
async def test_each_pump_gives_its_tank_and_tells_its_duties_apart(site, name):
    async with site(name) as it:
        for draw in (Draw(1500, "hot_water"), Draw(1500, "defrost"), HEATING, Draw()):
            it.show(HOME, draw)
            await it.equipment.poll()
            flags = {duty: it.equipment.get(duty) for duty in ("hot_water", "defrost")}
            assert flags == {duty: float(duty == draw.duty) for duty in flags}
            values = [it.equipment.get(signal) for signal in ("heat_pump_w", "tank_c", "outdoor_c")]
            assert values == pytest.approx([draw.power_w, 48, -4])
        assert not troubles(it.equipment) and (await it.checked())[0] == 0


@pytest.mark.parametrize("name", MAKES)
async def test_a_missing_tank_is_no_fault_until_it_has_given_a_value(site, name):
    async with site(name, NO_TANK) as it:
        assert "tank_c" not in it.equipment.signals and not troubles(it.equipment)
        failures, shown = await it.checked()
        assert not failures and "tank_c not fitted" in shown and "scale" not in shown
        for reading, wrong in ((HOME, {}), (NO_TANK, {"tank_c": "unavailable"})):
            it.show(reading)
            await it.equipment.poll()
            assert "tank_c" in it.equipment.signals and troubles(it.equipment) == wrong


@pytest.mark.parametrize("name", MAKES)
async def test_firmware_without_any_optional_register_loses_nothing_else(site, name):
    profile = load_profile(name)
    points = [*profile.read.values(), *profile.write.values()]
    async with site(name, lacks={point.address for point in points if point.optional}) as it:
        assert await it.equipment.apply(Command(cap_w=2000, state="block", tank_offset_k=5))
        assert await it.equipment.apply(Command())
        assert it.equipment.get("heat_pump_w") == 1500 and not troubles(it.equipment)
        assert (await it.checked())[0] == 0


async def test_a_register_that_is_ignored_is_seldom_asked_for_and_does_not_silence_the_pump(site):
    ignored = []

    def swallow_refusals(packet):
        return packet if packet[7] < 0x80 else ignored.append(packet) or b""

    async with site("nibe", lacks={9}, on_reply=swallow_refusals) as it:
        assert await it.equipment.apply(Command(cap_w=2000))
        for _ in range(20):
            it.clock.elapsed_s += 15
            await it.equipment.poll()
        assert len(ignored) == 2 and "backup_w" in it.equipment.signals and not troubles(it.equipment)


@pytest.mark.parametrize(("first_c", "then_c", "wrong"), [(0, 0, {}), (75, 75, {}), (47, 48, {"tank_c": "frozen"})])
async def test_a_stand_in_for_a_tank_sensor_is_told_from_one_that_sticks(site, first_c, then_c, wrong):
    async with site("luxtronik", HOME._replace(tank_c=first_c)) as it:
        for day in range(3):
            it.show(HOME._replace(tank_c=then_c, outdoor_c=day))
            it.clock.elapsed_s += DAY_S
            await it.equipment.poll()
        assert it.equipment.get("tank_c") is None and troubles(it.equipment) == wrong


async def test_lambdas_mark_for_no_sensor_gets_plain_advice(site):
    async with site("lambda", HOME._replace(room_c=-300, outdoor_c=-300)) as it:
        _, shown = await it.checked()
        assert "is that sensor fitted?" in shown and "scale" not in shown and not troubles(it.equipment)


@pytest.mark.parametrize("name", ["stiebel", "stiebel_lwz"])
async def test_a_compressors_power_is_named_as_such_and_made_whole_by_a_reading_or_a_meter(site, name):
    both = Draw(4500, backup_w=3000)
    async with site(name, draw=both) as it:
        assert it.equipment.misses_backup and "reports miss the backup heater" in (await it.checked())[1]
    async with site(name, draw=both, readings={"backup_w": {"topic": "heater"}}) as it:
        assert (it.equipment.get("heat_pump_w"), it.equipment.problem("heat_pump_w")) == (None, "missing")
        it.equipment.readings.put("backup_w", 3000, it.clock.monotonic(), 120)
        assert it.equipment.sample().heat_pump_w == 4500 and "reports miss" not in (await it.checked())[1]
    async with site(name, draw=both, readings={"backup_w": {"topic": "heater"}}, heat_pump_meter={}) as it:
        it.equipment.readings.put("backup_w", 3000, it.clock.monotonic(), 120)
        assert it.equipment.get("heat_pump_w") == 4600 and not it.equipment.misses_backup


async def test_a_heater_that_is_in_the_total_is_not_counted_twice(site):
    async with site("nibe", draw=Draw(4500, backup_w=3000)) as it:
        assert (it.equipment.get("heat_pump_w"), it.equipment.get("backup_w")) == (4500, 3000)


async def test_the_tank_lever_is_released_after_a_crash_and_after_use_and_otherwise_left_alone(site):
    async with site("luxtronik") as it:
        it.device.holding.update({10005: 2, 10007: 30})
        for asked in (None, 5, None):
            assert await it.equipment.apply(Command(cap_w=2000, tank_offset_k=asked))
            assert it.command().tank_offset_k == asked
        it.device.holding[10005] = 1
        assert await it.equipment.apply(Command(cap_w=1000)) and it.device.holding[10005] == 1


async def test_a_refused_tank_lever_is_dropped_for_a_day_and_the_others_work(site):
    async with site("luxtronik") as it:
        writable, it.device.writable = it.device.writable, it.device.writable - {10007}
        command = Command(cap_w=2000, offset_k=2, tank_offset_k=5)
        assert await it.equipment.apply(command) and it.command() == replace(command, tank_offset_k=None)
        assert it.equipment.levers == {"cap_w", "offset_k"}
        it.device.writable, it.clock.elapsed_s = writable, DAY_S + 1
        assert await it.equipment.apply(command) and it.command() == command


@pytest.mark.parametrize("code", [ExcCodes.ILLEGAL_VALUE, ExcCodes.DEVICE_BUSY])
async def test_a_tank_lever_that_will_not_let_go_is_a_fault_and_is_tried_again(site, code):
    async with site("luxtronik") as it:
        await it.equipment.apply(Command(tank_offset_k=5))
        exchange = it.device.exchange
        it.device.exchange = lambda function, *rest: code if function == 6 else exchange(function, *rest)
        assert not await it.equipment.apply(Command())
        it.device.exchange = exchange
        assert await it.equipment.apply(Command()) and it.command().tank_offset_k is None


async def test_nibes_offset_is_in_steps_and_the_owners_keeps_its_register_value(site):
    async with site("nibe", heat_pump={"own_offset_k": -2}) as it:
        for offset_k, steps in ((5, 0), (1, -2), (8, 1), (None, -2)):
            await it.equipment.apply(Command(offset_k=offset_k))
            assert (it.device.holding[30], it.command().offset_k) == (steps & 0xFFFF, 2.5 * steps)
        assert (await it.checked())[0] == 0
        it.device.holding[30] = 3
        failures, shown = await it.checked()
        assert failures == 1 and "set to 7.5 K" in shown and "own_offset_k = 3" in shown


@pytest.mark.parametrize("lacks", [(), (6007,)])
async def test_check_names_what_nibes_limit_needs_and_without_it_the_offset_still_works(site, lacks):
    async with site("nibe", lacks=lacks) as it:
        failures, shown = await it.checked()
        assert failures == len(lacks) and "4.7.5" in shown and "menu 7.4" in shown and "off by one" not in shown
        assert await it.equipment.apply(Command(cap_w=2000, offset_k=5)) == (not lacks)
        assert (it.device.holding[30], it.device.holding[2741]) == (2, int(not lacks))


async def test_lambdas_offset_is_seldom_written_but_can_always_go_back_to_the_owners(site):
    async with site("lambda") as it:
        for offset_k in (1, 2, -8, 3):
            await it.equipment.apply(Command(offset_k=offset_k))
        assert it.command().offset_k == -8
        await it.equipment.apply(Command(offset_k=0))
        assert it.command().offset_k == 0


async def test_idms_surplus_has_no_budget(site):
    async with site("idm") as it:
        for step in range(1, 61):
            await it.equipment.apply(Command(surplus_w=100 * step))
        assert len(it.device.writes) == 60 and not it.equipment.budget_spent


def test_a_profile_says_how_coarse_its_offset_is_and_how_often_it_may_be_written():
    profiles = {name: load_profile(name) for name in PUMPS}
    found = {name: (profile.offset_step_k, profile.offset_writes_per_day) for name, profile in profiles.items()}
    offsets = {"luxtronik": (0.1, None), "daikin": (1, 200), "nibe": (2.5, 200), "lambda": (0.1, 24)}
    assert found == dict.fromkeys(PUMPS, (None, None)) | offsets


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("compressor_only", "optional", "read.power_w: edged cannot do without it"),
        ("address = 521", "address = 521, compressor_only = true", "only a heat pump's power_w"),
        ("bit = 5", "bit = 16", "bits 0 to 15"),
        ("bit = 5", "bit = 5, scale = 0.1", "whole number"),
        ("address = 4001", "address = 4001, optional = true", "promises depend on state"),
    ],
)
def test_a_mark_in_the_wrong_place_is_refused(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text((FOLDER / "stiebel.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_profile("mine.toml", tmp_path)
