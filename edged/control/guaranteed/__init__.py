"""The default mode: the promise is a cap, and nothing is taken at its word."""
