"""Simulated time: a harness sets the clock over MQTT, and hears when the daemon has caught up.

The first tick in a step runs the cycles. A further one polls, as the daemon does between cycles.
`sim/capped` tells the harness that a cap or a limit is near, so that it must not leap over the step's last polls.
A tick that is repeated is only answered again, so that a run does not depend on the machine's speed.
"""

import asyncio
from collections.abc import Awaitable, Callable

from pydantic import BaseModel, ConfigDict, Field

from edged.base.clock import SteppedClock
from edged.market.messages import read, topic
from edged.mqtt.connection import Connection, Message
from edged.runtime.cycle import Cycle
from edged.runtime.planning import Planning


class Tick(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    number: int
    time: float = Field(ge=0, lt=7e9)
    elapsed_s: float
    work: bool = True  # False only sets the clock, so that readings which follow get the right age.
    after_inputs: bool = False  # It follows such a tick, and readings. A daemon that missed them waits for the repeat.


class Lockstep:
    def __init__(self, site: str, clock: SteppedClock, brokers: list[Connection], cycle: Cycle, planning: Planning):
        self._site, self._clock, self._brokers, self._cycle, self._planning = site, clock, brokers, cycle, planning
        self._number = 0
        self._has_inputs = False
        self.others: list[Callable[[], Awaitable[None]]] = []  # Each ends when its part has caught up.
        self._ticked = asyncio.Event()
        brokers[0].subscribe(topic(site, "sim/tick"), self._on_tick)

    def _on_tick(self, message: Message) -> None:
        tick = read(Tick, message.payload)
        self._clock.time, self._clock.elapsed_s = tick.time, tick.elapsed_s
        if tick.work and (self._has_inputs or not tick.after_inputs):
            self._number = tick.number
            self._ticked.set()
        self._has_inputs = not tick.work

    async def run(self) -> None:
        done = None
        while True:
            await self._ticked.wait()
            self._ticked.clear()
            if (number := self._number) != done:
                await self._catch_up()
                done = number
            if self._cycle.control.is_capped_soon:
                self._brokers[0].publish(topic(self._site, "sim/capped"), str(number))
            self._brokers[0].publish(topic(self._site, "sim/done"), str(number))

    async def _catch_up(self) -> None:
        await self._cycle.forecasts.refresh()
        await self._planning.idle.wait()
        await (self._cycle.run() if self._cycle.is_due else self._cycle.poll())
        self._planning.slow_cycle()
        await self._planning.idle.wait()
        for catch_up in self.others:
            await catch_up()
            await asyncio.sleep(0)
            await self._planning.idle.wait()
        for other in self._brokers[1:]:
            await other.flush()
