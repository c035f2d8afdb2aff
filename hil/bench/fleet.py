"""Time to the last answer from fleets of light sites, and what a restart of the broker loses.

Each fleet has its own Mosquitto, and a process apart from the aggregator's. The fleets take turns, so
that a machine whose speed drifts slows them alike.
"""

import asyncio
import contextlib
import gc
import json
import logging
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edged.base import step_of
from edged.base.clock import SystemClock
from edged.base.tasks import in_background
from edged.control.promises import Ledger, Offer
from edged.market.aggregator import Aggregator, new_id
from edged.market.desk import Desk
from edged.market.dispatch import Dispatch
from edged.market.messages import ResponseMessage, StatusMessage
from edged.mqtt.connection import running
from edged.runtime.process.heap import set_imports_aside
from edged.runtime.process.logs import set_up_logs
from edged.runtime.storage.store import Store
from hil.field.brokers import LOOPBACK, Mosquitto, client_of

_ROUNDS = 9
_PATIENCE_S = 180
_STEPS = 24


class LightSite:
    """The real desk, ledger and store, on a connection of its own, with no building behind them."""

    def __init__(self, name: str, broker: tuple[str, int], most_w: float = 1000.0) -> None:
        self.name, self.ledger, self.mqtt = name, Ledger(), client_of(broker, name)
        self.desk = Desk(name, self.ledger, Store(None), self.mqtt, SystemClock(), 25)
        self.desk.announce(StatusMessage(state="online", reasons=[]))
        start = step_of(time.time(), 300) + 1200
        self.desk.offer(Offer(new_id(), start, 300, (2000.0,) * _STEPS, (most_w,) * _STEPS, most_w, start))


@contextlib.asynccontextmanager
async def aggregator_of(count: int, broker: tuple[str, int]) -> AsyncIterator[Aggregator]:
    """Once it has seen that many sites' offers."""
    mqtt = client_of(broker, "aggregator")
    aggregator = Aggregator(mqtt, repeat_s=5)
    async with running(mqtt, _PATIENCE_S):
        async with asyncio.timeout(_PATIENCE_S):
            while len(aggregator.offers) < count:
                await asyncio.sleep(0.05)
        yield aggregator


async def _host_sites(count: int, port: int) -> None:
    """Until standard input ends. Then it prints the requests that each site holds."""
    set_up_logs(logging.ERROR)
    sites = [LightSite(f"site{number}", (LOOPBACK, port)) for number in range(count)]
    async with in_background(*(site.mqtt.run() for site in sites)):
        await asyncio.gather(*(site.mqtt.connected.wait() for site in sites))
        gc.freeze()  # Real sites share no collector, which would walk all their objects for each one.
        await asyncio.to_thread(sys.stdin.read)
        print(json.dumps({site.name: list(site.ledger.commitments) for site in sites}), flush=True)


@dataclass
class _Fleet:
    count: int
    broker: Mosquitto
    host: asyncio.subprocess.Process
    aggregator: Aggregator
    confirmed: dict[str, set[str]]  # By site: the requests that the aggregator heard accepted.

    async def dispatch(self) -> tuple[float, int]:
        """The seconds to the last answer, and how many sites accepted."""
        start, began = max(offer.start.timestamp() for offer in self.aggregator.offers.values()), time.perf_counter()
        dispatch = Dispatch(self.aggregator.offers, start, start + 3600, time.time)
        await dispatch.run(self.aggregator, 0.8 * dispatch.offered_w(), _PATIENCE_S)
        seconds = time.perf_counter() - began
        for site, share in dispatch.shares.items():
            self.confirmed.setdefault(site, set()).update(share.request_ids)
        return seconds, sum(bool(share.request_ids) for share in dispatch.shares.values())

    async def across_a_restart(self) -> dict[str, int]:
        """The broker stops when a third of the answers are in. This ends the fleet."""
        answers, third = set(), asyncio.Event()

        def hear(site: str, message: object) -> None:
            if isinstance(message, ResponseMessage):
                answers.add(site)
            if len(answers) >= self.count / 3:
                third.set()

        self.aggregator.listeners.append(hear)
        dispatching = asyncio.create_task(self.dispatch())
        await third.wait()
        await self.broker.stop()
        early = len(answers)
        await self.broker.start()
        answered = (await dispatching)[1]
        held = json.loads((await self.host.communicate(b"end"))[0])
        differ = sum(set(names) != self.confirmed[site] for site, names in held.items())
        return {"answered_before_restart": early, "answered": answered, "lost_or_doubled": differ}


@contextlib.asynccontextmanager
async def _fleet_of(count: int) -> AsyncIterator[_Fleet]:
    with tempfile.TemporaryDirectory() as folder:
        async with Mosquitto(Path(folder)) as broker:
            command, pipe = (sys.executable, "-m", __name__, str(count), str(broker.address[1])), subprocess.PIPE
            host = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
            try:
                async with aggregator_of(count, broker.address) as aggregator:
                    yield _Fleet(count, broker, host, aggregator, {})
            finally:
                with contextlib.suppress(ProcessLookupError):
                    host.kill()
                await host.wait()


async def growth(counts: Sequence[int] = (100, 1000)) -> dict[str, dict[str, Any]]:
    """Each time is the median of nine rounds."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4 * max(counts) + 256)), hard))
    set_imports_aside()  # As `edged aggregator` does.
    async with contextlib.AsyncExitStack() as stack:
        fleets = [await stack.enter_async_context(_fleet_of(count)) for count in counts]
        rounds = [[(await fleet.dispatch())[0] for fleet in fleets] for _ in range(_ROUNDS)]
        seconds = [statistics.median(times) for times in zip(*rounds, strict=True)]
        return {
            f"{fleet.count} sites": {"last_answer_s": took_s, "time_ratio": took_s / seconds[0]}
            | await fleet.across_a_restart()
            for fleet, took_s in zip(fleets, seconds, strict=True)
        }


if __name__ == "__main__":
    asyncio.run(_host_sites(*map(int, sys.argv[1:])))
