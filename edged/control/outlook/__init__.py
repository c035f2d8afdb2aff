"""What is read now, and the weather, PV, prices and comfort ahead."""
