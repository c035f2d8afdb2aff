"""MQTT, for the devices, the feeds and the market alike."""
