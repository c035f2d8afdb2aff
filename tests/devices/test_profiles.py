"""Each shipped profile against raw words, written out by their sources' figures and not by the profile."""

import contextlib
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import program

from edged.control.pump import Command
from edged.devices.config import HeatPump
from edged.devices.equipment import Equipment
from edged.devices.modbus.registers import Register
from edged.devices.profile import load_profile, shipped
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection
from hil.field.modbus_server import Registers, serving

IR, HR = "input", "holding"

# By profile and quantity: the table, the address, the words, and what they mean.
READINGS = {
    "luxtronik": {
        "power_w": (IR, 10301, [23], 2300),
        "return_c": (IR, 10100, [301], 30.1),
        "flow_c": (IR, 10105, [352], 35.2),
        "room_c": (IR, 10106, [214], 21.4),
        "outdoor_c": (IR, 10108, [0xFFCB], -5.3),
        "hot_water": (IR, 10002, [1], 1),
        "defrost": (IR, 10002, [4], 1),
        "tank_c": (IR, 10120, [483], 48.3),
    },
    "daikin": {
        "power_w": (IR, 50, [157], 1570),
        "flow_c": (IR, 39, [3520], 35.2),
        "return_c": (IR, 41, [3010], 30.1),
        "outdoor_c": (IR, 43, [0xFDEE], -5.3),
        "room_c": (IR, 49, [2145], 21.45),
        "defrost": (IR, 34, [1], 1),
        "hot_water": (IR, 36, [1], 1),
        "tank_c": (IR, 42, [4830], 48.3),
    },
    "nibe": {
        "power_w": (IR, 2305, [157], 1570),
        "outdoor_c": (IR, 1, [0xFFCB], -5.3),
        "flow_c": (IR, 5, [352], 35.2),
        "return_c": (IR, 7, [301], 30.1),
        "room_c": (IR, 26, [214], 21.4),
        "tank_c": (IR, 9, [483], 48.3),
        "backup_w": (IR, 1027, [350], 3500),
        "hot_water": (IR, 1028, [20], 1),
        "defrost": (IR, 1805, [1], 1),
    },
    "lambda": {
        "power_w": (HR, 103, [1570], 1570),
        "flow_c": (HR, 1004, [3520], 35.2),
        "return_c": (HR, 1005, [3010], 30.1),
        "outdoor_c": (HR, 2, [0xFFCB], -5.3),
        "room_c": (HR, 5004, [214], 21.4),
        "tank_c": (HR, 2002, [483], 48.3),
        "hot_water": (HR, 1003, [2], 1),
        "defrost": (HR, 1003, [5], 1),
    },
    "idm": {
        "power_w": (HR, 4122, [0x0000, 0x3FC0], 1500),
        "outdoor_c": (HR, 1000, [0x0000, 0xBF80], -1),
        "flow_c": (HR, 1050, [0xCCCD, 0x420C], 35.2),
        "return_c": (HR, 1052, [0x0000, 0x41F0], 30),
        "room_c": (HR, 1364, [0x0000, 0x41AC], 21.5),
        "tank_c": (HR, 1014, [0x0000, 0x4242], 48.5),
        "hot_water": (HR, 1090, [5], 1),
        "defrost": (HR, 1090, [9], 1),
    },
    "stiebel": {
        "power_w": (IR, 3679, [23], 2300),
        "outdoor_c": (IR, 506, [0xFFCB], -5.3),
        "flow_c": (IR, 512, [352], 35.2),
        "return_c": (IR, 515, [301], 30.1),
        "sg_ready_state": (IR, 5000, [2], 2),
        "tank_c": (IR, 521, [483], 48.3),
        "hot_water": (IR, 2500, [0x0061], 1),
        "defrost": (IR, 2500, [0x0241], 1),
    },
    "stiebel_lwz": {
        "power_w": (IR, 3679, [157], 1570),
        "room_c": (IR, 0, [214], 21.4),
        "outdoor_c": (IR, 6, [0xFFCB], -5.3),
        "flow_c": (IR, 11, [352], 35.2),
        "return_c": (IR, 12, [301], 30.1),
        "sg_ready_state": (IR, 5000, [2], 2),
        "tank_c": (IR, 15, [483], 48.3),
        "hot_water": (IR, 2000, [0x0013], 1),
        "defrost": (IR, 2000, [0x0803], 1),
    },
    "sdm630": {
        "power_w": (IR, 52, [0xC49A, 0x5000], -1234.5),
        "import_kwh": (IR, 72, [0x447A, 0x0000], 1000),
        "export_kwh": (IR, 74, [0x42C8, 0x0000], 100),
    },
    "sdm120": {
        "power_w": (IR, 12, [0x449A, 0x5000], 1234.5),
        "import_kwh": (IR, 72, [0x447A, 0x0000], 1000),
        "export_kwh": (IR, 74, [0x42C8, 0x0000], 100),
    },
}
NOT_VALUES = {
    "luxtronik": [[32767]],
    "daikin": [[32765], [32766], [32767]],
    "nibe": [[0x8000]],
    "lambda": [[0x8000]],
    "idm": [[0x0000, 0xBF80], [0x0000, 0x7FC0]],
    "stiebel": [[0x8000]],
    "stiebel_lwz": [[0x8000]],
    "sdm630": [[0x7FC0, 0x0000]],
}
PUSHED = Command(cap_w=1590, offset_k=-3, surplus_w=1500)

