"""The aggregator's side of the contract, for any number of sites."""

import asyncio
import secrets
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from edged.base import InputError
from edged.market import messages
from edged.market.contract import CHANNELS
from edged.market.messages import AnyMessage, OfferMessage, ReportMessage, ResponseMessage, StatusMessage, topic, utc
from edged.mqtt.connection import Connection, Message

_KINDS = {name.format(query_id="+"): kind for name, (kind, site_sends, _) in CHANNELS.items() if site_sends}
_Reply = tuple[type[AnyMessage], str]  # The kind of message that answers, and the id that it carries.


class NoResponse(InputError):
    """The site may or may not have the message. Sending the same id again is always safe."""


def new_id() -> str:
    return secrets.token_hex(8)


def within_ramp(reduction_w: Sequence[float], ramp_w: float) -> list[float]:
    """The largest request under this one that keeps the ramp limit."""
    values = list(reduction_w)
    for order in (range(len(values)), range(len(values) - 1, -1, -1)):
        for before, at in pairwise(order):
            values[at] = min(values[at], values[before] + ramp_w)
    return values


class Aggregator:
    def __init__(self, mqtt: Connection, site: str = "+", repeat_s: float = 2.0) -> None:
        self._mqtt, self._repeat_s = mqtt, repeat_s
        self.statuses: dict[str, StatusMessage] = {}
        self.offers: dict[str, OfferMessage] = {}  # The rolling one of each site.
        self.reports: dict[tuple[str, str], ReportMessage] = {}
        self.listeners: list[Callable[[str, messages.Message], None]] = []
        self._waiting: dict[tuple[str, type, str | None], list[asyncio.Queue[Any]]] = defaultdict(list)
        for name in _KINDS:
            mqtt.subscribe(topic(site, name), self._on_message)

    def _on_message(self, received: Message) -> None:
        site, name = received.topic.split("/")[2:4]
        try:
            message = messages.read(_KINDS[name], received.payload)
        except InputError:
            return
        key: str | None = None
        if isinstance(message, StatusMessage):
            self.statuses[site] = message
        elif isinstance(message, OfferMessage) and (key := message.query_id) is None:
            self.offers[site] = message
        elif isinstance(message, ReportMessage):
            self.reports[site, message.request_id] = message
        elif isinstance(message, ResponseMessage):
            key = message.request_id
        for queue in self._waiting.get((site, type(message), key), ()):
            queue.put_nowait(message)
        for listener in self.listeners:
            listener(site, message)

    async def _ask(
        self, site: str, name: str, message: messages.Message, reply: _Reply[AnyMessage], seconds: float, skip: str = ""
    ) -> AnyMessage:
        """MQTT only says that the broker has it. So repeat, ever more slowly, until the site answers."""
        replies: asyncio.Queue[AnyMessage] = asyncio.Queue()
        self._waiting[site, *reply].append(replies)
        try:
            async with asyncio.timeout(seconds):
                wait_s = self._repeat_s
                while True:
                    sent = self._mqtt.publish(topic(site, name), message.model_dump_json(exclude_defaults=True))
                    try:
                        async with asyncio.timeout(wait_s if sent else self._repeat_s / 4):
                            while getattr(answer := await replies.get(), "status", None) == skip:
                                pass
                            return answer
                    except TimeoutError:
                        wait_s = min(wait_s * 1.5, 8 * self._repeat_s) if sent else wait_s
        except TimeoutError:
            raise NoResponse(f"{site} did not answer the {name} {reply[1]!r} within {seconds:g} s") from None
        finally:
            self._waiting[site, *reply].remove(replies)
            if not self._waiting[site, *reply]:
                del self._waiting[site, *reply]

    async def query(self, site: str, start: float, end: float, seconds: float = 90, **more: Any) -> OfferMessage:
        query = messages.QueryMessage(query_id=new_id(), start=utc(start), end=utc(end), **more)
        return await self._ask(site, "query", query, (OfferMessage, query.query_id), seconds)

    async def request(
        self,
        site: str,
        request_id: str,
        offer_id: str,
        reduction_w: Sequence[float] | None,
        seconds: float = 60,
        **more: Any,
    ) -> ResponseMessage:
        asked = more if reduction_w is None else more | {"reduction_w": list(reduction_w)}
        request = messages.RequestMessage(request_id=request_id, offer_id=offer_id, **asked)
        return await self._ask(site, "request", request, (ResponseMessage, request_id), seconds)

    async def cancel(self, site: str, request_id: str, seconds: float = 60) -> ResponseMessage:
        cancel = messages.CancelMessage(request_id=request_id)
        # An `accepted` that is still on its way answers the request, not this.
        return await self._ask(site, "cancel", cancel, (ResponseMessage, request_id), seconds, "accepted")
