"""Devices on MQTT: their topics, what is in their messages, and the gateways of heat pumps."""
