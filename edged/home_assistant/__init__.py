"""Home Assistant as a back end, for the devices and the feeds alike."""
