"""The controller inside a home's heat pump. It is written apart from edged's models."""
