"""What edged is compared with, each on the same plant and pump, and at edged's mean room temperature."""
