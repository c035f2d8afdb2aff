"""Readings and commands as objects on BACnet/IP."""
