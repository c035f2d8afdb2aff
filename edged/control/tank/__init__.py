"""Hot water: what the tank does by itself, when it may be kept waiting, and when to charge it."""

from edged.control.tank.wishes import HotWater
