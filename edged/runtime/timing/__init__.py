"""What starts the cycles, and whether the clock can be believed."""
