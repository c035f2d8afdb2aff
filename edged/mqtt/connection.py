"""A connection to an MQTT broker that comes back by itself, with bounded queues."""

import asyncio
import contextlib
import secrets
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from functools import lru_cache
from itertools import islice
from typing import Any

import aiomqtt
import structlog

from edged.base import BackOff, InputError, RateLimit
from edged.base.tasks import in_background, until_one_ends
from edged.mqtt.broker import Broker
from edged.mqtt.client import TIMEOUT_S, Client, Message, NotSpoken

log = structlog.get_logger()

_QUEUE = 1000
_IN_FLIGHT = 20  # As many as Mosquitto and paho allow by default.
_STEADY_S = 2  # After a connection that lasted this long, the back-off starts afresh.
_REFUSALS_KEPT, _REFUSED_FOR_S = 20, 300
_SUBSCRIBES_AGAIN_S = (0.5, 1, 2, 4, 8, 15, 30)
_OLD_WILL_S = 50  # After a hard reboot, the broker sends the old connection's will within this time.


class Connection:
    """Subscribe first, then `run`. Handlers must not block.

    What is published while the broker is away is dropped. Whoever has lasting state sends it again
    from `on_connect`, so nothing stale is ever delivered late. Nor is anything received late, but on a `lasting` topic.
    """

    def __init__(self, broker: Broker, name: str) -> None:
        self._broker, self._name = broker, name
        self._addresses = deque(broker.addresses)  # The first is the one in use.
        self._addresses.rotate(secrets.randbelow(len(self._addresses)))  # So that a fleet spreads over a cluster.
        self._handlers: dict[str, list[Callable[[Message], None]]] = {}
        self._filters: list[str] = []
        self._lasting: set[str] = set()
        self._is_subscribed, self._failures = False, 0
        self._outbox: deque[tuple[Message, Callable[[], None] | None]] = deque()  # Each with its `on_sent`.
        self._has_mail, self._drained = asyncio.Event(), asyncio.Event()
        self._complaints = RateLimit(per_s=0.1, burst=5)
        self.will: Message | None = None
        self.on_connect: list[Callable[[], None]] = []
        self.connected = asyncio.Event()
        self.problem: str | None = "not connected yet" if broker.enabled else None
        self.refused: dict[str, str] = {}  # By topic: what the broker does not allow.

    @property
    def address(self) -> tuple[str, int]:
        return self._addresses[0]

    @property
    def tried(self) -> bool:
        return self.problem is None or self._failures >= len(self._addresses)

    def subscribe(self, topic: str, handler: Callable[[Message], None], lasting: bool = False) -> None:
        """The broker keeps a `lasting` topic's messages while this client is away, also over a restart."""
        self._lasting.update([topic] * lasting)
        self._handlers.setdefault(topic, []).append(handler)
        self._filters = [known for known in self._handlers if set(known) & set("+#")]

    def publish(
        self, topic: str, payload: str | bytes, retain: bool = False, on_sent: Callable[[], None] | None = None
    ) -> bool:
        """Queue a message. `on_sent` is called once the broker has it."""
        if not self.connected.is_set() or len(self._outbox) >= _QUEUE:
            return False
        data = payload.encode() if isinstance(payload, str) else payload
        self._outbox.append((Message(topic, data, retain), on_sent))
        self._has_mail.set()
        self._drained.clear()
        return True

    async def flush(self, seconds: float = 3) -> bool:
        """Wait until the broker has all that was published. False if it does not."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while self._outbox:
                    await self._drained.wait()
        return self.connected.is_set() and not (self._outbox or self.refused)

    async def run(self) -> None:
        back_off = BackOff(first_s=0.25, longest_s=30)
        if not self._broker.enabled:
            await asyncio.Event().wait()
        while True:
            began = time.monotonic()
            try:
                try:
                    await self._serve(self._client())
                except NotSpoken:
                    await self._serve(self._client(version_5=False))
            except (aiomqtt.MqttError, OSError, InputError) as error:
                if self.problem != (problem := str(error)):
                    log.warning("broker_lost", host=self.address[0], why=problem)
                self.problem = problem
            finally:
                was_connected = self.connected.is_set()
                self.connected.clear()
                self._outbox.clear()
                self._drained.set()
            if time.monotonic() - began > _STEADY_S and was_connected:
                back_off.succeeded()
            self._addresses.rotate()
            self._failures += 1
            is_round_over = self._failures % len(self._addresses) == 0
            wait_s = back_off.failed(time.monotonic()) if is_round_over else back_off.first_s
            await asyncio.sleep(wait_s * secrets.SystemRandom().uniform(0.5, 1))

    def _client(self, version_5: bool = True) -> Client:
        """A new one each time: a reused one would hide a refused login."""
        self._is_subscribed = False
        name = self._name if self._lasting else f"{self._name}-{secrets.token_hex(3)}"
        return Client(self._broker, self.address, name, self.will, self._received, bool(self._lasting), version_5)

    def _received(self, message: Message) -> None:
        """Some brokers keep even QoS 0 for a session. That backlog comes first, and is too old to use."""
        if self._is_subscribed or message.retained or message.topic in self._lasting or not self._lasting:
            self.dispatch(message)

    async def _serve(self, client: Client) -> None:
        async with client:
            client.on_subscribed = lambda: setattr(self, "_is_subscribed", True)
            self.refused.clear()
            lacking = await self._subscribe(client, list(self._handlers))
            self._now_connected()
            until_lost = anext(client.messages)  # It yields nothing, and raises when the connection ends.
            async with in_background(self._send(client), until_lost, self._ask_again(client, lacking)) as tasks:
                await until_one_ends(tasks)

    async def _subscribe(self, client: Client, topics: list[str]) -> list[str]:
        """Gives those that were refused."""
        # In a session, readings at QoS 1 would pile up while the site is away, and crowd out what must last.
        wanted = [(topic, int(topic in self._lasting or not self._lasting)) for topic in topics]
        granted: Any = await client.subscribe(wanted) if topics else []
        lacking = [topic for topic, answer in zip(topics, granted, strict=False) if answer.is_failure]
        for topic in topics:
            self._note(topic, "a subscription to") if topic in lacking else self.refused.pop(topic, None)
        return lacking

    def _note(self, topic: str, refused: str) -> None:
        if topic not in self.refused and len(self.refused) < _REFUSALS_KEPT:
            self.refused[topic] = f"the broker refused {refused} {topic}"
            log.warning("broker_refused", host=self.address[0], why=self.refused[topic])

    async def _ask_again(self, client: Client, lacking: list[str]) -> None:
        """A cluster that has just lost a node refuses subscriptions for some seconds.

        Later it ends, and a new connection subscribes and sends anew, in case the broker's rules have been corrected.
        """
        for wait_s in _SUBSCRIBES_AGAIN_S:
            if lacking:
                await asyncio.sleep(wait_s)
                lacking = await self._subscribe(client, lacking)
        await asyncio.sleep(_REFUSED_FOR_S)
        while not self.refused:
            await asyncio.sleep(_REFUSED_FOR_S)

    def _now_connected(self) -> None:
        self.problem = None
        self.connected.set()
        for announce in self.on_connect:
            announce()

    async def _send(self, client: Client) -> None:
        """In order, but several at a time: one round trip for each would hold up a fleet's requests."""

        async def send(message: Message, on_sent: Callable[[], None] | None) -> None:
            if why := await client.deliver(message):
                self._note(message.topic, f"a message ({why.lower()}) on")
            elif on_sent:
                on_sent()

        while True:
            await self._has_mail.wait()
            while batch := list(islice(self._outbox, _IN_FLIGHT)):
                await asyncio.gather(*(send(*item) for item in batch))
                for _ in batch:
                    self._outbox.popleft()
            self._has_mail.clear()
            self._drained.set()

    def dispatch(self, message: Message) -> None:
        """Hand a message to those who have subscribed to it."""
        topics = [message.topic] + [known for known in self._filters if _matches(message.topic, known)]
        for handler in (handler for topic in topics for handler in self._handlers.get(topic, ())):
            try:
                handler(message)
            except Exception:  # One message must not end the connection.
                if self._complaints.allows(time.monotonic()):
                    log.exception("handler_failed", topic=message.topic)


