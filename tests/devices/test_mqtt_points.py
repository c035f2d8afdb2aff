import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import T0, until

from edged.base import InputError
from edged.base.clock import SteppedClock
from edged.control.pump import Command
from edged.devices.config import HeatPump
from edged.devices.equipment import Equipment
from edged.devices.mqtt.payloads import time_in, value_in
from edged.devices.mqtt.points import command_payload
from edged.devices.points import CommandPoint, Reading
from edged.devices.readings import Readings
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, Message, running


@pytest.mark.parametrize(
    ("payload", "field", "value"),
    [
        (b"21.5\n", None, 21.5),
        (b"0", None, 0),
        (b"unavailable", None, None),
        (b'{"battery": 97, "temperature": 20.25}', "temperature", 20.25),
        (b'{"temperature": null}', "temperature", None),
        (b'{"temperature": true}', "temperature", None),
        (b'{"Time": "x", "ENERGY": {"Power": [830, 12]}}', "ENERGY.Power.0", 830),
        (b'{"a.b": "3"}', "a.b", 3),
    ],
)
def test_the_forms_that_sensors_send(payload, field, value):
    assert value_in(payload, "heat_pump_w", Reading(topic="t", field=field)) == value


@pytest.mark.parametrize(
    ("signal", "payload", "keys", "value"),
    [
        ("heat_pump_w", '{"ENERGY":{"Power":[410,395,420]}}', {"field": "ENERGY.Power"}, 1225),
        ("heat_pump_w", '{"a":{"p":410},"b":{"p":395},"c":420}', {"field": "a.p + b.p + c"}, 1225),
        ("heat_pump_w", '{"a":410,"b":null}', {"field": "a+b"}, None),
        ("heat_pump_w", '{"a+b":5}', {"field": "a+b"}, 5),
        ("heat_pump_w", "1,4 kW", {}, 1400),
        ("heat_pump_w", "35 Hz", {}, None),
        ("heat_pump_w", "-1", {"invalid": [-1]}, None),
        ("heat_pump_kwh", "5310500", {"unit": "Wh"}, 5310.5),
        ("hot_water", '{"I/U operation mode":"DHW"}', {"field": "I/U operation mode"}, 1),
        ("hot_water", '{"I/U operation mode":"Heating"}', {"field": "I/U operation mode"}, 0),
        ("hot_water", '{"hpactivity":"hot water"}', {"field": "hpactivity"}, 1),
        ("defrost", '{"hpactivity":"hot water"}', {"field": "hpactivity"}, 0),
        ("hot_water", '{"hpactivity":"heating"}', {"field": "hpactivity"}, 0),
        ("defrost", '{"hpactivity":"heating"}', {"field": "hpactivity"}, 0),
        ("hot_water", '{"hpactivity":1}', {"field": "hpactivity"}, 0),
        ("hot_water", '{"hpactivity":3}', {"field": "hpactivity"}, 1),
        ("hot_water", "hwc_compressor_active", {}, 1),
        ("defrost", "deicing_active", {}, 1),
        ("hot_water", "ON", {}, 1),
        ("hot_water", "purple", {}, None),
        ("hot_water", "104", {"equals": [134, 135]}, 0),
        ("hot_water", "Boiler", {"equals": ["boiler"]}, 1),
        ("outdoor_c", "4.25;ok", {}, 4.25),
        ("outdoor_c", "4.25;cutoff", {}, None),
        ("outdoor_c", "4.25;circuit", {"field": "0"}, None),
        ("outdoor_c", '{"temp":{"value":-13.5},"sensor":{"value":"cutoff"}}', {"field": "temp.value"}, None),
        ("flow_c", "34.5;30.0;4.250;-;47.5;on", {"field": "0"}, 34.5),
        ("tank_c", "34.5;30.0;4.250;-;47.5;on", {"field": "3"}, None),
        ("outdoor_c", '[{"R1T-Outdoor air temp.":3.5}]', {"field": "0.R1T-Outdoor air temp."}, 3.5),
        ("outdoor_c", '{"a.b":{"c.d":3.5}}', {"field": "a.b.c.d"}, 3.5),
    ],
)
def test_the_forms_that_gateways_send(signal, payload, keys, value):
    assert value_in(payload.encode(), signal, Reading(topic="t", **keys)) == value


@given(st.binary(max_size=30) | st.text('{}[]":;,.-+e019aok ', max_size=30).map(str.encode), st.data())
def test_any_payload_gives_a_number_nothing_or_a_clear_error(payload, data):
    field = data.draw(st.none() | st.text("01a.+-²", max_size=5))
    signal = data.draw(st.sampled_from(["room_c", "heat_pump_w", "hot_water"]))
    with contextlib.suppress(InputError):
        value = value_in(payload, signal, Reading(topic="t", field=field))
        assert value is None or math.isfinite(value)
        assert isinstance(time_in(payload, field), float | None)


