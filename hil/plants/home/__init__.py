"""Homes that people live in: a house, a hot-water tank and an air-source heat pump with a backup heater."""
