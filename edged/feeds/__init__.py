"""Prices, weather, PV forecasts and the files that people bring."""