def fed(signal, **keys):
    clock, mqtt = SteppedClock(T0 + 11 * 86400), Connection(Broker(), "t")
    devices, readings = {"heat_pump": HeatPump(rated_power_w=3000)}, {signal: Reading(**keys)}
    equipment = Equipment(devices, readings, {}, "cap", 3000, 15, mqtt, clock.monotonic, now=clock.now)
    return equipment, clock, lambda topic, text, **how: mqtt.dispatch(Message(topic, text.encode(), **how))


@pytest.mark.parametrize("old", ['"2026-01-09T06:12:40Z"', "1767939160000"])
def test_a_readings_age_counts_from_its_own_stamp(old):
    equipment, _, send = fed("room_c", topic="t", field="temperature")
    send("t", f'{{"temperature":21.4,"last_seen":{old}}}')
    assert equipment.problem("room_c") == "stale"
    send("t", '{"temperature":21.4,"last_seen":"2026-01-12T00:50:00+01:00"}', retained=True)
    assert equipment.get("room_c") == 21.4


def test_topics_add_up_and_the_sum_is_as_old_as_its_oldest_part():
    equipment, clock, send = fed("heat_pump_w", topic=["a", "b", "c"])
    send("a", "410"), send("b", "395")
    assert equipment.get("heat_pump_w") is None
    clock.elapsed_s += 100
    send("c", "420")
    assert equipment.get("heat_pump_w") == 1225
    clock.elapsed_s += 30
    assert equipment.problem("heat_pump_w") == "stale"


@pytest.mark.parametrize(("keys", "problem"), [({}, "unit_doubted"), ({"unit": "W"}, None)])
def test_a_power_that_looks_like_kw_for_hours_is_doubted(keys, problem):
    equipment, clock, send = fed("heat_pump_w", topic="t", **keys)
    for _ in range(7 * 60):
        clock.elapsed_s += 60
        send("t", "1.4")
    assert equipment.problem("heat_pump_w") == problem


def test_a_room_that_says_zero_or_something_odd_as_it_restarts_shuts_out_no_later_reading():
    readings, believed = Readings(5000), []
    for time, value in [(0, 0.0), (60, 20.8), (2500, 0.0), (2560, 20.8), (9000, 5.0), (9060, 20.8), (9300, 20.8)]:
        readings.put("room_c", value, time, 600), readings.put("outdoor_c", 0.0, time, 600)
        believed.append(readings.get("room_c", time))
    assert believed == [None, 20.8, None, 20.8, 5.0, None, 20.8] and readings.get("outdoor_c", 9300) == 0


def test_readings_that_cannot_be_right_are_caught():
    readings = Readings(5000)
    for time, value, problem in [
        (0, 20.0, None),
        (1, float("nan"), "unavailable"),
        (2, 85.0, "implausible"),
        (3, 12.0, "implausible"),  # Too sudden.
        (1900, 12.0, None),
        (90000, 12.0, None),
        (700000, 12.0, "frozen"),
        (700001, 12.1, None),
    ]:
        readings.put("room_c", value, time, 600)
        assert (readings.problem("room_c", time), readings.get("room_c", time)) == (problem, None if problem else value)


async def test_retained_stale_and_offline_readings_are_not_fresh_and_each_has_its_own_age(mosquitto):
    clock, (ours, theirs) = SteppedClock(), (Connection(Broker(port=mosquitto.address[1]), name) for name in "ab")
    readings = {
        "room_c": Reading(topic="room", field="t", unit="°F", max_age_s=7200, availability_topic="room/lwt"),
        "heat_pump_w": Reading(topic="meter", unit="kW", max_age_s=60),
    }
    commands, heard = {"state": CommandPoint(topic="relay", values={"block": "ON", "normal": "OFF"})}, []
    equipment = Equipment(
        {"heat_pump": HeatPump(rated_power_w=3000)}, readings, commands, "switch", 3000, 15, ours, clock.monotonic
    )
    theirs.subscribe("relay", lambda message: heard.append(message.payload))
    async with running(theirs):
        theirs.publish("meter", "2.0", retain=True)
        await theirs.flush()
        async with running(ours):
            await until(lambda: equipment.sensors["heat_pump_w"].remark)
            assert equipment.get("heat_pump_w") is None
            for topic, payload in (("room", '{"t": 68}'), ("room", '{"battery": 5}'), ("meter", "1.5")):
                theirs.publish(topic, payload)
            assert await until(lambda: equipment.get("heat_pump_w")) == 1500
            clock.elapsed_s += 3600
            assert (equipment.problem("heat_pump_w"), equipment.get("room_c")) == ("stale", pytest.approx(20))
            theirs.publish("room/lwt", '{"state": "offline"}')
            await until(lambda: equipment.problem("room_c") == "offline")

            for command in (Command(state="block"), Command(state="block"), Command(state="boost"), Command()):
                await equipment.apply(command)
            await until(lambda: len(heard) == 2)
            assert heard == [b"ON", b"OFF"]


def test_a_command_goes_out_in_its_unit_and_field():
    point = CommandPoint(topic="t", field="limit.kw", unit="kW", release="off")
    assert command_payload("cap_w", point, Command(cap_w=1550.9)) == '{"limit": {"kw": 1.55}}'
    assert command_payload("cap_w", point, Command()) == '{"limit": {"kw": "off"}}'
