"""Retained messages that say how things are now."""

from edged.mqtt.connection import Connection


class Retained:
    """Each is sent when it changes, and again on a new connection, since the broker may have lost it."""

    def __init__(self, mqtt: Connection) -> None:
        self._mqtt = mqtt
        self._sent: dict[str, str] = {}
        mqtt.on_connect.append(self.forget)

    def publish(self, topic: str, payload: str) -> None:
        if self._sent.get(topic) != payload and self._mqtt.publish(topic, payload, retain=True):
            self._sent[topic] = payload

    def forget(self) -> None:
        self._sent.clear()
