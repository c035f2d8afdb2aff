"""What edged would have done in a house, from its record."""
