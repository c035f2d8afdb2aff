"""The heat pump: its levers, and what it does by itself."""

from edged.control.pump.command import FLOW_K_PER_ROOM_K, MARGIN_W, Command, SgState
from edged.control.pump.habits import NO_HEATER, SCATTER_SHARE, WARY, Habits, Heater, OwnControl, Running, pushed_w
from edged.control.pump.levers import BOOST_K, Effect, Lever, Pump, Steering
from edged.control.pump.tank import WORTH_CHARGING_K, HotWater, Tank
