"""A battery, a summer, relays, a water heater and a capacity tariff, by their topics and entities alone."""

import json

import pytest
from support import T0, until

from edged.base import iso

NIGHT = {"start": "00:00", "end": "02:00", "price_per_kwh": 0.05}


class Battery:
    """5 kWh and 3 kW. Without a set point it holds the site's meter at zero."""

    def __init__(self, site, reported_sign=1, capacity_kwh=5):
        self.site, self.percent, self.capacity_kwh = site, 50.0, capacity_kwh
        site.config["battery"] = {"capacity_kwh": 5, "power_w": 3000}
        site.config["commands"]["battery_w"] = {"topic": "pump/battery_w", "release": "off"}
        site.config["prices"] = {"source": "time_of_use", "price_per_kwh": 0.4, "periods": [NIGHT]}
        site.reads(
            battery_w=lambda: reported_sign * self.given_w,
            battery_percent=lambda: round(self.percent, 1),
            grid_w=lambda: site.power_w + 300 - self.given_w,
        )

    @property
    def given_w(self):
        wanted_w = self.site.lever("battery_w", self.site.power_w + 300)
        return min(max(wanted_w, -3000 * (self.percent < 100)), 3000 * (self.percent > 10))

    async def run(self, seconds):
        for _ in range(seconds // 60):
            self.percent -= self.given_w / 600 / self.capacity_kwh * (0.95 if self.given_w < 0 else 1.05)
            await self.site.run(60, 60)


async def test_a_battery_is_charged_while_power_is_cheap_and_has_its_own_control_back_when_edged_dies(site):
    battery = Battery(site)
    await site.start()
    await battery.run(6600)
    assert battery.percent > 85 and not site.status["reasons"] and site.levers["battery_w"] != b"off"
    await site.stop()
    await until(lambda: site.levers["battery_w"] == b"off", 10)


@pytest.mark.parametrize("fault", [{"reported_sign": -1}, {"capacity_kwh": 2}], ids=["sign", "capacity"])
async def test_a_battery_that_is_not_as_configured_is_named_and_left_alone(site, fault):
    battery = Battery(site, **fault)
    await site.start()
    await battery.run(4800)
    assert "battery_left_alone" in site.status["reasons"] and site.levers["battery_w"] == b"off"


async def test_the_pump_gives_way_to_the_household_under_the_months_peak(site):
    site.config["prices"] |= {"capacity_per_kw_month": 5, "capacity_floor_w": 4000}
    household_w = [300]
    site.reads(grid_w=lambda: site.power_w + household_w[0])
    await site.start()
    await site.run(1800, 60)
    household_w[0] = 2700
    await site.run(900, 15)
    drawn_j = sum(site.joules[T0 + 1800 + 300 * step] for step in range(3))
    assert 2700 + drawn_j / 900 < 4050 and "month_peak" in [status["because"] for status in site.heard["status"]]


async def test_two_relays_give_sg_readys_states_and_are_never_both_closed(site):
    site.config["heat_pump"]["steering"] = "switch"
    site.config["commands"]["state"] = [
        {"topic": "pump/a", "values": {"block": "1", "normal": "0", "boost": "0"}},
        {"topic": "pump/b", "values": {"block": "0", "normal": "0", "boost": "1"}},
    ]
    site.config["prices"]["periods"] = [NIGHT, {"start": "02:00", "end": "04:00", "price_per_kwh": 1}]
    seen, site.config["comfort"] = set(), {"setpoint_c": 22.5}
    site.mqtt.subscribe("pump/+", lambda _: seen.add((site.levers.get("a"), site.levers.get("b"))))
    await site.start()
    await site.run(4 * 3600, 300)
    assert {(b"0", b"1"), (b"1", b"0")} <= seen and (b"1", b"1") not in seen


async def test_a_water_heater_is_the_tanks_sensor_and_lever_and_is_hot_when_asked(home_site):
    site, entity, tank_c, is_charging = home_site, "water_heater.tank", 47.0, False
    await site.home.set(entity, "heat_pump", temperature=48, current_temperature=tank_c, min_temp=30, max_temp=65)
    site.config["readings"]["tank_c"] = site.config["commands"]["tank_offset_k"] = {"entity": entity}
    site.config["readings"]["hot_water"] = {"entity": "binary_sensor.hot_water"}

    async def run(steps):
        nonlocal tank_c, is_charging
        for _ in range(steps):
            is_charging = tank_c < site.home.states[entity]["attributes"]["temperature"] - 5 * (not is_charging)
            tank_c, site.draws_w = tank_c + (1 if is_charging else -0.08), 2500 if is_charging else None
            await site.home.set(entity, current_temperature=round(tank_c, 1))
            await site.home.set("binary_sensor.hot_water", "on" if is_charging else "off")
            await site.run(300, 300)

    await site.home.set("binary_sensor.hot_water", "off")
    await site.start()
    await run(24 * 12 + 30)
    assert not site.home.calls
    site.mqtt.publish("edged/v1/home/home/set/hot_water_by", iso(site.time + 2 * 3600)[11:19])
    await run(24)
    assert tank_c > 50 and site.home.calls[0][:2] == ("water_heater.set_temperature", entity)
    await site.stop(15)
    assert site.home.states[entity]["attributes"]["temperature"] == 48


async def test_a_heat_cool_thermostat_in_fahrenheit_turns_to_summer_and_its_two_set_points_stay_apart(home_site):
    site, home, entity = home_site, home_site.home, "climate.both"
    home.about["unit_system"]["temperature"] = "°F"
    dials = {"target_temp_low": 68, "target_temp_high": 77, "temperature": None, "min_temp": 45, "max_temp": 95}
    await home.set(entity, "heat_cool", current_temperature=78, hvac_action="cooling", supported_features=2, **dials)
    site.config["commands"] = {lever: {"entity": entity} for lever in ("setpoint_c", "cool_setpoint_c")}
    site.config["heat_pump"].pop("steering")
    site.config["comfort"] = {"low_f": 64, "setpoint_f": 68, "cool_setpoint_c": "74 °F", "high_f": 80}
    site.config["site"]["temperature_unit"], site.config["model"], site.draws_w = "°F", {}, 1500
    await site.start()
    site.mqtt.publish("weather", json.dumps({"start": iso(T0), "step_s": 3600, "outdoor_c": [32] * 96}))
    for _ in range(36):
        site.room_c = 25.5
        await site.run(300, 300)
        now = home.states[entity]["attributes"]
        assert now["target_temp_low"] == 68 and now["target_temp_high"] >= 70.5
    assert now["target_temp_high"] < 77
    said = (await (await site.command("status")).communicate())[0].decode()
    assert "°F" in said and "°C" not in said
    await site.stop(15)
    assert home.states[entity]["attributes"]["target_temp_high"] == 77


async def test_a_unit_that_only_cools_is_blocked_by_its_relay(home_site):
    site, entity = home_site, "climate.cooler"
    await site.home.thermostat(entity, 24, mode="cool")
    site.steer_by("state")
    site.config["commands"]["cool_setpoint_c"] = {"entity": entity}
    site.config["model"], site.room_c = {}, 24.0
    await site.start()
    await site.limit(0, 1800, applies_to="heat_pump")
    await site.run(300, 60)
    assert site.power_w == 0
