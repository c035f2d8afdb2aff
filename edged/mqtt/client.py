"""One attempt at a connection, with the traps of aiomqtt and paho guarded against."""

import asyncio
import logging
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from edged.base import DAY_S
from edged.files import MIB, read_secret
from edged.mqtt.broker import Broker

MAX_PAYLOAD = MIB
TIMEOUT_S = 10
_READ_AT_ONCE = MIB // 4
_SESSION_S = 7 * DAY_S  # No request reaches further ahead.
_UNSUPPORTED_VERSION, _GREETS_WITHIN_S = 132, 2
_SILENT = logging.Logger("mqtt", logging.CRITICAL)  # A lost connection is reported by its owner, once.


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes
    retained: bool = False


class NotSpoken(aiomqtt.MqttError):
    """The broker refused this version of MQTT, or hung up without a word."""


class Client(aiomqtt.Client):
    """A message is acknowledged only after `on_message` has returned."""

    def __init__(
        self,
        broker: Broker,
        address: tuple[str, int],
        name: str,
        will: Message | None,
        on_message: Callable[[Message], None],
        keeps_session: bool = False,
        version_5: bool = True,
    ) -> None:
        self._handle, self.refusals = on_message, dict[int, str]()
        self.on_subscribed: Callable[[], None] = lambda: None  # Before any message that follows the broker's answer.
        session: dict[str, Any] = {"clean_session": not keeps_session}
        if version_5:
            properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.MaximumPacketSize = MAX_PAYLOAD + _READ_AT_ONCE
            # The standard's default, but unless told so Mosquitto takes 20, and counts each message that it dropped.
            properties.ReceiveMaximum = 65535
            if keeps_session:
                properties.SessionExpiryInterval = _SESSION_S
            session = {"protocol": aiomqtt.ProtocolVersion.V5, "clean_start": not keeps_session}
            session["properties"] = properties
        super().__init__(
            *address,
            identifier=name,
            username=broker.username,
            password=read_secret(broker.password_file) if broker.password_file else None,
            tls_context=broker.tls_context(),
            will=aiomqtt.Will(will.topic, will.payload, 1, will.retained) if will else None,
            logger=_SILENT,
            keepalive=30,
            timeout=TIMEOUT_S,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **session,
        )
        self._is_version_5, self._receive = version_5, self._client._sock_recv
        if not version_5:
            self._client._sock_recv = self._receive_bounded  # type: ignore[method-assign]

    async def _wait_for(self, fut: Any, timeout: float | None, **others: Any) -> Any:
        """Some brokers for version 3 take a greeting in 5 for half of one, and wait. aiomqtt leaves the socket open."""
        if fut is not self._connected:
            return await super()._wait_for(fut, timeout, **others)
        try:
            return await super()._wait_for(fut, _GREETS_WITHIN_S if self._is_version_5 else timeout)
        except aiomqtt.MqttError as error:
            self._client._sock_close()
            raise (NotSpoken("it does not answer") if fut.cancelled() else error) from None

    def _receive_bounded(self, bufsize: int) -> bytes:
        """Before MQTT 5 a client cannot name a limit, and paho would gather 256 MiB. The excess is dropped."""
        del self._client._in_packet["packet"][MAX_PAYLOAD + _READ_AT_ONCE :]
        return self._receive(min(bufsize, _READ_AT_ONCE))

    def _on_message(self, client: Any, userdata: Any, message: Any) -> None:
        """aiomqtt's queue fills faster than it can be emptied. Without one, the broker holds the backlog."""
        if len(message.payload) <= MAX_PAYLOAD:
            self._handle(Message(message.topic, bytes(message.payload), bool(message.retain)))

    def _on_connect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if most := getattr(
            properties, "ReceiveMaximum", None
        ):  # A broker hangs up on a client that sends more at once.
            self._client._max_inflight_messages = min(most, self._client._max_inflight_messages)
        if reason_code == _UNSUPPORTED_VERSION and not self._connected.done():
            self._connected.set_exception(NotSpoken(str(reason_code)))
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(self, client: Any, userdata: Any, flags: Any, reason_code: Any, properties: Any = None) -> None:
        if not self._connected.done():  # aiomqtt would wait for its time-out.
            self._connected.set_exception(NotSpoken("it closed the connection"))
        super()._on_disconnect(client, userdata, flags, reason_code, properties)

    def _on_subscribe(self, client: Any, userdata: Any, mid: int, reason_codes: Any, properties: Any = None) -> None:
        self.on_subscribed()
        super()._on_subscribe(client, userdata, mid, reason_codes, properties)

    def _on_publish(self, client: Any, userdata: Any, mid: int, reason_code: Any, properties: Any) -> None:
        if reason_code.is_failure:
            self.refusals[mid] = str(reason_code)
        super()._on_publish(client, userdata, mid, reason_code, properties)

    async def deliver(self, message: Message) -> str | None:
        """Why the broker refused it, if it did. Only MQTT 5 can say so."""
        info = self._client.publish(message.topic, message.payload, 1, message.retained)
        if info.rc:
            raise aiomqtt.MqttCodeError(info.rc, "Could not publish")
        answered = asyncio.Event()
        with self._pending_call(info.mid, answered, self._pending_publishes):
            await self._wait_for(answered.wait(), timeout=None)
        return self.refusals.pop(info.mid, None)
