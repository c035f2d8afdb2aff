"""The profiles for pumps on MQTT, against the simulated gateways."""

import asyncio
import contextlib
import json
from types import SimpleNamespace

import pytest
from support import T0, site_file

from edged.base import InputError
from edged.base.clock import SteppedClock
from edged.config import load_config
from edged.control.pump import Command
from edged.runtime.wiring import equipment_for
from hil.field.conditions import conditions_for
from hil.field.gateways import GATEWAYS, payload_of
from hil.field.pump import Draw
from hil.plants.plant import Reading
from hil.rig.in_process import open_rig_here
from hil.rig.local_links import LocalBroker, LocalConnection
from hil.trial import Trial

HOUSE = Reading(21.0, 4.0, 0.0, 30.0, 47.0)


@contextlib.asynccontextmanager
async def behind(folder, name, **keys):
    meter = {"readings": {"heat_pump_w": {"topic": "meter"}}} if name == "espaltherma" else {}
    config = load_config(site_file(folder, heat_pump={"profile": name, "host": None} | keys, **meter))
    config.site.state_dir.mkdir(exist_ok=True)
    broker, gateway, clock = LocalBroker(), GATEWAYS[name](), SteppedClock(T0)
    ours, theirs = LocalConnection(broker), LocalConnection(broker)
    equipment = equipment_for(config, ours, clock)
    for topic in gateway.listens_to:
        theirs.subscribe(topic, lambda message: gateway.take(message.topic, message.payload, 0))

    async def exchange(draw=Draw(1200), **instead):
        for _ in range(3):
            clock.elapsed_s += 20
            equipment.listen()
            await asyncio.sleep(0)
            for topic, value in (gateway.messages(HOUSE, draw) | {"meter": draw.power_w} | instead).items():
                theirs.publish(topic, payload_of(value))
            await asyncio.sleep(0)
        equipment.listen()

    yield SimpleNamespace(gateway=gateway, equipment=equipment, exchange=exchange, mqtt=theirs)


@pytest.mark.parametrize("name", ["heishamon", "ems_esp", "ebusd", "espaltherma"])
async def test_a_profile_reads_the_pump_moves_it_and_puts_the_owners_value_back(tmp_path, name):
    async with behind(tmp_path, name) as it:
        it.gateway.shift_k, it.gateway.setpoint_c = (-2, 21) if name == "heishamon" else (0, 20.5)
        await it.exchange(Draw(1200, duty="hot_water"))
        read, owners = it.equipment.snapshot(0), it.gateway.command
        assert (read.room_c, read.outdoor_c, read.tank_c, read.drawn_w, read.duty) == (21, 4, 47, 1200, "hot_water")
        await it.exchange(Draw(1200, duty="defrost"))
        assert it.equipment.snapshot(0).duty == "defrost" and not any(map(it.equipment.problem, it.equipment.signals))
        command = Command(state="block") if name == "espaltherma" else Command(offset_k=-5)
        assert await it.equipment.apply(command)
        await it.exchange()
        moved_k = {"heishamon": -5, "espaltherma": owners.offset_k}.get(name, owners.offset_k - 5)
        assert it.gateway.command == Command(offset_k=moved_k, state=command.state)
        for _ in range(3):
            assert await it.equipment.apply(Command())
            await it.exchange()
        assert it.gateway.command == owners and it.gateway.most_writes_a_day() == 2


async def test_heishamons_k_series_is_read_from_its_other_topics_and_direct_mode_is_not_written(tmp_path):
    async with behind(tmp_path, "heishamon") as it:
        it.gateway.is_k_series, it.gateway.shift_k = True, 35
        await it.exchange(Draw(1234))
        assert it.equipment.get("heat_pump_w") == 1234 and not await it.equipment.apply(Command(offset_k=1))
        assert "is at 35, outside -5 to 5" in it.equipment.write_fault and not it.gateway.writes
        await it.exchange(**{"panasonic_heat_pump/LWT": "Offline"})
        assert it.equipment.get("heat_pump_w") is None


async def test_ems_esps_heater_is_added_once_its_rating_is_known(tmp_path):
    for keys, expected in (({}, (1500, True)), ({"backup_power_w": 6000}, (4500, False))):
        async with behind(tmp_path, "ems_esp", **keys) as it:
            await it.exchange(Draw(4500, backup_w=3000))
            assert (it.equipment.get("heat_pump_w"), it.equipment.misses_backup) == expected


