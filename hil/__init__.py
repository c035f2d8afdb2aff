"""The hardware-in-the-loop harness. It reaches the daemon through Modbus and MQTT only."""
