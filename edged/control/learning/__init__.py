"""From a building's record to its model, and to the bounds on what may go wrong."""
