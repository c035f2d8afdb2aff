import asyncio
import contextlib
from types import SimpleNamespace

import pytest
from fake_home_assistant import CELSIUS, FakeHome
from support import T0, site_file, until

from edged.base import InputError, iso
from edged.base.clock import SteppedClock
from edged.base.tasks import in_background
from edged.cli.check import check
from edged.config import load_config
from edged.control.pump import Command
from edged.home_assistant.link import Home
from edged.mqtt.connection import Connection
from edged.runtime.release import release_heat_pump
from edged.runtime.storage.store import Store
from edged.runtime.wiring import equipment_for, forecasts_for
from hil.rig.local_links import LocalWorker

THERMOSTAT = {"setpoint_c": {"entity": "climate.hall"}}
LIMIT = {"cap_w": {"entity": "number.limit", "release": 9}}
BLOCK = {"state": {"entity": "switch.block", "values": {"block": "ON", "normal": "OFF"}}}


@contextlib.asynccontextmanager
async def house(folder, commands=THERMOSTAT, unit="°C", readings=None, **sections):
    degrees = 21 if unit == "°C" else 70
    async with FakeHome(folder, unit).serving() as fake:
        await fake.set("climate.hall", "heat", temperature=degrees, current_temperature=degrees)
        await fake.set("sensor.power", 1.5, unit_of_measurement="kW")
        await fake.set("number.limit", 9, unit_of_measurement="kW", min=0.5, max=9, step=0.1)
        await fake.set("switch.block", "off")
        readings = {"room_c": {"entity": "climate.hall"}, "heat_pump_w": {"entity": "sensor.power"}} | (readings or {})
        sections = {"weather": {"source": "home_assistant", "topic": None, "entity": "weather.home"}} | sections
        file = site_file(
            folder, heat_pump={"profile": None, "host": None}, mqtt={"enabled": False}, home_assistant=fake.section,
            readings=readings, commands=commands, **sections,
        )  # fmt: skip
        (folder / "state").mkdir(exist_ok=True)
        config, clock = load_config(file), SteppedClock(T0)
        home, mqtt = Home(config.home_assistant), Connection(config.mqtt, "")
        equipment = equipment_for(config, mqtt, clock, home)
        forecasts = forecasts_for(config, Store(None), clock, mqtt, home, LocalWorker(0))

        async def apply(seconds=0, **command):
            clock.elapsed_s += seconds
            await home.ask("ping")  # Every change before it has then come.
            equipment.listen()
            return await equipment.apply(Command(**command))

        async with in_background(home.run()):
            await home.tried.wait()
            equipment.listen()
            yield SimpleNamespace(
                fake=fake, home=home, equipment=equipment, forecasts=forecasts, apply=apply, file=file
            )


async def test_units_come_from_the_entity_and_follow_it_over_a_reconnection(tmp_path):
    async with house(tmp_path, unit="°F") as it:
        assert (round(it.equipment.get("room_c"), 2), it.equipment.get("heat_pump_w")) == (21.11, 1500)
        await it.fake.hang_up()
        await until(lambda: it.equipment.get("heat_pump_w") is None)
        assert it.equipment.hands_off == "fallback"
        await it.fake.set("sensor.power", 900, unit_of_measurement="W")
        await until(lambda: it.equipment.get("heat_pump_w") == 900)
        assert await it.apply(offset_k=2.5) and it.fake.calls == [("climate.set_temperature", "climate.hall", 72)]
        assert await it.apply() and it.fake.calls[-1][2] == 70


async def test_the_owners_turn_of_the_thermostat_wins_for_hours_and_is_what_edged_releases_to(tmp_path):
    async with house(tmp_path) as it:
        turned = []
        it.equipment.setting.on_turned = turned.append
        for offset_k in (1.25, 1.25, -2.5):
            await it.apply(300, offset_k=offset_k)
        assert [call[2] for call in it.fake.calls] == [21.5, 20] and not turned
        await it.fake.set("climate.hall", temperature=23)
        await it.apply(300, offset_k=-2.5), await it.apply(180, offset_k=-2.5)
        assert (turned, it.equipment.hands_off, len(it.fake.calls)) == ([23], "thermostat", 2)
        await it.apply(7200, offset_k=-2.5)
        assert it.fake.calls[-1][2] == 22 and it.equipment.hands_off is None
        assert "own control" in await release_heat_pump(it.file) and it.fake.calls[-1][2] == 23


@pytest.mark.parametrize("change", [{"state": "off"}, {"temperature": 16}])
async def test_a_thermostat_that_is_off_or_outside_the_band_is_left_alone(tmp_path, change):
    async with house(tmp_path) as it:
        await it.apply()
        await it.fake.set("climate.hall", **change)
        await it.apply()
        await it.apply(86400)
        assert it.equipment.hands_off == "thermostat" and not it.fake.calls


