"""edged, set up and joined to a simulated field."""
