"""How well a model's response to heating is known, and what edged may do on the strength of that."""

import math
from dataclasses import dataclass
from typing import Literal

Stage = Literal["own_control", "gentle", "offers"]

# Of the interval's ends. They are ±40%, ±67% and ±75% about its middle.
_SETTLED_RATIO, _OFFERS_RATIO, _GENTLE_RATIO = 7 / 3, 5.0, 7.0
# No model has the exact course of the response, or of the COP. Every interval allows this much for that.
SHAPE_SHARE = 0.14


@dataclass(frozen=True)
class Response:
    """The true response lies between these multiples of the model's. By default a model is taken at its word."""

    low: float = 1.0
    high: float = 1.0

    @property
    def ratio(self) -> float:
        return self.high / self.low if self.low > 0 else math.inf

    @property
    def within(self) -> float:
        """Half the interval, as a share of its middle."""
        return 1 - 2 / (1 + self.ratio)

    @property
    def is_settled(self) -> bool:
        return self.ratio <= _SETTLED_RATIO

    @property
    def stage(self) -> Stage:
        return "offers" if self.ratio <= _OFFERS_RATIO else "gentle" if self.ratio <= _GENTLE_RATIO else "own_control"

    @property
    def unforeseen(self) -> float:
        """How much more the room may respond. The model's calibrated error already covers the course."""
        return max(self.high - 1 - SHAPE_SHARE, 0)

    def times(self, factor: float) -> "Response":
        return Response(self.low * factor, self.high * factor)

    def overlaps(self, other: "Response") -> bool:
        return self.low <= other.high and other.low <= self.high


UNKNOWN = Response(0.0, math.inf)
