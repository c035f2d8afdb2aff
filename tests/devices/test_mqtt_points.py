import pytest
from support import until

from edged.base.clock import SteppedClock
from edged.control.pump.command import Command
from edged.devices.config import HeatPump, MqttCommand, MqttReading
from edged.devices.equipment import Equipment
from edged.devices.mqtt_points import command_payload, value_in
from edged.devices.readings import Readings
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running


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
    assert value_in(payload, field) == value


def test_zero_is_a_value_and_the_rest_are_caught():
    readings = Readings(5000)
    for time, value, problem in [
        (0, 0.0, None),
        (1, float("nan"), "unavailable"),
        (2, 85.0, "implausible"),
        (3, 12.0, "implausible"),  # Too sudden.
        (1900, 12.0, None),
        (90000, 12.0, "frozen"),
        (90001, 12.1, None),
    ]:
        readings.put("room_c", value, time, 600)
        assert (readings.problem("room_c", time), readings.get("room_c", time)) == (problem, None if problem else value)


async def test_retained_stale_and_offline_readings_are_not_fresh_and_each_has_its_own_age(mosquitto):
    clock, (ours, theirs) = SteppedClock(), (Connection(Broker(port=mosquitto.address[1]), name) for name in "ab")
    readings = {
        "room_c": MqttReading(topic="room", field="t", unit="°F", max_age_s=7200, availability_topic="room/lwt"),
        "heat_pump_w": MqttReading(topic="meter", unit="kW", max_age_s=60),
    }
    commands, heard = {"state": MqttCommand(topic="relay", values={"block": "ON", "normal": "OFF"})}, []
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
    point = MqttCommand(topic="t", field="limit.kw", unit="kW", release="off")
    assert command_payload("cap_w", point, Command(cap_w=1550.9)) == '{"limit": {"kw": 1.55}}'
    assert command_payload("cap_w", point, Command()) == '{"limit": {"kw": "off"}}'
