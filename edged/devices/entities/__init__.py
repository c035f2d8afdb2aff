"""Readings and commands as entities of Home Assistant."""
