import asyncio
import contextlib
import os
import time
import tty

import pytest

from edged.base.clock import SteppedClock
from edged.base.tasks import cancel_all, in_background
from edged.control.pump import Command
from edged.devices.config import Device, HeatPump
from edged.devices.equipment import Equipment
from edged.devices.modbus.diagnosis import examine
from edged.devices.modbus.link import DeviceError, Link, Unit
from edged.devices.modbus.sunspec import Inverter
from edged.devices.profile import ReadPoint
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection
from hil.field import register_maps
from hil.field.brokers import free_port
from hil.field.modbus_server import Registers, serving


@pytest.fixture
def clock():
    return SteppedClock()


@pytest.fixture
async def connect(clock):
    made = []

    def connect(profile="generic", steering="power", others=None, **where):
        where = {"timeout_s": 0.5} | ({} if "serial_port" in where else {"host": "127.0.0.1"}) | where
        devices = {"heat_pump": HeatPump(profile=profile, rated_power_w=5000, **where)}
        devices |= {role: Device(**where | keys) for role, keys in (others or {}).items()}
        made.append(Equipment(devices, {}, {}, steering, 5000, 15, Connection(Broker(), "t"), clock.monotonic))
        return made[-1]

    yield connect
    for equipment in made:
        equipment.close()


def pump(name="generic"):
    settings = register_maps.PUMPS[name].settings
    return Registers(dict(settings), {0: 1200, 1: 350, 2: 0}, frozenset(settings))


@contextlib.contextmanager
def null_modem():
    """Two pseudo-terminals, joined."""
    ends, loop = [os.openpty() for _ in range(2)], asyncio.get_running_loop()
    for (master, slave), (other, _) in zip(ends, ends[::-1], strict=True):
        tty.setraw(slave)
        loop.add_reader(master, lambda master=master, other=other: os.write(other, os.read(master, 256)))
    try:
        yield [os.ttyname(slave) for _, slave in ends]
    finally:
        for master, slave in ends:
            loop.remove_reader(master)
            os.close(master), os.close(slave)


async def test_rtu_runs_over_a_pseudo_terminal(connect):
    device, meter = pump(), Registers(input={52: 0x449A, 53: 0x5000})
    with null_modem() as (ours, theirs):
        async with serving({1: device, 2: meter}, theirs):
            equipment = connect(serial_port=ours, timeout_s=3, others={"meter": {"profile": "sdm630", "device_id": 2}})
            await equipment.poll()
            assert (equipment.get("heat_pump_w"), equipment.get("grid_w")) == (1200, 1234.5)
            assert await equipment.apply(Command(power_w=900)) and device.holding == {0: 900, 1: 1}
            equipment.close()


async def test_rtu_runs_over_tcp(connect):
    async with serving({1: pump()}, rtu=True) as port:
        await (equipment := connect(port=port, rtu_over_tcp=True)).poll()
    assert equipment.get("outdoor_c") == 3.5


async def test_devices_behind_one_address_share_one_connection(connect):
    devices = {1: pump(), 2: Registers(register_maps.inverter(700)), 3: Registers(input=register_maps.meter(50))}
    clients = []
    async with serving(devices) as port:

        async def single_client(reader, writer):
            clients.append(writer)
            inner_reader, inner_writer = await asyncio.open_connection("127.0.0.1", port)
            while len(clients) == 1 and (request := await reader.read(256)):
                inner_writer.write(request)
                writer.write(await inner_reader.read(256))
            writer.close(), inner_writer.close()

        async with await asyncio.start_server(single_client, "127.0.0.1", 0) as gate:
            others = {"pv": {"profile": "sunspec", "device_id": 2}, "meter": {"profile": "sdm630", "device_id": 3}}
            await (equipment := connect(port=gate.sockets[0].getsockname()[1], others=others)).poll()
            equipment.close()
    assert len(clients) == 1 and [equipment.get(name) for name in ("heat_pump_w", "pv_w", "grid_w")] == [1200, 700, 50]


