"""What each command of the harness does."""
