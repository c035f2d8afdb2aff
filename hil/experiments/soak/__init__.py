"""The fault run: the real daemon against Mosquitto, with seeded faults."""