async def test_a_slow_thermostats_late_answer_is_not_taken_for_the_owner_and_a_deaf_one_is_named(tmp_path):
    async with house(tmp_path) as it:
        it.fake.obeys = False
        assert await it.apply(offset_k=1.25) and await it.apply(100, offset_k=1.25) and len(it.fake.calls) == 1
        assert await it.apply(100, offset_k=1.25) and not await it.apply(300, offset_k=1.25)
        assert it.equipment.write_fault == "climate.hall stays at 21, though it was set to 21.5"
        await it.fake.set("climate.hall", temperature=21.5)
        assert await it.apply(15, offset_k=1.25) and (it.equipment.setting.own.k, it.equipment.hands_off) == (21, None)


async def test_a_cap_and_a_block_are_written_in_the_entitys_terms_and_read_back(tmp_path):
    async with house(tmp_path, THERMOSTAT | LIMIT) as it:
        await it.apply(cap_w=1290), await it.apply(cap_w=1290), await it.apply(cap_w=0), await it.apply()
        assert [call[2] for call in it.fake.calls] == [1.2, 0.5, 9]
    async with house(tmp_path, THERMOSTAT | BLOCK) as it:
        it.fake.obeys = False
        assert await it.apply(state="block") and not await it.apply(60, state="block")
        assert it.equipment.write_fault == "switch.block stays at off, though it was set to on"


def test_a_thermostat_makes_offers_only_with_a_cap_or_a_block(tmp_path):
    def lowest_cap_w(commands):
        (tmp_path / "token").touch()
        sections = {"home_assistant": {"url": "http://localhost", "token_file": "token"}, "commands": commands}
        readings = {name: {"topic": name} for name in ("room_c", "heat_pump_w")}
        file = site_file(tmp_path, heat_pump={"profile": None, "host": None}, readings=readings, **sections)
        return load_config(file).settings().pump.lowest_cap_w

    assert [lowest_cap_w(THERMOSTAT | more) for more in ({}, LIMIT, BLOCK)] == [None, 0, 0]
    with pytest.raises(InputError, match=r"sensor\.hall cannot take it"):
        lowest_cap_w({"setpoint_c": {"entity": "sensor.hall"}})


@pytest.mark.parametrize(
    ("state", "attributes", "said"),
    [
        (None, {}, "Home Assistant has no entity sensor.outside"),
        (3, {"unit_of_measurement": "%"}, "sensor.outside: '%' is not a unit of outdoor_c"),
        (3, {}, "sensor.outside: it names no unit"),
        ("unavailable", CELSIUS, "sensor.outside is unavailable"),
    ],
)
async def test_an_entity_that_does_not_serve_is_named(tmp_path, capsys, state, attributes, said):
    async with house(tmp_path, readings={"outdoor_c": {"entity": "sensor.outside"}}) as it:
        if state:
            await it.fake.set("sensor.outside", state, **attributes)
        await it.apply()
        assert it.equipment.hands_off == (None if state == "unavailable" else "fallback")
        assert await check(load_config(it.file), 1) and said in " ".join(capsys.readouterr().out.split())
        assert not it.fake.calls


async def test_a_wrong_token_is_named_and_not_shown(tmp_path, capsys):
    async with house(tmp_path) as it:
        it.fake.token = "another"
        assert await check(load_config(it.file), 1)
    assert "it refused the token" in (said := capsys.readouterr().out) and "a-token" not in said


async def test_prices_and_weather_come_from_its_integrations(tmp_path):
    hours = [
        {"datetime": iso(T0 + 3600 * k), "temperature": 41, "cloud_coverage": 100 * (k > 24)} for k in range(1, 48)
    ]
    place, prices = {"latitude": 48, "longitude": 0}, {"source": "home_assistant", "entity": "sensor.price"}
    async with house(tmp_path, site=place, prices=prices) as it:
        it.fake.responses["get_forecasts"] = lambda _: {"weather.home": {"forecast": hours}}
        await it.fake.set("weather.home", "sunny", temperature=41, temperature_unit="°F")
        await it.fake.set("sensor.price", 31, unit_of_measurement="ct/kWh")
        await it.apply()
        await it.forecasts.refresh()
        outlook = it.forecasts.outlook(T0, 3600, 40, None)
    assert not any(it.forecasts.problems(T0).values()) and outlook.outdoor_c == pytest.approx(5)
    assert it.forecasts.prices(T0, 300, 1)[0] == pytest.approx(0.31)
    assert outlook.solar_w_m2[0] == 0 and 250 < outlook.solar_w_m2[11] == pytest.approx(
        4 * outlook.solar_w_m2[35], rel=0.05
    )


