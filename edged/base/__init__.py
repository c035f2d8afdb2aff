"""What every room may use: errors, time, units and arrays."""