async def test_a_device_that_is_absent_at_the_start_and_for_an_hour_is_retried_with_back_off(
    connect, clock, monkeypatch
):
    port, tries, new_client = free_port(), [], Link._new_client
    monkeypatch.setattr(Link, "_new_client", lambda link: tries.append(clock.elapsed_s) or new_client(link))
    equipment = connect(port=port)
    for _ in range(2):
        for _ in range(240):
            clock.elapsed_s += 15
            await equipment.poll()
        assert equipment.get("heat_pump_w") is None and "cannot connect" in equipment.faults["heat_pump"]
        async with serving({1: pump()}, port):
            clock.elapsed_s += 120
            await equipment.poll()
            assert equipment.get("heat_pump_w") == 1200 and equipment.faults["heat_pump"] is None
    assert 50 < len(tries) < 100


async def test_an_unanswered_write_is_sent_once(connect):
    device = pump()
    async with serving({1: device}, on_reply=lambda packet: b"" if packet[7] == 6 else packet) as port:
        assert not await connect(port=port).apply(Command(power_w=900))
    assert [address for _, address, _ in device.writes].count(0) == 1


@pytest.mark.parametrize(
    "spoil", [lambda p: p[:4] + b"\0\3" + p[6:8] + b"\0", lambda p: p[:4] + b"\0\3" + p[6:7] + b"\x84\x04"]
)
async def test_a_short_reply_or_an_exception_is_no_reading(connect, spoil):
    async with serving({1: pump()}, on_reply=spoil) as port:
        await (equipment := connect(port=port)).poll()
    assert equipment.get("heat_pump_w") is None and equipment.faults["heat_pump"]


async def test_one_unsupported_register_loses_only_its_own_reading(connect):
    async with serving({1: Registers(input={506: 35, 512: 300})}) as port:
        await (equipment := connect("stiebel", "switch", port=port)).poll()
    assert (equipment.get("outdoor_c"), equipment.get("heat_pump_w")) == (3.5, None)


@pytest.mark.parametrize(("name", "writes"), [("daikin", {57: 1, 53: 1}), ("lambda", {102: 96, 5050: 1})])
async def test_the_same_command_96_times_is_one_write_but_for_a_volatile_register(connect, clock, name, writes):
    device = pump(name)
    async with serving({1: device}) as port:
        equipment = connect(name, "cap", port=port)
        for _ in range(96):
            clock.elapsed_s += 30
            await equipment.apply(Command(cap_w=1500, offset_k=2, surplus_w=800))
    assert {at: [address for _, address, _ in device.writes].count(at) for at in writes} == writes


async def test_a_device_that_restarts_is_given_its_command_again(connect):
    device = pump()
    async with serving({1: device}) as port:
        await (equipment := connect(port=port)).apply(Command(power_w=900))
        device.holding.update({0: 0, 1: 0})
        await equipment.apply(Command(power_w=900))
    assert device.holding == {0: 900, 1: 1}


@pytest.mark.parametrize("urgent", [False, True])
async def test_the_daily_write_budget_holds_and_a_release_still_gets_through(connect, clock, urgent):
    device = pump("lambda")
    async with serving({1: device}) as port:
        equipment = connect("lambda", "cap", port=port)
        for step in range(287):
            clock.elapsed_s += 300
            await equipment.apply(Command(offset_k=1 + step % 70 / 10), urgent)
        assert equipment.budget_spent == urgent and await equipment.apply(Command())
    assert 15 < len(device.writes) <= 24 and device.holding == {102: 0, 5050: 0}


def sunspec(base, model, at, words, length=60):
    chain = [0x5375, 0x6E53, 1, 65, *[0] * 65, 64110, 3, 0, 0, 0, model, length]
    end = len(chain) + length
    body = dict.fromkeys(range(len(chain), end), 0) | dict(enumerate(words, len(chain) - 2 + at))
    return {base + k: word for k, word in (dict(enumerate(chain)) | body | {end: 0xFFFF, end + 1: 0}).items()}


@pytest.mark.parametrize(
    ("registers", "power_w"),
    [
        (sunspec(40000, 103, 14, [25000, 0xFFFE]), 250),
        (sunspec(0, 101, 14, [31, 2]), 3100),
        (sunspec(50000, 113, 22, [0x449A, 0x5000]), 1234.5),
        (sunspec(40000, 701, 10, [2500, *[7] * 105, 0], 153), 2500),
        (sunspec(40000, 103, 14, [0x8000, 0]), None),
        (sunspec(40000, 103, 14, [5, 0x8000]), None),
        (sunspec(40000, 111, 22, [0x7FC0, 0]), None),
        (sunspec(40000, 203, 14, [5, 0]), "no inverter model"),
        ({7: 0}, "no SunSpec marker"),
    ],
)
async def test_sunspec_discovery(clock, registers, power_w):
    async with serving({1: Registers(registers)}) as port:
        with contextlib.closing(Link(Device(profile="sunspec", host="127.0.0.1", port=port))) as link:
            reading = Inverter(Unit(link, 1, clock.monotonic)).power_w()
            if isinstance(power_w, str):
                with pytest.raises(DeviceError, match=power_w):
                    await reading
            else:
                assert await reading == (power_w and pytest.approx(power_w))


