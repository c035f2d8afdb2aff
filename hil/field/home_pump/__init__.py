"""The controller inside a home's heat pump. It is written from makers' manuals, and apart from edged's models."""
