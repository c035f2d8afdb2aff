"""From a wanted power to the heat pump's levers."""
