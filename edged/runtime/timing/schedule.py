"""Real time: APScheduler starts the cycles on the UTC grid, and a monotonic loop polls between them."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.interval import IntervalTrigger

from edged.config import Config
from edged.runtime.cycle import Cycle
from edged.runtime.planning import Planning

_FIRST_WAIT_S = 2.0
_FEEDS_EVERY_S = 30.0


async def every(period_s: float, work: Callable[[], Awaitable[None]]) -> None:
    while True:
        began = time.monotonic()
        await work()
        await asyncio.sleep(max(period_s / 10, began + period_s - time.monotonic()))


async def keep_time(config: Config, cycle: Cycle, planning: Planning) -> None:
    # APScheduler would log a job's exception and go on. So its jobs only signal, and the work is done
    # here, where a failure stops the daemon and releases the heat pump.
    step_s = config.control.step_s
    due: asyncio.Queue[str] = asyncio.Queue()

    async def signal(name: str) -> None:
        due.put_nowait(name)

    def schedule() -> None:
        """Also after a clock step, since a backward one would leave an interval job waiting."""
        for name, period_s in (("fast", step_s), ("slow", step_s * config.control.offer_steps)):
            trigger = IntervalTrigger(seconds=period_s, start_date=datetime.fromtimestamp(0, UTC), timezone=UTC)
            scheduler.add_job(signal, trigger, [name], id=name, replace_existing=True)
        due.put_nowait("slow")

    # The default grace of one second would drop a cycle after a short stall.
    scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True})
    cycle.on_clock_step = schedule
    try:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(every(_FEEDS_EVERY_S, cycle.forecasts.refresh))
            await asyncio.sleep(min(_FIRST_WAIT_S, step_s))  # For the broker, retained forecasts and files.
            tasks.create_task(every(config.poll_s, cycle.poll))
            scheduler.start()
            schedule()
            while True:
                name = await due.get()
                await cycle.run()
                if name == "slow":
                    planning.slow_cycle()
    finally:
        if scheduler.running:
            scheduler.shutdown(wait=False)