async def test_the_built_in_nord_pool_action_needs_no_address_of_its_own(tmp_path):
    days = {"2026-01-01": {"SE3": [{"start": iso(T0), "end": iso(T0 + 3600), "price": 420.0}]}}
    async with house(tmp_path, prices={"source": "home_assistant", "config_entry": "abc", "area": "SE3"}) as it:
        it.fake.responses["get_prices_for_date"] = lambda data: days[data["date"]]
        await asyncio.wait_for(it.forecasts.refresh(), 10)
    assert it.forecasts.prices(T0, 3600, 1)[0] == pytest.approx(0.42)


def hourly(first, key, value, start="start"):
    return [{start: iso(T0 + 3600 * hour), key: value} for hour in range(first, first + 2)]


@pytest.mark.parametrize("integration", ["nordpool", "tibber", "octopus", "amber", "by_time"])
async def test_the_later_prices_are_found_wherever_an_integration_keeps_them(tmp_path, integration):
    entity = "event.meter_current_day_rates" if integration == "octopus" else "sensor.price"
    async with house(tmp_path, prices={"source": "home_assistant", "entity": entity}) as it:
        it.fake.registry[entity] = {"platform": integration, "config_entry_id": "abc", "unique_id": "SE3-current_price"}
        answers = {"SE3": hourly(0, "price", 200) + hourly(2, "price", 300)}
        it.fake.responses["get_prices_for_date"] = lambda data: {data["areas"]: answers[data["areas"]]}
        rows = hourly(0, "price", 0.2, "start_time") + hourly(2, "price", 0.3, "start_time")
        it.fake.responses["get_prices"] = lambda _: {"prices": {"Our house": rows}}
        attributes = {
            "octopus": {"rates": hourly(0, "value_inc_vat", 0.2)},
            "amber": {"forecasts": [{"start_time": row["start_time"], "per_kwh": row["price"]} for row in rows[1:]]},
            "by_time": {row["start_time"]: row["price"] for row in rows},
        }
        await it.fake.set(entity, 0.2, unit_of_measurement="SEK/kWh", **attributes.get(integration, {}))
        await it.fake.set("event.meter_next_day_rates", "x", rates=hourly(2, "value_inc_vat", 0.3))
        await it.apply(60)
        it.forecasts._clock.time += 60
        await it.forecasts.refresh()
    assert it.forecasts.prices(T0, 3600, 4)[0] == pytest.approx([0.2, 0.2, 0.3, 0.3])
    assert it.forecasts.problems(T0 + 60)["prices"] is None


@pytest.mark.parametrize("step", [0.5, 1])
async def test_a_thermostat_that_counts_in_celsius_and_is_shown_in_fahrenheit_does_not_drift(tmp_path, step):
    async with house(tmp_path, unit="°F") as it:
        await it.fake.thermostat("climate.hall", 21, step)
        for offset_k in (1.25, -1.25, -2.5, -5, 1.25, None):
            for _ in range(8):
                assert await it.apply(120, offset_k=offset_k) and it.equipment.hands_off is None
        assert it.fake.dials["climate.hall"].value == 21 and len(it.fake.calls) <= 6


@pytest.mark.parametrize(
    ("device", "expected"),
    [((9000, 500, 9000, 100, "kW", 0.001), 1600), ((9, 0.5, 9, 0.1, "W", 1000), 1.6), ((9, 0, 9, 1, "kW"), 1)],
    ids=["watts shown as kW", "kW shown as watts", "whole kW"],
)
async def test_a_caps_step_is_in_the_devices_unit(tmp_path, device, expected):
    async with house(tmp_path, {"cap_w": {"entity": "number.limit", "release": 9000}}) as it:
        await it.fake.number("number.limit", *device)
        results = [await it.apply(60, cap_w=1690) for _ in range(4)]
        assert results[-1] and it.fake.dials["number.limit"].value == pytest.approx(expected)


async def test_a_curves_offset_in_the_guise_of_a_thermostat_is_an_offset(tmp_path):
    for lever in ("offset_k", "setpoint_c"):
        async with house(tmp_path, {lever: {"entity": "climate.curve"}}) as it:
            await it.fake.thermostat("climate.curve", 0, 1, least=-10, most=10)
            await it.apply(offset_k=2)
            assert it.fake.dials["climate.curve"].value == 2 * (lever == "offset_k")
    assert "use it as commands.offset_k" in it.equipment.write_fault
