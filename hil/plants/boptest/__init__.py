"""BOPTEST's house with a heat pump, on a server of the user's."""