@pytest.mark.parametrize("is_inverted", [False, True])
async def test_ems_esps_block_keeps_the_installers_setting_and_the_utilitys_block(tmp_path, is_inverted):
    async def blocked_after(command):
        for _ in range(4):
            await it.exchange(Draw(0 if it.gateway.command.state else 1200))
            await it.equipment.apply(command, urgent=True)
            await asyncio.sleep(0)
            states.append(it.gateway.command.state)
        return bool(states[-1])

    async with behind(tmp_path, "ems_esp", blocks=True) as it:
        it.gateway.is_inverted = it.gateway.is_closed = is_inverted
        states = []
        assert [await blocked_after(Command(state=state)) for state in (None, "block", None)] == [False, True, False]
        it.gateway.is_closed, states = not is_inverted, []
        assert await blocked_after(Command(state="block")) and all(states)
        it.gateway.is_closed = is_inverted
        assert await blocked_after(Command(state="block"))
        it.gateway.is_closed = not is_inverted  # The utility begins while edged blocks.
        assert await blocked_after(Command(state="block")) and it.gateway.is_inverted == is_inverted


@pytest.mark.parametrize("words", [("verwarmen", "warm water"), ("ogrzewanie", "c.w.u."), (1, 3)])
async def test_ems_esps_hot_water_is_known_in_its_other_languages(tmp_path, words):
    async with behind(tmp_path, "ems_esp") as it:
        it.gateway.words = dict(zip(("heating", "hot_water"), words, strict=True))
        for duty, flag in (("heating", 0), ("hot_water", 1)):
            await it.exchange(Draw(1200, duty=duty))
            assert it.equipment.get("hot_water") == flag


@pytest.mark.parametrize("emulates", [False, True])
async def test_heishamons_block_counts_only_while_it_emulates_the_board(tmp_path, emulates):
    async with behind(tmp_path, "heishamon", blocks=True) as it:
        it.gateway.emulates_board = emulates
        await it.exchange()
        assert ("emulation" in str(it.equipment.lever_problems())) != emulates


async def test_a_block_that_espaltherma_loses_in_a_restart_is_sent_again(tmp_path):
    async with behind(tmp_path, "espaltherma") as it:
        for restarts in (False, False, True):
            it.gateway.state = None if restarts else it.gateway.state
            await it.exchange()
            await it.equipment.apply(Command(state="block"))
            await asyncio.sleep(0)
            assert it.gateway.state == "block"


@pytest.mark.parametrize("payload", ["19.5", "19.5;ok", {"temp": {"value": 19.5}}, {"temp": 19.5, "sensor": "ok"}])
async def test_ebusd_is_read_in_each_of_its_forms_under_other_names(tmp_path, payload):
    async with behind(tmp_path, "ebusd", topic="bus/", names={"controller": "ctlv2"}) as it:
        await it.exchange(**{"bus/ctlv2/Z1RoomTemp": payload, "bus/hmu/PowerConsumptionHmu": json.dumps(0.8)})
        assert (it.equipment.get("room_c"), it.equipment.get("heat_pump_w")) == (19.5, 800)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"profile": "heishamon"}, "remove host"),
        ({"topic": "pump"}, "for a profile on MQTT"),
        ({"profile": "ebusd", "host": None, "names": {"zone": "2"}}, "there is no 'zone'"),
        ({"profile": "ebusd", "host": None, "topic": "bus/#"}, "without"),
        ({"profile": "ebusd", "host": None, "blocks": True}, "needs a command for state"),
        ({"profile": "espaltherma", "host": None}, "readings.heat_pump_w: no device gives it"),
    ],
)
def test_keys_that_do_not_fit_the_profile_are_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_config(site_file(tmp_path, heat_pump=keys))


async def test_a_thermostat_with_a_block_keeps_its_promises_and_follows_its_owner(tmp_path):
    trial = Trial("home:light", pump="thermostat", seed=13, hours=36, in_process=True, start=T0 + 45 * 86400)
    async with open_rig_here(trial, conditions_for(trial), tmp_path) as rig:
        for _ in range(trial.steps):
            await rig.step()
            if not rig.buyer.deals:  # Offers are few, and the buyer's dice may pass them all.
                rig.buyer.take_rolling_offer(rig.field.time)
        kpis = rig.result().kpis()
        assert kpis["requests_accepted"] == kpis["requests_delivered"] > 0 and kpis["min_room_c"] > 19
        assert len(rig.field.gateway.writes["thermostat/setpoint/set"]) > 5
        rig.field.gateway.setpoint_c = 23.5
        for _ in range(20):
            await rig.step()
            assert rig.field.gateway.setpoint_c == 23.5
        facts = rig.daemon.facts()
        assert (facts["setpoint_c"], facts["offer"]["reason"]) == (23.5, "thermostat")
