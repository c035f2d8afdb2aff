"""Heat that a capped step may lack beyond the model."""

from dataclasses import dataclass

import numpy as np

from edged.base import Array


@dataclass(frozen=True, eq=False)
class Shortfall:
    """The room may respond more to what is held back, and a water heater may take its share of what is left."""

    unforeseen: float  # As a share of the model's response.
    usual_w: Array  # It holds the set point.
    tank_w: Array

    def of(self, allowed_w: Array) -> Array:
        held_back_w = np.maximum(self.usual_w - allowed_w, 0)
        return np.asarray(self.unforeseen * held_back_w + np.minimum(self.tank_w, allowed_w))

    def sure_w(self, allowed_w: Array) -> Array:
        return allowed_w - self.of(allowed_w)

    def allowed_for(self, sure_w: Array) -> Array:
        """Enough for that much to be sure. It is the least, where the water heater gets all that it wants."""
        both_w = sure_w + self.tank_w
        return np.maximum(both_w, (both_w + self.unforeseen * self.usual_w) / (1 + self.unforeseen))