# The profile, its steering, a command, the write function, the registers then, and the registers once released.
WRITES = [
    ("luxtronik", "cap", PUSHED, 6, {10040: 2, 10041: 15, 10000: 2, 10002: 0xFFE2},
     {10040: 0, 10041: 300, 10000: 0, 10002: 0}),
    ("luxtronik", "cap", Command(tank_offset_k=5), 6,
     {10040: 0, 10041: 300, 10000: 0, 10002: 0, 10005: 2, 10007: 50},
     {10040: 0, 10041: 300, 10000: 0, 10002: 0, 10005: 0, 10007: 0}),
    ("daikin", "cap", PUSHED, 6, {57: 159, 53: 0xFFFD}, {57: 2000, 53: 0}),
    ("daikin", "switch", Command(state="block"), 6, {55: 1}, {55: 0}),
    ("daikin", "switch", Command(state="boost"), 6, {55: 2}, {55: 0}),
    ("nibe", "cap", Command(cap_w=500, offset_k=12), 16, {2741: 1, 6007: 11, 30: 5}, {2741: 0, 6007: 11, 30: 0}),
    ("nibe", "switch", Command(state="block"), 16, {3032: 1, 6008: 0}, {3032: 0, 6008: 1}),
    ("nibe", "switch", Command(state="boost"), 16, {3032: 1, 6008: 2}, {3032: 0, 6008: 1}),
    ("lambda", "cap", PUSHED, 16, {102: 1500, 5050: 0xFFE2}, {102: 0, 5050: 0}),
    ("idm", "cap", PUSHED, 16, {74: 0x0000, 75: 0x3FC0}, {74: 0, 75: 0}),
    ("stiebel", "switch", Command(state="block"), 6, {4000: 1, 4001: 0, 4002: 1}, {4000: 0, 4001: 0, 4002: 0}),
    ("stiebel", "switch", Command(state="boost"), 6, {4000: 1, 4001: 1, 4002: 0}, {4000: 0, 4001: 0, 4002: 0}),
    ("stiebel_lwz", "switch", Command(state="boost"), 6, {4000: 1, 4001: 1, 4002: 0}, {4000: 0, 4001: 0, 4002: 0}),
]  # fmt: skip


def equipment_at(port, profile, steering):
    pump = HeatPump(profile=profile, host="127.0.0.1", port=port, rated_power_w=5000)
    return contextlib.closing(
        Equipment({"heat_pump": pump}, {}, {}, steering, 5000, 15, Connection(Broker(), "t"), time.monotonic)
    )


