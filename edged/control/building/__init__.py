"""What is known of the house: its dynamics, its record, and the estimate of its state."""