@lru_cache(maxsize=256)
def _matches(topic: str, wildcard: str) -> bool:
    return aiomqtt.Topic(topic).matches(wildcard)


@contextlib.asynccontextmanager
async def running(connection: Connection, wait_s: float = TIMEOUT_S) -> AsyncIterator[Connection]:
    """For a short-lived command: the connection, once it is up."""
    async with in_background(connection.run()):
        try:
            await asyncio.wait_for(connection.connected.wait(), wait_s)
        except TimeoutError:
            raise InputError(f"the MQTT broker cannot be reached: {connection.problem}") from None
        yield connection
        await connection.flush()


class Retained:
    """Messages that say how things are. Each is sent when it changes, and again on a new connection."""

    def __init__(self, mqtt: Connection, monotonic: Callable[[], float]) -> None:
        self._mqtt, self._monotonic = mqtt, monotonic
        self._sent: dict[str, str] = {}
        self._again_at: float | None = float("inf")
        mqtt.on_connect.append(self._on_connect)

    def _on_connect(self) -> None:
        self._again_at = None
        self.forget()

    def publish(self, topic: str, payload: str) -> None:
        if self._again_at is None:
            self._again_at = self._monotonic() + _OLD_WILL_S
        elif self._monotonic() >= self._again_at:
            self._again_at = float("inf")
            self.forget()
        if self._sent.get(topic) != payload and self._mqtt.publish(topic, payload, retain=True):
            self._sent[topic] = payload

    def forget(self) -> None:
        self._sent.clear()
