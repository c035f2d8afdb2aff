"""OCHRE's heat pump and its water heater, behind one meter and one set of levers."""

from edged.control.pump import Command
from hil.field.home_pump.levers import FLOW_K_PER_ROOM_K, Levers
from hil.field.pump import Draw
from hil.plants.ochre.home import Loads, OchreHome
from hil.plants.plant import Reading
from hil.trial import SETPOINT_C

_LEAST_SURPLUS_W = 500.0


class OchrePump:
    """OCHRE's controls say what they want. Under a limit, hot water comes first and the backup heater last."""

    def __init__(self, home: OchreHome) -> None:
        self._home, self._levers, self.setpoint_c = home, Levers(home.rated_w, _LEAST_SURPLUS_W), SETPOINT_C
        self._lived: list[tuple[Loads, float, float]] = []

    def draw(self, command: Command, reading: Reading, time: float) -> Draw:
        home, most_w, can_w = self._home, self._levers.most_w(command), self._home.state.compressor_most_w
        setpoint_c = self.setpoint_c + self._levers.flow_k(command) / FLOW_K_PER_ROOM_K
        own = home.wanted(setpoint_c, self._levers.tank_k(command))
        compressor_w, heater_w = own.compressor, own.heater
        if command.power_w is not None:  # The heater takes what is above the rating, or all in a frost too deep.
            most_w = min(most_w, command.power_w)
            compressor_w, heater_w = can_w, max(most_w - home.rated_w * (can_w > 0), 0)
        element_w = min(own.element, most_w) * (own.element <= most_w or not own.tank_compressor)
        tank_w = element_w or min(own.tank_compressor, most_w)
        compressor_w = min(compressor_w, most_w - tank_w)
        heater_w = min(heater_w, most_w - tank_w - compressor_w, home.most_heater_w)
        duty = "hot_water" if tank_w > 0 and compressor_w + heater_w <= 0 else "heating"
        return Draw(tank_w + compressor_w + heater_w, duty, heater_w + element_w, tank_w, element_w)

    def free_w(self, draw: Draw) -> float:
        return self._home.state.compressor_most_w

    def advance(self, command: Command, reading: Reading, time: float, draw: Draw, seconds: float) -> None:
        self._levers.advance(command, seconds)
        loads = Loads(draw.heating_w, draw.rooms_heater_w, draw.tank_w - draw.element_w, draw.element_w)
        self._lived.append((loads, self._levers.tank_k(command), seconds))

    def catch_up(self) -> None:
        for lived in self._lived:
            self._home.run(*lived)
        self._lived.clear()
