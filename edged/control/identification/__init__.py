"""Learn a building from its recorded past."""
