"""From a wanted power to the heat pump's levers."""

from edged.control.pump.by_cap import CapPump
from edged.control.pump.by_offset import OffsetPump
from edged.control.pump.by_offset_and_block import OffsetAndBlockPump
from edged.control.pump.by_power import PowerPump
from edged.control.pump.by_seldom_offset import SeldomOffsetAndBlockPump, SeldomOffsetPump
from edged.control.pump.by_switch import BOOSTS_BELOW_LOAD, SurplusPump, SwitchedPump
from edged.control.pump.command import FLOW_K_PER_ROOM_K, Aim, Command, Demand, SgState
from edged.control.pump.idleness import Idleness
from edged.control.pump.obedience import MARGIN_W, Obedience, allowed_w
from edged.control.pump.pump import Pump, Run, Steering
from edged.control.pump.strength import Strength
