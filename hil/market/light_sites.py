"""Light sites: the real desk, ledger and store, each on its own connection, with no building behind them."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Iterable

from edged.base import step_of
from edged.base.clock import SystemClock
from edged.base.tasks import cancel_all
from edged.control.promises import Ledger, Offer
from edged.market.aggregator import Aggregator, new_id
from edged.market.desk import Desk
from edged.market.messages import StatusMessage
from edged.mqtt.connection import running
from edged.runtime.storage.store import Store
from hil.field.brokers import client_of

PATIENCE_S = 180
_STEPS = 24


class LightSite:
    def __init__(self, name: str, broker: tuple[str, int], most_w: float = 1000.0) -> None:
        self.name, self.ledger, self.mqtt = name, Ledger(), client_of(broker, name)
        self.desk = Desk(name, self.ledger, Store(None), self.mqtt, SystemClock(), 25)
        self.desk.announce(StatusMessage(state="online", reasons=[]))
        start = step_of(time.time(), 300) + 1200
        self.desk.offer(Offer(new_id(), start, 300, (2000.0,) * _STEPS, (most_w,) * _STEPS, most_w, start))


@contextlib.asynccontextmanager
async def connected(sites: Iterable[LightSite]) -> AsyncIterator[None]:
    tasks = [asyncio.create_task(site.mqtt.run()) for site in sites]
    try:
        yield
    finally:
        await cancel_all(tasks)


@contextlib.asynccontextmanager
async def aggregator_of(count: int, broker: tuple[str, int]) -> AsyncIterator[Aggregator]:
    """Once it has seen that many sites' offers."""
    mqtt = client_of(broker, "aggregator")
    aggregator = Aggregator(mqtt, repeat_s=5)
    async with running(mqtt, PATIENCE_S):
        async with asyncio.timeout(PATIENCE_S):
            while len(aggregator.offers) < count:
                await asyncio.sleep(0.05)
        yield aggregator
