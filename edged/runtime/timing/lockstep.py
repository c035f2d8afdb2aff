"""Simulated time: a harness sets the clock over MQTT, and hears when the daemon has caught up.

The first tick in a step runs the cycles. A further one polls, as the daemon does between cycles.
A tick that is repeated is only answered again, so that a run does not depend on the machine's speed.
"""

import asyncio

from pydantic import BaseModel, ConfigDict, Field

from edged.base.clock import SteppedClock
from edged.market.messages import read, topic
from edged.mqtt.connection import Message
from edged.runtime.cycle import Cycle
from edged.runtime.planning import Planning
from edged.runtime.site import Site


class Tick(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    number: int
    time: float = Field(ge=0, lt=7e9)
    elapsed_s: float
    work: bool = True  # False only sets the clock, so that readings which follow get the right age.


class Lockstep:
    def __init__(self, site: Site, clock: SteppedClock, cycle: Cycle, planning: Planning) -> None:
        self._site, self._clock, self._cycle, self._planning = site, clock, cycle, planning
        self._tick: Tick | None = None
        self._ticked = asyncio.Event()
        site.mqtt.subscribe(topic(site.config.site.id, "sim/tick"), self._on_tick)

    def _on_tick(self, message: Message) -> None:
        tick = read(Tick, message.payload)
        self._clock.time, self._clock.elapsed_s = tick.time, tick.elapsed_s
        if tick.work:
            self._tick = tick
            self._ticked.set()

    async def run(self) -> None:
        done = None
        while True:
            await self._ticked.wait()
            self._ticked.clear()
            assert self._tick
            number = self._tick.number
            if number != done:
                await self._catch_up()
                done = number
            self._site.mqtt.publish(topic(self._site.config.site.id, "sim/done"), str(number))

    async def _catch_up(self) -> None:
        site = self._site
        await site.forecasts.refresh()
        await self._planning.idle.wait()
        await (self._cycle.poll() if site.step_start == site.present.snapshot.time else self._cycle.run())
        self._planning.slow_cycle()
        await self._planning.idle.wait()
        if site.market is not site.mqtt:
            await site.market.flush()
