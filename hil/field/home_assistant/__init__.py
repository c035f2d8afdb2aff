"""A real Home Assistant on loopback, with the simulated house as its entities."""
