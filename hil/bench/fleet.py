"""Time to the last answer from fleets of light sites, and what the loss of a broker costs.

Each fleet has its own broker, and a process apart from the aggregator's. The fleets take turns, so
that a machine whose speed drifts slows them alike.
"""

import asyncio
import contextlib
import gc
import json
import logging
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edged.base import step_of
from edged.base.clock import SystemClock
from edged.base.tasks import in_background
from edged.control.promises import Ledger, Offer
from edged.market.aggregator import Aggregator, new_id
from edged.market.desk import Desk
from edged.market.dispatch import Dispatch
from edged.market.messages import ResponseMessage, StatusMessage
from edged.market.portfolio import portfolio
from edged.mqtt.connection import Connection, running
from edged.runtime.process.heap import set_imports_aside
from edged.runtime.process.logs import set_up_logs
from edged.runtime.storage.store import Store
from hil.field.brokers import LOOPBACK, Address, Mosquitto, client_of
from hil.field.cluster import Cluster

_ROUNDS = 9
_PATIENCE_S = 900
_STEPS = 24
_JOIN_AT_ONCE = 20


class LightSite:
    """The real desk, ledger and store, on a connection of its own, with no building behind them."""

    def __init__(self, name: str, mqtt: Connection, most_w: float = 1000.0) -> None:
        self.name, self.ledger, self.mqtt = name, Ledger(), mqtt
        self.desk = Desk(name, self.ledger, Store(None), self.mqtt, SystemClock(), 25)
        self.desk.announce(StatusMessage(state="online", reasons=[]))
        start = step_of(time.time(), 300) + 1200
        self.desk.offer(Offer(new_id(), start, 300, (2000.0,) * _STEPS, (most_w,) * _STEPS, most_w, start))


@contextlib.asynccontextmanager
async def aggregator_of(count: int, mqtt: Connection) -> AsyncIterator[Aggregator]:
    """Once it has seen that many sites' offers."""
    aggregator = Aggregator(mqtt, repeat_s=5)
    async with running(mqtt, _PATIENCE_S):
        async with asyncio.timeout(_PATIENCE_S):
            while len(aggregator.offers) < count:
                await asyncio.sleep(0.005)
        yield aggregator


async def _host_sites(count: int, *ports: int) -> None:
    """It prints how many sites each broker has. When standard input ends, it prints the requests that each holds."""
    set_up_logs(logging.CRITICAL)
    brokers, names = [(LOOPBACK, port) for port in ports], (f"site{number}" for number in range(count))
    sites = [LightSite(name, client_of(brokers, name)) for name in names]

    async def join(site: LightSite, turn: asyncio.Semaphore) -> None:
        async with turn:
            await stack.enter_async_context(in_background(site.mqtt.run()))
            await site.mqtt.connected.wait()

    async with contextlib.AsyncExitStack() as stack:
        turn = asyncio.Semaphore(_JOIN_AT_ONCE)
        await asyncio.gather(*(join(site, turn) for site in sites))
        gc.freeze()  # Real sites share no collector, which would walk all their objects for each one.
        print(json.dumps([sum(site.mqtt.address[1] == port for site in sites) for port in ports]), flush=True)
        await asyncio.to_thread(sys.stdin.read)
        print(json.dumps({site.name: list(site.ledger.commitments) for site in sites}), flush=True)


@dataclass
class _Fleet:
    count: int
    spread: list[int]  # The sites on each broker.
    host: asyncio.subprocess.Process
    aggregator: Aggregator
    mqtt: Connection
    confirmed: dict[str, set[str]]  # By site: the requests that the aggregator heard accepted.
    is_met: bool = True

    async def gather(self) -> float:
        began = time.perf_counter()
        async with aggregator_of(self.count, client_of(self.mqtt.address, f"gatherer-{new_id()}")) as aggregator:
            portfolio(aggregator.offers, time.time(), time.time() + 7200)
            return time.perf_counter() - began

    async def dispatch(self, share: float = 0.8) -> tuple[float, int]:
        """The seconds to the last answer, and how many sites accepted."""
        start, began = max(offer.start.timestamp() for offer in self.aggregator.offers.values()), time.perf_counter()
        dispatch = Dispatch(self.aggregator.offers, start, start + 3600, time.time)
        await dispatch.run(self.aggregator, share * dispatch.offered_w(), _PATIENCE_S)
        seconds = time.perf_counter() - began
        for site, part in dispatch.shares.items():
            self.confirmed.setdefault(site, set()).update(part.request_ids)
        self.is_met &= bool(dispatch.target_w.any() and (dispatch.promised_w() >= dispatch.target_w).all())
        return seconds, sum(bool(part.request_ids) for part in dispatch.shares.values())

    async def across(self, fault: Callable[[], Awaitable[None]], share: float = 0.8) -> dict[str, Any]:
        """The fault comes when a third of the answers are in. This ends the fleet."""
        answers, third = set(), asyncio.Event()

        def hear(site: str, message: object) -> None:
            if isinstance(message, ResponseMessage):
                answers.add(site)
            if len(answers) >= self.count / 3:
                third.set()

        self.aggregator.listeners.append(hear)
        dispatching = asyncio.create_task(self.dispatch(share))
        await asyncio.wait_for(third.wait(), _PATIENCE_S)
        await fault()
        early = len(answers)
        seconds, answered = await dispatching
        held = json.loads((await self.host.communicate(b"end"))[0])
        differ = sum(set(names) != self.confirmed[site] for site, names in held.items())
        return {
            "answered_before_fault": early,
            "answered": answered,
            "lost_or_doubled": differ,
            "with_fault_s": seconds,
        }


