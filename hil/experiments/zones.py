"""A building of several zones on its own schedule, and then steered by edged over BACnet."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import structlog
import tomli_w
from pydantic_core import to_json

from edged.base import DAY_S, HOUR_S, Array, energy_kwh, iso
from edged.config import load_config
from edged.control.slow_step import Work
from edged.market.messages import topic
from edged.runtime.daemon import Daemon
from edged.runtime.process.logs import set_up_logs
from edged.runtime.storage.store import Store
from edged.runtime.wiring import Edges
from hil.field.bacnet_device import BacnetDevice
from hil.field.brokers import LOOPBACK
from hil.field.tariff import built_in
from hil.plants.zoned import STEP_S, Read, Zoned
from hil.rig.local_links import LocalBroker, LocalConnection, LocalWorker

# As the office's own schedule has them. It begins an hour before the people come.
_OCCUPIED_C, _EMPTY_C, _BAND_C = 21.11, 15.56, (20.0, 24.5)
_OWN_HOURS, _OCCUPIED_HOURS = (6, 19), (7, 19)
_FORECAST_HOURS, _FORECAST_ERROR_K, _SUN_ERROR = 48, 1.0, 0.2
_DIAL = {"writes_per_day": 200, "most": 23}  # The office cools from 23.9 °C.
_SITE = "zones"


def _at_work(times: Array, hours: tuple[int, int]) -> Any:
    hour = times % DAY_S / HOUR_S
    return ((times // DAY_S + 3) % 7 < 5) & (hours[0] <= hour) & (hour < hours[1])


def _prices(times: Array) -> Array:
    return built_in("three-rate", times, None, np.random.default_rng(0))


@dataclass
class Building:
    """A plant behind its controller."""

    plant: Zoned
    device: BacnetDevice = field(default_factory=BacnetDevice)
    reads: list[Read] = field(default_factory=list)

    @property
    def time(self) -> int:
        return self.plant.start + STEP_S * len(self.reads)

    def configuration(self, state_dir: Path) -> dict[str, Any]:
        add, week = self.device.add, ["mon", "tue", "wed", "thu", "fri"]
        zones = {
            name: {
                "room_c": {"bacnet": add(name, "degreesCelsius", _EMPTY_C)},
                "setpoint": {"bacnet": add(f"{name} set", "degreesCelsius", _EMPTY_C, True)} | _DIAL,
            }
            for name in self.plant.names
        }
        occupied = {"start": f"{_OCCUPIED_HOURS[0]}:00", "end": f"{_OCCUPIED_HOURS[1]}:00", "days": week}
        occupied |= {"low_c": _BAND_C[0], "setpoint_c": _OCCUPIED_C, "high_c": _BAND_C[1]}  # type: ignore[dict-item]
        comfort = {"low_c": 15, "setpoint_c": _EMPTY_C, "high_c": _BAND_C[1], "safety_floor_c": 12}
        return {
            "site": {"id": _SITE, "state_dir": str(state_dir)},
            "bacnet": {"host": LOOPBACK},
            "heat_pump": {"rated_power_w": self.plant.rated_w},
            "readings": {
                "heat_pump_w": {"bacnet": add("power", "kilowatts", 0.0)},
                "outdoor_c": {"bacnet": add("outdoor", "degreesCelsius", 0.0)},
            },
            "zones": zones,
            "comfort": comfort | {"periods": [occupied]},
            "prices": {"source": "mqtt", "topic": "prices"},
            "weather": {"source": "mqtt", "topic": "weather"},
            "web": {"enabled": False},
            "simulation": {"lockstep": True},
        }

    async def step(self) -> None:
        device, names = self.device, self.plant.names
        read = self.plant.advance(np.array([device[f"{name} set"] for name in names]))
        self.reads.append(read)
        device["power"], device["outdoor"] = read.power_w / 1000, read.outdoor_c
        for name, room_c in zip(names, read.zones_c.tolist(), strict=True):
            device[name] = round(room_c, 1)
            await device.command(f"{name} set", _OCCUPIED_C if _at_work(np.array(self.time), _OWN_HOURS) else _EMPTY_C)

    def figures(self, from_day: int) -> dict[str, Any]:
        first = from_day * DAY_S // STEP_S
        times = self.plant.start + STEP_S * np.arange(first, len(self.reads), dtype=float)
        power_w = np.array([read.power_w for read in self.reads[first:]])
        rooms_c = np.array([read.zones_c for read in self.reads[first:]])[_at_work(times, _OCCUPIED_HOURS)]
        outside_k = np.maximum(_BAND_C[0] - rooms_c, 0) + np.maximum(rooms_c - _BAND_C[1], 0)
        return {
            "cost": round(energy_kwh(power_w * _prices(times), STEP_S), 2),
            "kwh": round(energy_kwh(power_w, STEP_S), 1),
            "occupied_mean_c": round(float(rooms_c.mean()), 2),
            "occupied_kh_outside": (outside_k.sum(axis=0) * STEP_S / HOUR_S).round(2).tolist(),
        }


class Steering:
    """The daemon in this process, with its clock and its forecasts from here."""

    def __init__(self, building: Building, config: Path, seed: int) -> None:
        self._building, self._rng, hub, self._done = (
            building,
            np.random.default_rng(seed),
            LocalBroker(),
            asyncio.Event(),
        )
        edges = Edges(lambda *_: LocalConnection(hub), worker=LocalWorker)
        self.daemon, self._mqtt = Daemon(load_config(config), Store(None), edges), LocalConnection(hub)
        self._mqtt.subscribe(topic(_SITE, "sim/done"), lambda _: self._done.set())

    def _forecast(self, now: int) -> None:
        plant, rng, head = self._building.plant, self._rng, {"start": iso(now), "step_s": HOUR_S}
        outdoor_c, sun_w_m2 = plant.weather[:, (now - plant.start) // HOUR_S :][:, :_FORECAST_HOURS]
        outdoor_c = outdoor_c + rng.normal(0, _FORECAST_ERROR_K / 4, _FORECAST_HOURS).cumsum()
        weather = {"outdoor_c": outdoor_c.tolist(), "solar_w_m2": (sun_w_m2 * rng.lognormal(0, _SUN_ERROR)).tolist()}
        prices = {"price_per_kwh": _prices(now + HOUR_S * np.arange(_FORECAST_HOURS, dtype=float)).tolist()}
        for name, columns in {"weather": weather, "prices": prices}.items():
            self._mqtt.publish(name, to_json(head | columns), retain=True)

    async def plan_ms(self) -> float:
        """The quickest of a few plans from here."""
        seconds = []
        for _ in range(7):
            began = time.process_time()
            await self.daemon.control.prepare(Work(plan=True))
            seconds.append(time.process_time() - began)
        return round(1000 * min(seconds), 1)

    async def step(self) -> None:
        now = self._building.time
        tick = {"number": now, "time": now, "elapsed_s": now}
        self._mqtt.publish(topic(_SITE, "sim/tick"), to_json(tick | {"work": False}))
        if now % (6 * HOUR_S) == 0:
            self._forecast(now)
        self._done.clear()
        self._mqtt.publish(topic(_SITE, "sim/tick"), to_json(tick))
        await self._done.wait()
        await self._building.step()


@contextlib.asynccontextmanager
async def steered(building: Building, config: dict[str, Any], folder: Path, seed: int) -> AsyncIterator[Steering]:
    (file := folder / "site.toml").write_text(tomli_w.dumps(config), encoding="utf-8")
    with contextlib.ExitStack() as stack:
        stack.callback(structlog.configure, **structlog.get_config())
        set_up_logs(logging.INFO, stack.enter_context((folder / "daemon.log").open("w", encoding="utf-8")))
        steering, stop = Steering(building, file, seed), asyncio.Event()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(steering.daemon.run(stop))
            await asyncio.sleep(0.01)
            try:
                yield steering
            finally:
                stop.set()


async def compared(plant_for: Callable[[], Zoned], days: int, learns_days: int, seed: int, out: Path) -> dict[str, Any]:
    figures = {}
    for name in ("own schedule", "edged"):
        building = Building(plant_for())
        with contextlib.closing(building.plant), contextlib.closing(building.device):
            config = building.configuration(out.absolute() / "state")
            await building.step()
            async with steered(building, config, out, seed) if name == "edged" else contextlib.nullcontext() as edged:
                while building.time < building.plant.start + days * DAY_S:
                    await (edged or building).step()
                figures[name] = building.figures(learns_days) | ({"plan_ms": await edged.plan_ms()} if edged else {})
    return figures
