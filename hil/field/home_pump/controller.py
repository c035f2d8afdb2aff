"""Who gets the compressor and the heater: defrosting first, then hot water, then the rooms."""

from edged.control.pump import Command
from hil.field.home_pump.compressor import DEFROST_SHARE, Compressor
from hil.field.home_pump.cooling import Cooler
from hil.field.home_pump.heating import OWN_CONTROLS
from hil.field.home_pump.hot_water import COMPRESSOR_REACHES_C, HotWater
from hil.field.home_pump.levers import Levers
from hil.field.pump import Draw
from hil.plants.plant import Reading, WaterHome
from hil.trial import SETPOINT_C

HEATER_STAGES = 3
_MILD_C, _MILD_CHARGE_SHARE = 5.0, 0.7  # In mild air the tank's coil cannot take the compressor's whole heat.


class HomePump:
    """It reads its sensors in `catch_up`. Between two of those, only a command changes its draw."""

    def __init__(
        self, home: WaterHome, own_control: str, room_calls_heater: bool, time: float, offset_gain: float = 1.0
    ) -> None:
        self._home, self.setpoint_c, self._command = home, SETPOINT_C, Command()
        self._levers, self._compressor = Levers(home.rated_w, home.least_w, offset_gain), Compressor(home.rated_w)
        self._heating = Cooler(home) if own_control == "cooler" else OWN_CONTROLS[own_control](home, room_calls_heater)
        self._hot_water, self._stage_w = HotWater(time, home.backup_w > 0), home.backup_w / HEATER_STAGES
        self._lived: list[tuple[Draw, float]] = []

    def _duty(self, command: Command, reading: Reading) -> str:
        assert reading.tank_c is not None
        if self._compressor.is_frosted:
            return "defrost"
        tank_k = self._levers.tank_k(command)
        return "hot_water" if self._hot_water.is_due(reading.tank_c, tank_k) else "heating"

    def draw(self, command: Command, reading: Reading, time: float) -> Draw:
        home, duty, most_w = self._home, self._duty(command, reading), self._levers.most_w(command)
        heater_alone = duty == "hot_water" and (reading.tank_c or 0) >= COMPRESSOR_REACHES_C
        too_hot = home.flow_c >= home.highest_flow_c
        if command.power_w is not None:
            power_w = min(command.power_w, most_w, home.backup_w + home.rated_w * (not heater_alone))
            if power_w <= 0 or (duty == "heating" and too_hot):
                return Draw()
            return Draw(power_w, duty, power_w if heater_alone else max(power_w - home.rated_w, 0))
        if heater_alone and most_w >= self._stage_w:
            return Draw(self._stage_w, duty, self._stage_w)
        if most_w < home.least_w or self._compressor.must_rest:
            return Draw()
        if duty == "defrost":
            return Draw(min(DEFROST_SHARE * home.rated_w, most_w), duty)
        if duty == "hot_water" and not heater_alone:
            return Draw(min(home.rated_w * (_MILD_CHARGE_SHARE if reading.outdoor_c > _MILD_C else 1), most_w), duty)
        return Draw() if too_hot else self._for_the_rooms(command, most_w)

    def _for_the_rooms(self, command: Command, most_w: float) -> Draw:
        home, heating = self._home, self._heating
        wanted_w = heating.wanted_w(self._levers.flow_k(command))
        if wanted_w < home.least_w and not self._compressor.must_run:
            return Draw()
        compressor_w, heater_w = min(max(wanted_w, home.least_w), home.rated_w, most_w), 0.0
        if heating.stages and heating.heater_allowed and home.backup_w:
            heater_w = self._stage_w * min(heating.stages, min(most_w - compressor_w, home.backup_w) // self._stage_w)
        return Draw(compressor_w + heater_w, "heating", heater_w)

    def free_w(self, draw: Draw) -> float:
        return self._home.rated_w * (draw.duty == "heating")

    def advance(self, command: Command, reading: Reading, time: float, draw: Draw, seconds: float) -> None:
        self._levers.advance(command, seconds)
        if self._lived and self._lived[-1][0] == draw:
            seconds += self._lived.pop()[1]
        self._lived.append((draw, seconds))
        self._command = command

    def catch_up(self) -> None:
        home, command, seconds = self._home, self._command, dict.fromkeys(("heating", "hot_water", "defrost"), 0.0)
        outdoor_c = home.read().outdoor_c
        for draw, lived_s in self._lived:
            home.run(draw.compressor_w, draw.backup_w, draw.duty, lived_s)
            self._compressor.ran(draw.compressor_w, draw.duty, outdoor_c, lived_s)
            seconds[draw.duty] += lived_s
        self._lived.clear()
        reading, all_s, raised_k = home.read(), sum(seconds.values()), self._levers.flow_k(command)
        assert reading.tank_c is not None
        self._heating.setpoint_c = self.setpoint_c
        self._heating.observe(reading, raised_k, command.power_w is None and seconds["heating"] > all_s / 2, all_s)
        self._compressor.observe(reading.outdoor_c)
        tank_k = self._levers.tank_k(command)
        self._hot_water.observe(reading.tank_c, tank_k, seconds["hot_water"], self._heating.in_season, all_s)
