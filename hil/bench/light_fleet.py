"""Many light sites on Mosquitto: the real desk, ledger and store, each on its own connection, with no building."""

import asyncio
import contextlib
import gc
import resource
import statistics
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from edged.clock import SystemClock
from edged.control.ledger import Ledger
from edged.control.offers import Offer
from edged.market.aggregator import Aggregator, new_id
from edged.market.desk import Desk
from edged.market.dispatch import Dispatch
from edged.market.messages import ResponseMessage, StatusMessage
from edged.mqtt.broker import Broker
from edged.mqtt.connection import Connection, running
from edged.runtime.storage.store import Store
from edged.tasks import cancel_all
from hil.brokers import Mosquitto

_STEPS = 24
_ROUNDS = 5
_PATIENCE_S = 180


class LightSite:
    def __init__(self, name: str, port: int, most_w: float = 1000.0) -> None:
        self.name, self.ledger, self.mqtt = name, Ledger(), Connection(Broker(port=port), name)
        self.desk = Desk(name, self.ledger, Store(None), self.mqtt, SystemClock(), 25)
        self.desk.is_open, self.desk.status = True, StatusMessage(state="online", reasons=[])
        start = (int(time.time()) // 300 + 4) * 300
        self.desk.offer(Offer(new_id(), start, 300, (2000.0,) * _STEPS, (most_w,) * _STEPS, most_w, start))


@contextlib.asynccontextmanager
async def light_fleet(sites: list[LightSite], port: int) -> AsyncIterator[Aggregator]:
    """Gives an aggregator that has seen every site's offer."""
    mqtt = Connection(Broker(port=port), "aggregator")
    aggregator = Aggregator(mqtt, repeat_s=5)
    tasks = [asyncio.create_task(site.mqtt.run()) for site in sites]
    try:
        async with running(mqtt, _PATIENCE_S):
            async with asyncio.timeout(_PATIENCE_S):
                while len(aggregator.offers) < len(sites):
                    await asyncio.sleep(0.05)
            yield aggregator
    finally:
        await cancel_all(tasks)


async def _dispatch(aggregator: Aggregator) -> tuple[float, Dispatch]:
    start = max(offer.start.timestamp() for offer in aggregator.offers.values())
    dispatch, began = Dispatch(aggregator.offers, start, start + 3600), time.perf_counter()
    await dispatch.run(aggregator, 0.8 * dispatch.offered_w(), _PATIENCE_S)
    return time.perf_counter() - began, dispatch


async def _across_a_restart(aggregator: Aggregator, broker: Mosquitto, sites: list[LightSite]) -> dict[str, int]:
    """The broker stops when a third of the answers are in."""
    before, answers, third = {site.name: set(site.ledger.commitments) for site in sites}, [], asyncio.Event()

    def count(_: str, message: object) -> None:
        answers.extend([message] * isinstance(message, ResponseMessage))
        if len(answers) >= len(sites) / 3:
            third.set()

    aggregator.listeners.append(count)
    dispatching = asyncio.create_task(_dispatch(aggregator))
    await third.wait()
    await broker.stop()
    early = len(answers)
    await broker.start()
    shares = (await dispatching)[1].shares
    return {
        "answered_before_restart": early,
        "answered": sum(len(share.request_ids) == 1 for share in shares.values()),
        "lost_or_doubled": sum(
            set(s.ledger.commitments) - before[s.name] != set(shares[s.name].request_ids) for s in sites
        ),
    }


async def measure(count: int) -> dict[str, Any]:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4 * count + 256)), hard))
    with tempfile.TemporaryDirectory() as folder:
        async with Mosquitto(Path(folder)) as broker:
            sites = [LightSite(f"site{number}", broker.address[1]) for number in range(count)]
            async with light_fleet(sites, broker.address[1]) as aggregator:
                gc.freeze()  # Real sites share no collector, which would walk all their objects for each one.
                seconds = statistics.median([(await _dispatch(aggregator))[0] for _ in range(_ROUNDS)])
                gc.unfreeze()
                return {"sites": count, "last_answer_s": seconds} | await _across_a_restart(aggregator, broker, sites)


def fleet_growth() -> dict[str, dict[str, Any]]:
    rows = [asyncio.run(measure(count)) for count in (100, 1000)]
    return {
        f"{row.pop('sites')} sites": row | {"time_ratio": row["last_answer_s"] / rows[0]["last_answer_s"]}
        for row in rows
    }
