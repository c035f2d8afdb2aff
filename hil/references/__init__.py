"""What edged is compared with: on the same plant and pump, through the same levers, at the same mean temperature."""
