"""A site seen only from outside: `edged run` in lockstep, Mosquitto, and a pump on MQTT or in Home Assistant."""

import asyncio
import contextlib
import json
import math
import signal
import sys
from collections import defaultdict

import pytest
import tomli_w
from fake_home_assistant import CELSIUS, WATTS, FakeHome
from support import T0, until

from edged.base import iso
from hil.field.brokers import client_of, free_port

ENTITIES = {"setpoint_c": "climate.hall", "cap_w": "number.cap", "offset_k": "number.offset", "state": "switch.block"}


class Site:
    def __init__(self, folder, broker):
        self.folder, self.broker, self.mqtt = folder, broker, client_of(broker.address, "test")
        self.time, self.room_c, self.kwh, self.levers = T0, 21.0, 5000.0, {}
        self.began, self.wrong_by_s = T0, 0
        self.draws_w, self.is_metered, self.has_thermostat, self.obeys = None, True, False, True
        self.heard, self.joules, self.process, self.ticks = defaultdict(list), defaultdict(float), None, 0
        self.others, self.coldest_c = lambda: {}, math.inf  # More readings, by their topic.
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
            "control": {"plan_steps": 144},
            "web": {"port": free_port()},
            "simulation": {"lockstep": True},
        }
        self._answered, self._has_ticked = asyncio.Event(), False
        self.house()
        self.mqtt.subscribe("edged/v1/home/#", self._hear)
        self.mqtt.subscribe("pump/+", lambda message: self.levers.update({message.topic[5:]: message.payload}))

    def house(self, hours=100, rated_w=4000, holds_w=1500, w_per_k=150):
        """Its time constant, and its pump: `holds_w` hold 21 °C at 0 °C, and a kelvin of offset adds `w_per_k`."""
        self.time_constant_s, self.rated_w, self.holds_w, self.w_per_k = hours * 3600, rated_w, holds_w, w_per_k
        lost = 300 / self.time_constant_s
        model = {"A": [[1 - lost]], "B": [lost * 21 / holds_w], "D": [[lost, 0]], "C": [1]}
        self.config["model"] = {"given": model, "learn": False}
        self.config["heat_pump"]["rated_power_w"] = rated_w

    def sg_ready(self):
        values = {state: state for state in ("block", "normal", "boost")}
        self.config["commands"] = {"state": {"topic": "pump/state", "values": values}}
        self.config["heat_pump"]["steering"] = "switch"

    def takes_a_power(self):
        self.config["commands"] = {"power_w": {"topic": "pump/power_w", "release": "off"}}
        self.config["heat_pump"] |= {"steering": "power", "backup_power_w": 0}

    def reads(self, **readings):
        """Each is a function that gives the value."""
        self.config["readings"] |= {name: {"topic": name} for name in readings}
        self.others = lambda: {name: value() for name, value in readings.items()}

    def _hear(self, message):
        name = message.topic.removeprefix("edged/v1/home/")
        if name in ("status", "offer", "response", "report", "sim/done") or name.startswith("offer/q"):
            self.heard[name].append(json.loads(message.payload))
        if name == "sim/done":
            self._answered.set()

    def lever(self, name, otherwise):
        return otherwise if self.levers.get(name, b"off") == b"off" else float(self.levers[name])

    @property
    def power_w(self):
        wanted_w = self.holds_w + (0 if self.has_thermostat else self.w_per_k * self.lever("offset_k", 0))
        wanted_w = self.lever("power_w", wanted_w)
        cap_w = self.lever("cap_w", math.inf) if self.obeys else math.inf
        cap_w = 0 if self.levers.get("state") == b"block" else cap_w
        return max(min(wanted_w, cap_w, self.rated_w), 0) if self.draws_w is None else self.draws_w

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
        self.process, self._has_ticked = await self.command("run", before=before), False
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

    def publish_readings(self):
        self.mqtt.publish("room", str(round(self.room_c * 2) / 2 if self.has_thermostat else round(self.room_c, 3)))
        self.mqtt.publish("counter", f"{self.kwh:.3f}")
        for name, value in self.others().items():
            self.mqtt.publish(name, str(value))
        if self.is_metered:
            self.mqtt.publish("power", str(self.power_w))

    async def tick(self):
        """It is sent again if the daemon was not listening yet."""
        self.ticks += 1
        for again in range(240):
            self.send("sim/tick", number=self.ticks, time=self.time + self.wrong_by_s, elapsed_s=self.time, work=False)
            if again or self.time == self.began:
                self.mqtt.publish(
                    "weather", json.dumps({"start": iso(self.began), "step_s": 3600, "outdoor_c": [0] * 96})
                )
            self.publish_readings()
            if await self._is_answered(5 if self._has_ticked else 0.5, after_inputs=True):
                self._has_ticked, self._was_repeated = True, again > 0
                return
            if self.process.returncode is not None:
                break
        pytest.fail("the daemon does not answer")

    async def _is_answered(self, seconds, **more):
        count = len(self.heard["sim/done"])
        self.send("sim/tick", number=self.ticks, time=self.time + self.wrong_by_s, elapsed_s=self.time, **more)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self.ticks not in self.heard["sim/done"][count:]:
                    self._answered.clear()
                    await self._answered.wait()
        return self.ticks in self.heard["sim/done"][count:]

    async def run(self, seconds, every_s=15):
        for _ in range(seconds // every_s):
            self.joules[self.time // 300 * 300] += self.power_w * every_s
            self.kwh += self.power_w * every_s / 3.6e6
            self.room_c += every_s / self.time_constant_s * (self.power_w * 21 / self.holds_w - self.room_c)
            self.time, self.coldest_c = self.time + every_s, min(self.coldest_c, self.room_c)
            if self.process:
                await self.tick()

    async def ask(self, name, **fields):
        count = len(self.heard["response"])
        self.send(name, **fields)
        return (await until(lambda: self.heard["response"][count:], 10))[0]

    async def release(self, *flags):
        process = await self.command("release", *flags)
        said = (await process.communicate())[0].decode()
        assert process.returncode == 0, said
        await asyncio.sleep(0.1)
        return said

    async def limit(self, watts, seconds, **more):
        self.send("limit", max_import_w=watts, until=iso(self.time + seconds), **more)
        await self.run(60, 60)

    async def query(self, start, seconds):
        self.send("query", query_id=f"q{start}", start=iso(start), end=iso(start + seconds))
        return (await until(lambda: self.heard[f"offer/q{start}"], 30))[0]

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

    async def run_until(self, seconds_in, every_s=15):
        await self.run(self.begins + seconds_in - self.time, every_s)

    def verdicts(self):
        return [report["status"] for report in self.heard["report"]]


class HomeSite(Site):
    """The readings are entities, and so are the levers that `steer_by` names. The others stay on MQTT."""

    THERMOSTAT_W_PER_K = 1500  # What the pump adds for each kelvin that the room lacks.

    def __init__(self, folder, broker, temperature_unit="°C"):
        super().__init__(folder, broker)
        self.home = FakeHome(folder, temperature_unit, lambda: self.time)
        self.config["readings"] = {"room_c": {"entity": "sensor.room"}, "heat_pump_w": {"entity": "sensor.power"}}

    @contextlib.asynccontextmanager
    async def serving(self):
        async with self.home.serving():
            self.config["home_assistant"] = self.home.section
            await self.home.thermostat("climate.hall")
            await self.home.number("number.cap", 9000, 0, 9000, 1)
            await self.home.number("number.offset", 0, -10, 10, 0.5, "K")
            await self.home.set("switch.block", "off")
            self.is_blocked = False
            yield self

    def steer_by(self, *levers):
        more = {"cap_w": {"release": 9000}, "state": {"values": {"block": "on", "normal": "off"}}}
        self.config["commands"] = {lever: {"entity": ENTITIES[lever]} | more.get(lever, {}) for lever in levers}
        self.config["heat_pump"].pop("steering", None)

    def _is_entity(self, lever):
        return "entity" in self.config["commands"].get(lever, {})

    def lever(self, name, otherwise):
        """As the device has it, in its own unit."""
        return self.home.dials[ENTITIES[name]].value if self._is_entity(name) else super().lever(name, otherwise)

    @property
    def power_w(self):
        """A relay stays as it is while its entity is unavailable."""
        self.is_blocked = {"on": True, "off": False}.get(self.home.states["switch.block"]["state"], self.is_blocked)
        if self.draws_w is None and self.is_blocked and self.obeys:
            return 0
        if self.draws_w is not None or not self._is_entity("setpoint_c"):
            return super().power_w
        setpoint_c, cap_w = self.lever("setpoint_c", None), self.lever("cap_w", math.inf) if self.obeys else math.inf
        wanted_w = self.holds_w * setpoint_c / 21 + self.THERMOSTAT_W_PER_K * (setpoint_c - self.room_c)
        return max(min(wanted_w, cap_w, self.rated_w), 0)

    def publish_readings(self):
        pass

    async def report(self):
        """What the integrations write in each tick."""
        await self.home.set("sensor.room", round(self.room_c, 3), **CELSIUS)
        if self.is_metered:
            await self.home.set("sensor.power", round(self.power_w, 1), **WATTS)

    async def tick(self):
        """The daemon gets the time, then the states, and only then works. A tick's number again only sets its clock."""
        for _ in range(self._has_ticked and 1 + 2 * self._was_repeated):  # A repeat's answer may still be on its way.
            assert await self._is_answered(60)
        if not any(state["attributes"].get("restored") for state in self.home.states.values()):
            await self.report()
        await self.home.settle()
        await super().tick()