async def test_a_swapped_word_order_is_recognised(clock):
    async with serving({1: Registers({10: 0x3333, 11: 0x41AB})}) as port:
        with contextlib.closing(Link(Device(profile="idm", host="127.0.0.1", port=port))) as link:
            finding = await examine(Unit(link, 1, clock.monotonic), ReadPoint(address=10, type="f32"), (-5, 45))
    assert "word order is likely swapped: word_order = 'low_first' gives 21.4" in finding.cause


async def test_a_cancellation_ends_a_polling_task_whenever_it_comes(connect):
    async def poll_for_ever(equipment):
        while True:
            await equipment.apply(Command(power_w=900))

    async with serving({1: pump()}) as port:
        equipment = connect(port=port, timeout_s=5)
        for turns in range(60):
            task = asyncio.create_task(poll_for_ever(equipment))
            for _ in range(turns):
                await asyncio.sleep(0)
            task.cancel()
            done, _ = await asyncio.wait([task], timeout=5)
            await cancel_all([task])
            assert done, f"a cancellation after {turns} turns of the loop was lost"


@contextlib.asynccontextmanager
async def bridge(port, delays_s=(), deaf_s=0):
    """The device answers in turn, and each answer goes to whichever client is connected by then."""
    requests, clients, delays_s = asyncio.Queue(), [], list(delays_s)
    loop, (answers, device) = asyncio.get_running_loop(), await asyncio.open_connection("127.0.0.1", port)

    async def listen(reader, writer):
        clients.append(writer)
        awake_at = loop.time() + deaf_s
        while request := await reader.read(256):
            if loop.time() >= awake_at:
                requests.put_nowait(request)

    async def answer():
        while request := await requests.get():
            device.write(request)
            reply = await answers.read(256)
            await asyncio.sleep(delays_s.pop(0) if delays_s else 0.02)
            clients[-1].write(reply)

    async with await asyncio.start_server(listen, "127.0.0.1", 0) as gate, in_background(answer()):
        yield gate.sockets[0].getsockname()[1]
        for writer in (device, *clients):
            writer.close()


@pytest.mark.parametrize("delays_s", [[0.4], [0.4, 0.4, 0.4], [0.02, 0.4], [0.8], [1.4, 0.5]])
async def test_a_late_rtu_answer_is_never_given_to_another_register(connect, clock, delays_s):
    truth = {"heat_pump_w": 1200, "outdoor_c": 3.5, "hot_water": 0}
    async with serving({1: pump()}, rtu=True) as device, bridge(device, delays_s) as port:
        equipment = connect(port=port, rtu_over_tcp=True, timeout_s=0.3)
        for _ in range(4):
            clock.elapsed_s += 15
            await equipment.poll()
            read = {name: equipment.get(name) for name in truth}
            assert all(value in (None, truth[name]) for name, value in read.items()), read
        assert read == truth


@pytest.mark.parametrize("keys", [{"timeout_s": 0.3}, {"timeout_s": 0.1, "connect_wait_s": 0.8}])
async def test_a_device_that_is_deaf_after_each_connect_is_read(keys):
    async with serving({1: pump()}) as device, bridge(device, deaf_s=0.7) as port:
        with contextlib.closing(Link(Device(profile="generic", host="127.0.0.1", port=port, **keys))) as link:
            assert (await examine(Unit(link, 1, time.monotonic), ReadPoint(table="input", address=0))).value == 1200


async def test_a_number_that_means_no_sensor_gets_no_advice_on_scale(clock):
    async with serving({1: Registers({2: -3000 & 0xFFFF})}) as port:
        with contextlib.closing(Link(Device(profile="idm", host="127.0.0.1", port=port))) as link:
            finding = await examine(Unit(link, 1, clock.monotonic), ReadPoint(address=2, scale=0.1), (-60, 60))
    assert finding.value is None and "is that sensor fitted" in finding.cause
