"""Offers, the requests that were accepted on them, and how those are metered."""
