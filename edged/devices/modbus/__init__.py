"""Devices on Modbus."""
