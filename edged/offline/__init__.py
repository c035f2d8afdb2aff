"""Work away from a running site, for the command line and the Python API."""
