"""`edged init`."""
