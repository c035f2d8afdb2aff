"""A connection to an MQTT broker that comes back by itself, with bounded queues."""

import asyncio
import contextlib
import logging
import secrets
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import aiomqtt
import structlog

from edged.base import BackOff, InputError, RateLimit
from edged.base.tasks import in_background, until_one_ends
from edged.files import MIB, read_secret
from edged.mqtt.broker import Broker

log = structlog.get_logger()

_SILENT = logging.Logger("mqtt", logging.CRITICAL)  # A lost connection is reported here, once.

MAX_PAYLOAD = MIB
_NOT_YET = "not connected yet"
_QUEUE = 1000
_IN_FLIGHT = 20  # As many as Mosquitto and paho allow by default.
_TIMEOUT_S = 10
_STEADY_S = 2  # After a connection that lasted this long, the back-off starts afresh.


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retained: bool = False


class Connection:
    """Subscribe first, then `run`. Handlers must not block. Everything is QoS 1.

    What is published while the broker is away is dropped. Whoever has lasting state sends it again
    from `on_connect`, so nothing stale is ever delivered late.
    """

    def __init__(self, broker: Broker, name: str) -> None:
        self._broker, self._name = broker, f"{name}-{secrets.token_hex(3)}"
        self._handlers: dict[str, list[Callable[[Message], None]]] = {}
        self._filters: list[str] = []
        self._outbox: deque[tuple[Message, Callable[[], None] | None]] = deque()  # Each with its `on_sent`.
        self._has_mail, self._drained = asyncio.Event(), asyncio.Event()
        self._complaints = RateLimit(per_s=0.1, burst=5)
        self.will: Message | None = None
        self.on_connect: list[Callable[[], None]] = []
        self.connected = asyncio.Event()
        self.problem: str | None = _NOT_YET

    @property
    def tried(self) -> bool:
        return self.problem != _NOT_YET

    def subscribe(self, topic: str, handler: Callable[[Message], None]) -> None:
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
        return self.connected.is_set() and not self._outbox

    async def run(self) -> None:
        back_off = BackOff(first_s=0.25, longest_s=30)
        while True:
            began = time.monotonic()
            try:
                async with self._client() as client:  # A reused client would hide a refused login.
                    await self._serve(client)
            except (aiomqtt.MqttError, OSError, InputError) as error:
                if self.problem != (problem := str(error)):
                    log.warning("broker_lost", host=self._broker.host, why=problem)
                self.problem = problem
            finally:
                was_connected = self.connected.is_set()
                self.connected.clear()
                self._outbox.clear()
                self._drained.set()
            if time.monotonic() - began > _STEADY_S and was_connected:
                back_off.succeeded()
            await asyncio.sleep(back_off.failed(time.monotonic()) * secrets.SystemRandom().uniform(0.5, 1))

    def _client(self) -> aiomqtt.Client:
        broker, will, dispatch = self._broker, self.will, self.dispatch

        class Unqueued(asyncio.Queue[aiomqtt.Message]):
            """aiomqtt fills its queue faster than it can be emptied, so a flood would push good messages out.

            Handling each as it is read makes the broker hold the backlog instead.
            """

            def put_nowait(self, item: aiomqtt.Message) -> None:
                if len(item.payload) <= MAX_PAYLOAD:
                    dispatch(Message(item.topic.value, bytes(item.payload), item.retain))

        return aiomqtt.Client(
            broker.host,
            broker.port or (8883 if broker.tls else 1883),
            identifier=self._name,
            username=broker.username,
            password=read_secret(broker.password_file) if broker.password_file else None,
            tls_context=broker.tls_context(),
            will=aiomqtt.Will(will.topic, will.payload, 1, will.retained) if will else None,
            logger=_SILENT,
            keepalive=30,
            timeout=_TIMEOUT_S,
            queue_type=Unqueued,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _serve(self, client: aiomqtt.Client) -> None:
        if self._handlers:
            await client.subscribe([(topic, 1) for topic in self._handlers])
        self._now_connected()
        until_lost = anext(client.messages)  # It yields nothing, and raises when the connection ends.
        async with in_background(self._send(client), until_lost) as tasks:
            await until_one_ends(tasks)

    def _now_connected(self) -> None:
        self.problem = None
        self.connected.set()
        for announce in self.on_connect:
            announce()

    async def _send(self, client: aiomqtt.Client) -> None:
        """In order, but several at a time: one round trip for each would hold up a fleet's requests."""

        async def send(message: Message, on_sent: Callable[[], None] | None) -> None:
            await client.publish(message.topic, message.payload, 1, message.retained)
            if on_sent:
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
async def running(connection: Connection, wait_s: float = _TIMEOUT_S) -> AsyncIterator[Connection]:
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

    def __init__(self, mqtt: Connection) -> None:
        self._mqtt = mqtt
        self._sent: dict[str, str] = {}
        mqtt.on_connect.append(self.forget)

    def publish(self, topic: str, payload: str) -> None:
        if self._sent.get(topic) != payload and self._mqtt.publish(topic, payload, retain=True):
            self._sent[topic] = payload

    def forget(self) -> None:
        self._sent.clear()
