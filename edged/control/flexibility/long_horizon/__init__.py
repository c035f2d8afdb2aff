"""Theorem 1 over more than a few dozen steps. Start at `bracket.py`."""
