"""`edged aggregator`."""
