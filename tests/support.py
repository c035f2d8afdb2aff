"""What several tests share."""

import asyncio
import contextlib
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import tomli_w

from edged.control.building.history import History
from edged.control.building.model_document import ModelDocument
from edged.control.controller import assemble
from edged.control.observe import adopt, first_state, observe
from edged.control.outlook.bounds import Uncertainty
from edged.control.outlook.comfort import Comfort
from edged.control.outlook.observations import Outlook, Snapshot
from edged.control.present import situation_in
from edged.control.promises.judging import Asked
from edged.control.promises.ledger import Ledger
from edged.control.promises.metering import StepMeter
from edged.control.promises.offers import Offer, Window
from edged.control.pump import BOOST_K, Effect, Lever, Pump, Tank
from edged.control.settings import Options, Settings
from edged.control.slow_step import Work, slow_step
from edged.control.solving.solvers import OpenSolver, no_deadline
from edged.control.state import Inputs, Terms
from edged.control.step import fast_step
from hil.field.conditions import conditions_for
from hil.market.deal import Deal, step_times
from hil.rig.on_sockets import open_rig
from hil.trial import PAPER_MODEL, Trial

T0 = 1_767_225_600  # 2026-01-01T00:00Z

# A room and a radiator, like the paper's house.
TWO_STATES = {
    "A": [[0.9629, 0.0223], [0.2387, 0.7594]],
    "B": [1.65e-5, 1.26e-3],
    "D": [[0.0148, 7.4e-5, 1.33e-4], [0.0019, 9.4e-6, 1.7e-5]],
    "C": [1.0, 0.0],
    "error_margin_k": 0.1,
    "error_gain_w": 30,
}


def needs(program):
    """The program's path. Without it a test is skipped, but CI fails."""
    path = shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def edged(*arguments, module="edged", **options):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600, **options)


async def program(name, *arguments, **options):
    command = [needs(name), *map(str, arguments)]
    return await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=120, **options)


async def until(condition, seconds=60):
    async with asyncio.timeout(seconds):
        while not (result := condition()):
            await asyncio.sleep(0.02)
    return result


def site_file(folder, **sections):
    config = {
        "site": {"id": "home"},
        "heat_pump": {"profile": "luxtronik", "host": "127.0.0.1", "rated_power_w": 5000},
        "prices": {"source": "time_of_use", "price_per_kwh": 0.2},
        "weather": {"source": "mqtt", "topic": "weather"},
    }
    for name, keys in sections.items():
        config[name] = {k: v for k, v in (config.get(name, {}) | keys).items() if v is not None}
    (folder / "site.toml").write_text(tomli_w.dumps(config))
    return folder / "site.toml"


def an_offer(**changes):
    offer = Offer("o1", T0 + 300, 300, (2000.0,) * 4, (1000.0,) * 4, 1000.0, T0 + 1200, assumes={"coverage": 0.99})
    return replace(offer, **changes)


POWER, CAP = Lever("power_w", Effect.SETS), Lever("cap_w", Effect.BOUNDS, lapses=True)
OFFSET, TANK = Lever("offset_k", Effect.SHIFTS, -8, 8, 0.1), Lever("tank_offset_k", Effect.SHIFTS_TANK)
BLOCK, BOOST = Lever("state", Effect.BOUNDS, step=np.inf), Lever("state", Effect.SHIFTS, 0, BOOST_K, BOOST_K)
PUMPS = {"power": (POWER,), "cap": (CAP, OFFSET), "offset": (OFFSET,), "sgready": (BLOCK, BOOST)}


def pump_with(*levers, rated_w=5000, **more):
    return Pump(levers, rated_w, **more)


def drawn_under(command, rated_w, backup_w, holds_w, short_k):
    """A pump's own controller: a heating curve and a room thermostat. `holds_w` gives what holds a room so warm."""
    if command.state == "block":
        return 0.0
    raised_k = (command.offset_k or 0) / 2.5 + 2 * (command.state == "boost") + 2 * (command.surplus_w or 0) / rated_w
    asks_w = holds_w(21 + raised_k) + 0.3 * rated_w * (short_k + raised_k)
    asks_w = asks_w if command.power_w is None else command.power_w
    return float(np.clip(asks_w, 0, min(rated_w + backup_w, np.inf if command.cap_w is None else command.cap_w)))


