"""Many homes in one report."""
