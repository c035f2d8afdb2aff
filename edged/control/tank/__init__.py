"""Hot water: what the tank does by itself, when it may be kept waiting, and when to charge it."""

from edged.control.tank.charging import Charge, cheap_charges, needed_charge_c
from edged.control.tank.habits import Tank, learn_tank, with_charges_flagged
from edged.control.tank.waiting import Wait, Waiting
from edged.control.tank.wishes import HotWater