@contextlib.asynccontextmanager
async def _fleet_of(count: int, brokers: list[Address]) -> AsyncIterator[_Fleet]:
    command, pipe = (sys.executable, "-m", __name__, str(count), *(str(port) for _, port in brokers)), subprocess.PIPE
    host = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
    try:
        assert host.stdout
        spread = json.loads(await asyncio.wait_for(host.stdout.readline(), _PATIENCE_S))
        async with aggregator_of(count, mqtt := client_of(brokers, "aggregator")) as aggregator:
            yield _Fleet(count, spread, host, aggregator, mqtt, {})
    finally:
        with contextlib.suppress(ProcessLookupError):
            host.kill()
        await host.wait()


def _make_room_for(sites: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4 * sites + 256)), hard))
    set_imports_aside()  # As `edged aggregator` does.


async def on_a_cluster(count: int, share: float, folder: Path) -> dict[str, Any]:
    """What a site costs the three nodes, and a dispatch in which the aggregator's own node is killed."""
    _make_room_for(count)
    async with Cluster(folder / "broker") as cluster:
        empty, began = cluster.used(), time.perf_counter()
        async with _fleet_of(count, cluster.addresses) as fleet:
            join_s, joined = time.perf_counter() - began, cluster.used()
            await asyncio.sleep(idle_s := min(count / 30, 30))
            rested, calm_s, served = cluster.used(), (await fleet.dispatch(share))[0], cluster.used()
            node = cluster.addresses.index(fleet.mqtt.address)
            results = {"sites_by_node": fleet.spread, "join_s": join_s, "last_answer_s": calm_s, "killed_node": node}
            results |= await fleet.across(partial(cluster.kill, node), share)
    return results | {
        "met_in_every_step": fleet.is_met and results["answered"] == count,
        "for_each_site": {
            "memory_kib": (served["memory_kib"] - empty["memory_kib"]) / count,
            "open_files": (served["open_files"] - empty["open_files"]) / count,
            "join_cpu_ms": 1000 * (joined["cpu_s"] - empty["cpu_s"]) / count,
            "idle_cpu_ms_per_s": 1000 * (rested["cpu_s"] - joined["cpu_s"]) / idle_s / count,
            "request_cpu_ms": 1000 * (served["cpu_s"] - rested["cpu_s"]) / count,
        },
    }


async def _restart(broker: Mosquitto) -> None:
    await broker.stop()
    await broker.start()


async def growth(counts: Sequence[int] = (100, 1000), rounds: int = _ROUNDS) -> dict[str, dict[str, Any]]:
    """Each time is the median of the rounds. In each, a newcomer gathers the portfolio before the dispatch."""
    _make_room_for(max(counts))
    async with contextlib.AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        brokers = [await stack.enter_async_context(Mosquitto(folder / str(count))) for count in counts]
        fleets = [
            await stack.enter_async_context(_fleet_of(n, b.addresses)) for n, b in zip(counts, brokers, strict=True)
        ]
        timed = [[(await fleet.gather(), (await fleet.dispatch())[0]) for fleet in fleets] for _ in range(rounds)]
        seconds = np.median(timed, axis=0).tolist()
        return {
            f"{fleet.count} sites": {"gathered_s": gathered_s, "last_answer_s": took_s}
            | {"time_ratio": (gathered_s + took_s) / sum(seconds[0])}
            | await fleet.across(partial(_restart, broker))
            for fleet, broker, (gathered_s, took_s) in zip(fleets, brokers, seconds, strict=True)
        }


if __name__ == "__main__":
    asyncio.run(_host_sites(*map(int, sys.argv[1:])))
