"""A site seen only from outside: `edged run` in lockstep, Mosquitto, and a pump on MQTT."""

import asyncio
import json
import math
import signal
import sys
from collections import defaultdict

import pytest
import tomli_w
from support import T0, until

from edged.base import iso
from hil.field.brokers import client_of, free_port

KEPT = 1 - 300 / 360_000  # A time constant of 100 hours. 1,500 W hold 21 °C at 0 °C.
MODEL = {"A": [[KEPT]], "B": [(1 - KEPT) * 21 / 1500], "D": [[1 - KEPT, 0]], "C": [1]}


class Site:
    def __init__(self, folder, broker):
        self.folder, self.broker, self.mqtt = folder, broker, client_of(broker.address, "test")
        self.time, self.room_c, self.kwh, self.levers = T0, 21.0, 5000.0, {}
        self.began = T0
        self.draws_w, self.is_metered, self.has_thermostat, self.obeys = None, True, False, True
        self.heard, self.joules, self.process, self.ticks = defaultdict(list), defaultdict(float), None, 0
        self.config = {
            "site": {"id": "home"},
            "mqtt": {"port": broker.address[1]},
            "heat_pump": {"rated_power_w": 4000, "steering": "cap"},
            "readings": {"room_c": {"topic": "room"}, "heat_pump_w": {"topic": "power"}},
            "commands": {name: {"topic": f"pump/{name}", "release": "off"} for name in ("cap_w", "offset_k")},
            "prices": {"source": "time_of_use", "price_per_kwh": 0.2},
            "weather": {"source": "mqtt", "topic": "weather", "max_age_s": 10**6},
            "comfort": {"price_per_degree_hour": 1},
            "hot_water": {"longest_wait_s": 21600},
            "model": {"given": MODEL, "learn": False},
            "control": {"plan_steps": 144},
            "web": {"port": free_port()},
            "simulation": {"lockstep": True},
        }
        self.mqtt.subscribe("edged/v1/home/#", self._hear)
        self.mqtt.subscribe("pump/+", lambda message: self.levers.update({message.topic[5:]: message.payload}))

    def _hear(self, message):
        name = message.topic.removeprefix("edged/v1/home/")
        if name in ("status", "offer", "offer/q", "response", "report", "sim/done"):
            self.heard[name].append(json.loads(message.payload))

    def lever(self, name, otherwise):
        return otherwise if self.levers.get(name, b"off") == b"off" else float(self.levers[name])

    @property
    def power_w(self):
        wanted_w = 1500 + (0 if self.has_thermostat else 150 * self.lever("offset_k", 0))
        cap_w = self.lever("cap_w", math.inf) if self.obeys else math.inf
        return max(min(wanted_w, cap_w), 0) if self.draws_w is None else self.draws_w

    @property
    def status(self):
        return self.heard["status"][-1]

    def send(self, name, **fields):
        self.mqtt.publish(f"edged/v1/home/{name}", json.dumps(fields))

    async def command(self, *arguments, before=()):
        (self.folder / "site.toml").write_text(tomli_w.dumps(self.config))
        program = (*before, sys.executable, "-m", "edged", *arguments, "--config", self.folder / "site.toml")
        return await asyncio.create_subprocess_exec(*program, stdout=-1, stderr=-2)

    async def launch(self, before=()):
        self.process = await self.command("run", before=before)
        self.log = asyncio.create_task(self.process.stdout.read())

    async def start(self, before=()):
        await self.launch(before)
        await self.tick()

    async def stop(self, how=signal.SIGKILL):
        await self.mqtt.flush()
        self.process.send_signal(how)
        await self.process.wait()
        self.process = None
        await asyncio.sleep(0.1)
        return (await self.log).decode()

    async def tick(self):
        self.ticks += 1
        for again in range(240):
            self.send("sim/tick", number=self.ticks, time=self.time, elapsed_s=self.time, work=False)
            if again or self.time == self.began:
                self.mqtt.publish(
                    "weather", json.dumps({"start": iso(self.began), "step_s": 3600, "outdoor_c": [0] * 96})
                )
            self.mqtt.publish("room", str(round(self.room_c * 2) / 2 if self.has_thermostat else round(self.room_c, 3)))
            self.mqtt.publish("counter", f"{self.kwh:.3f}")
            if self.is_metered:
                self.mqtt.publish("power", str(self.power_w))
            self.send("sim/tick", number=self.ticks, time=self.time, elapsed_s=self.time, after_inputs=True)
            for _ in range(500):
                if self.heard["sim/done"][-1:] == [self.ticks]:
                    return
                await asyncio.sleep(0.001)
        pytest.fail("the daemon does not answer")

    async def run(self, seconds, every_s=15):
        for _ in range(seconds // every_s):
            self.joules[self.time // 300 * 300] += self.power_w * every_s
            self.kwh += self.power_w * every_s / 3.6e6
            self.room_c += every_s / 360_000 * (self.power_w * 21 / 1500 - self.room_c)
            self.time += every_s
            if self.process:
                await self.tick()

    async def ask(self, name, **fields):
        count = len(self.heard["response"])
        self.send(name, **fields)
        return (await until(lambda: self.heard["response"][count:], 10))[0]

    def request(self, cap_w=0, steps=6, name="r"):
        """On the rolling offer, from a quarter of an hour from now."""
        offer = self.heard["offer"][-1]
        self.begins = self.time // 300 * 300 + 900
        starts = [iso(self.begins + 300 * step) for step in range(steps)]
        first = next(k for k in range(24) if iso(self.begins - 300 * k) == offer["start"])
        capped = range(first, first + len(starts))
        reduction_w = [w - cap_w if k in capped else 0 for k, w in enumerate(offer["baseline_w"])]
        return {"request_id": name, "offer_id": offer["offer_id"], "reduction_w": reduction_w}

    async def book(self, cap_w=0, steps=6):
        request = self.request(cap_w, steps)
        assert (await self.ask("request", **request))["status"] == "accepted", self.heard["response"]
        return request

    async def run_until(self, seconds_in):
        await self.run(self.begins + seconds_in - self.time)

    def verdicts(self):
        return [report["status"] for report in self.heard["report"]]
