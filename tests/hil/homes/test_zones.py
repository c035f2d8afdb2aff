"""Rooms behind a BACnet controller on loopback."""

import asyncio
import contextlib

import numpy as np
import pytest
import tomli_w
from support import edged

from hil.experiments.zones import Building, steered
from hil.plants.zoned.rooms import Rooms

HOUR = 12


@pytest.fixture
async def building():
    with contextlib.closing((it := Building(Rooms(3, 2, seed=1))).device):
        yield it


def at_edgeds_priority(building, room):
    return building.device.objects[f"room {room} set"].priorityArray[9].real


async def run(steering, steps):
    for _ in range(steps):
        await steering.step()
    return {one["code"]: one["detail"] for one in steering.daemon.facts.now()["problems"]}


async def test_each_zone_follows_its_own_band_a_dead_sensor_stops_no_other_and_a_stop_relinquishes(building, tmp_path):
    config = building.configuration(tmp_path / "state")
    config["zones"]["room 2"] |= {"periods": [], "setpoint_c": 18, "low_c": 17}
    await building.step()
    async with steered(building, config, tmp_path, 1) as steering:
        await run(steering, 10 * HOUR)
        rooms_c = np.array([read.zones_c for read in building.reads[7 * HOUR :]])
        assert rooms_c[:, [0, 2]].min() > 19.8 and 17 < rooms_c[:, 1].mean() < 19.5

        building.device.objects["room 3"].reliability = "noSensor"
        await building.device.command("room 1 set", 17, priority=8)
        assert "room 3" in (await run(steering, 2))["zone_left_out"]
        assert [at_edgeds_priority(building, room) is None for room in (1, 2, 3)] == [True, False, True]
    assert at_edgeds_priority(building, 2) is None and building.device["room 1 set"] == 17


async def test_a_sensor_that_is_not_in_its_zone_is_named_and_that_zone_is_left_alone(building, tmp_path):
    config = building.configuration(tmp_path / "state")
    config["zones"]["room 3"]["room_c"]["bacnet"] = building.device.add("cellar", "degreesFahrenheit", 60.0)
    await building.step()
    async with steered(building, config, tmp_path, 1) as steering:
        assert "room 3" in (await run(steering, 15 * HOUR))["zone_misplaced"]
        assert at_edgeds_priority(building, 3) is None


async def test_check_reads_each_zone_and_names_an_object_that_is_not_there(building, tmp_path):
    config = building.configuration(tmp_path / "state")
    config["zones"]["room 2"]["room_c"]["bacnet"] += "9"
    config |= {"mqtt": {"enabled": False}, "prices": {"source": "time_of_use", "price_per_kwh": 0.2}}
    (tmp_path / "weather.csv").write_text("time,outdoor_c\n2026-01-01T00:00Z,1\n2026-01-01T01:00Z,1\n")
    (tmp_path / "site.toml").write_text(tomli_w.dumps(config | {"weather": {"source": "file", "file": "weather.csv"}}))
    said = (await asyncio.to_thread(edged, "check", "--wait", 1, cwd=tmp_path)).stdout
    lines = [" ".join(line.split()) for line in said.splitlines()]
    assert {"ok zone room 1 15.6 °C", "ok zone room 1 setpoint_c 15.6 °C", "FAIL zone room 2"} <= set(lines), said
    assert "unknown-object" in said and at_edgeds_priority(building, 1) is None