class Loop:
    """The two steps around a linear house, with no I/O. The house gets the command, and nothing else."""

    solver = None

    def __init__(
        self,
        model=TWO_STATES,
        room_c=21.0,
        outdoor_c=2.0,
        pump=None,
        comfort=None,
        uncertainty=None,
        tank=None,
        **options,
    ):
        options = Options(**{"plan_steps": 216} | options)
        uncertainty = Uncertainty(**{"outdoor_k": 2, "solar_w_m2": 0} | (uncertainty or {}))
        self.settings = Settings(options, pump or pump_with(POWER), comfort or Comfort(), uncertainty)
        self.ledger, self.model, self.time = Ledger(), ModelDocument(**model).model(), T0
        self.controller, self.wishes, self.limit = assemble(self.settings), self.settings.comfort.wishes(), None
        self.state = adopt(self.controller, first_state(self.controller), self.model)
        self.prepare(Work(calibrate_on=History(T0, 300, *np.empty((4, 0)))))
        self.state = replace(self.state, habits=replace(self.state.habits, tank=tank or Tank(in_use=False)))
        self.outdoor_c, self.pv_w, self.price = outdoor_c, 0.0, lambda times: np.full(len(times), 0.12)
        self.house = self.state.estimator.kalman.first_guess(room_c, np.array([outdoor_c, 0, 0]))[:-1]
        self.power_w, self.rooms_c, self.powers_w = None, [], {}
        self.sense()

    @property
    def room_c(self):
        return float(self.model.dynamics.C @ self.house)

    def terms(self):
        caps = self.ledger.caps(self.time, 300, self.settings.options.plan_steps, self.time)
        return Terms(caps, self.wishes, (self.limit,) if self.limit else ())

    def sense(self, error_k=0.0, **changes):
        times = self.time + 300 * np.arange(self.settings.options.plan_steps)
        none = np.zeros(len(times))
        outlook = Outlook(self.price(times), none, none + self.outdoor_c, none, none + self.pv_w, none, none)
        read = Snapshot(
            self.time, self.room_c, self.outdoor_c + error_k, 0.0, self.pv_w, 0.0, self.power_w, self.power_w
        )
        self.state = observe(self.controller, self.state, replace(read, **changes), outlook, self.wishes)

    def has(self, **habits):
        self.state = replace(self.state, habits=replace(self.state.habits, **habits))

    def priced(self, price):
        self.price = price
        self.sense()
        return self

    def expect(self, **forecasts):
        self.state = replace(self.state, outlook=replace(self.state.outlook, **forecasts))

    def situation(self):
        return situation_in(self.controller, self.state, self.terms())

    def prepare(self, work, solver=None):
        prepared = slow_step(
            self.controller, self.state, self.terms(), work, solver or self.solver or OpenSolver(), no_deadline
        )
        self.state = prepared.into(self.state)
        return prepared

    def plan(self, solver=None):
        return self.prepare(Work(plan=True), solver).plan

    def offer(self, first=1, steps=24, query_id=None, **more):
        asked = f"o{len(self.ledger.offers)}", Window(self.time + 300 * first, 300, steps, query_id, **more)
        offer = self.prepare(Work(plan=self.state.plan is None, offer=asked)).offer
        self.ledger.put(offer)
        return offer

    def accept(self, offer, reduction_w=None, **how):
        asked_w = offer.remaining(self.time).max_reduction_w if reduction_w is None else reduction_w
        commitment = self.ledger.judge(
            f"r{len(self.ledger.commitments)}", offer.offer_id, Asked(asked_w, **how), self.time
        )
        self.ledger.book(commitment)
        self.plan()
        return commitment

    def inputs(self, trigger="news"):
        meter = StepMeter(self.time, self.time + 300, 300)
        return Inputs(trigger, self.time, self.state.snapshot, self.state.outlook, self.terms(), meter)

    def decide(self):
        self.state, decision = fast_step(self.controller, self.state, self.inputs())
        return decision

    def step(self, error_k=0.0, gain_w=0.0, **readings):
        """The weather of this step is `error_k` off its forecast."""
        if self.state.plan is None or self.time - self.state.plan.start >= 7200:
            self.plan()
        decision = self.decide()
        house, pump, outdoor_c = self.model.dynamics, self.settings.pump, self.outdoor_c + error_k
        k_per_w = house.C @ np.linalg.solve(np.eye(len(house.A)) - house.A, house.B)
        self.power_w = self.powers_w[self.time] = drawn_under(
            decision.command, pump.rated_w, pump.backup_w or 0, lambda c: (c - outdoor_c) / k_per_w, 21 - self.room_c
        )
        self.house = house.step(self.house, self.power_w, np.array([outdoor_c, 0, gain_w]))
        self.time += 300
        self.rooms_c.append(self.room_c)
        self.sense(error_k, **readings)
        return decision


def paper_loop(**changes):
    return Loop(**{"model": PAPER_MODEL, "mode": "paper", "plan_steps": 144, "lead_steps": 0} | changes)


@contextlib.asynccontextmanager
async def rig_for(folder, broker=None, **changes):
    """The real daemon on the built-in house, given a model so that none need be identified."""
    config = {"model": {"given": TWO_STATES}, "control": {"plan_steps": 144}}
    for section, keys in changes.pop("config", {}).items():
        config[section] = config.get(section, {}) | keys
    trial = Trial(
        **{"hours": 12, "cold_start": True, "requests": False} | changes,
        broker=broker and broker.address,
        config=config,
    )
    async with open_rig(trial, await asyncio.to_thread(conditions_for, trial), folder) as rig:
        yield rig


async def run_steps(rig, count):
    for _ in range(count):
        await rig.step()
    return rig.aggregator.statuses[rig.trial.site]


async def take_the_offer(rig, name="r"):
    offer = rig.aggregator.offers[rig.trial.site]
    reduction_w = [
        0.0 if time <= rig.field.time else most
        for time, most in zip(step_times(offer), offer.max_reduction_w, strict=True)
    ]
    deal = Deal(name, offer, reduction_w)
    assert any(reduction_w) and (await rig.buyer.send(deal)).status == "accepted"
    return deal


def harness(command, out, *flags, result="kpis.json"):
    done = edged(command, "--out", out, *flags, module="hil")
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((out / result).read_text())