@pytest.mark.parametrize("name", shipped())
def test_each_profile_names_its_source_and_says_that_it_is_untested(name):
    profile = load_profile(name)
    assert profile.source and not profile.tested_on_hardware
    assert name in ("generic", "sunspec") or profile.is_on_mqtt or set(profile.read) == set(READINGS[name])


@pytest.mark.parametrize("name", READINGS)
def test_raw_words_are_read_as_their_source_says(name):
    points = load_profile(name).read
    for quantity, (table, address, words, value) in READINGS[name].items():
        assert (points[quantity].table, points[quantity].address) == (table, address)
        assert points[quantity].reading(words) == pytest.approx(value)
    for words in NOT_VALUES.get(name, ()):
        assert points["power_w"].reading(words) is None
    assert points["power_w"].reading([0] * points["power_w"].count) == 0


@pytest.mark.parametrize(("name", "steering", "command", "function", "written", "released"), WRITES)
async def test_a_command_and_its_release_write_exactly_their_own_words(
    name, steering, command, function, written, released
):
    neighbours = {at + side: 777 for at in written for side in (-1, 1) if at + side not in written}
    device = Registers(neighbours | dict.fromkeys(written, 555), writable=frozenset({*written, *neighbours}))
    async with serving({1: device}) as port:
        with equipment_at(port, name, steering) as equipment:
            assert await equipment.apply(command) and device.holding == neighbours | written
            assert await equipment.apply(Command()) and device.holding == neighbours | released
    assert {used for used, _, _ in device.writes} == {function}


async def test_two_relays_never_pass_through_ordered_on():
    seen = []
    device = Registers(dict.fromkeys((4000, 4001, 4002), 0), writable=frozenset((4000, 4001, 4002)))
    device.on_access = lambda _: seen.append((device.holding[4001], device.holding[4002]))
    async with serving({1: device}) as port:
        with equipment_at(port, "stiebel", "switch") as equipment:
            for state in ("block", "boost", "block"):
                await equipment.apply(Command(state=state))
    assert set(seen) == {(0, 0), (0, 1), (1, 0)}


async def test_mbpoll_confirms_a_read_and_a_write():
    device = Registers(
        {10000: 0, 10002: 0, 10040: 0, 10041: 300}, {10108: 0xFFCB}, frozenset((10000, 10002, 10040, 10041))
    )
    async with serving({1: device}) as port:
        with equipment_at(port, "luxtronik", "cap") as equipment:
            await equipment.poll()
            await equipment.apply(Command(cap_w=1800))
            read, written = [
                await program("mbpoll", "-1", "-0", "-p", port, "-t", table, "-r", at, "127.0.0.1")
                for table, at in (("3", 10108), ("4", 10041))
            ]
            assert "(-53)" in read.stdout and equipment.get("outdoor_c") == pytest.approx(-5.3)
            assert written.stdout.split()[-2:] == ["[10041]:", "18"]


REGISTERS = st.builds(
    Register,
    address=st.just(0),
    type=st.sampled_from(["u16", "s16", "u32", "s32", "f32"]),
    word_order=st.sampled_from(["high_first", "low_first"]),
    scale=st.sampled_from([0.01, 0.1, 1, 10, 1000]),
)


@given(REGISTERS, st.lists(st.integers(0, 0xFFFF), min_size=2, max_size=2))
def test_any_words_give_no_value_or_one_that_encodes_back_to_them(register, words):
    value = register.decode(words := words[: register.count])
    assert (value is None and register.type == "f32") or register.encode(value) == words


@given(REGISTERS, st.floats(-1e12, 1e12))
def test_a_value_out_of_range_never_wraps_around_and_a_cap_never_rounds_up(register, value):
    back = register.decode(register.encode(value, round_down=True))
    assert back * value >= 0 and (value < 0 or back <= value * (1 + 1e-6) + 1e-5)
