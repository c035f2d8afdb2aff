"""What stands around a plant: the heat pump, its registers, the sensors and the forecasts."""
