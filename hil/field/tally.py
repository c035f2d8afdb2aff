"""What the pump drew in a step, and for what, and how often its levers were moved."""

from edged.control.pump import Command
from hil.field.pump import Draw

_SUMS = ("heat_pump_w", "res_w", "heating_w", "rooms_heater_w", "backup_w", "hot_water_w", "free_w")
_OF_THE_SITE = ("site_w", "site_import_w", "battery_w")


def _moves(lever: str, old: object, new: object) -> bool:
    """Zero is a setting of a cap or a power. Of any other lever it is the same as none."""
    return old != new if lever in ("cap_w", "power_w") else (old or None) != (new or None)


class Tally:
    def __init__(self) -> None:
        self._sums, self._starts, self._running = dict.fromkeys(_SUMS + _OF_THE_SITE, 0.0), 0, False
        self._command, self._writes = Command(), 0

    def add(self, command: Command, draw: Draw, spare_pv_w: float, free_w: float, seconds: float) -> None:
        sums = self._sums
        sums["heat_pump_w"] += draw.power_w * seconds
        sums["res_w"] += min(draw.power_w, spare_pv_w) * seconds
        sums["heating_w"] += draw.heating_w * seconds
        sums["backup_w"] += draw.backup_w * seconds
        sums["hot_water_w"] += draw.hot_water_w * seconds
        sums["rooms_heater_w"] += draw.rooms_heater_w * seconds
        sums["free_w"] += free_w * seconds
        self._starts += draw.compressor_w > 0 and not self._running
        self._running = draw.compressor_w > 0
        if command is not self._command:
            last, self._command = vars(self._command), command
            self._writes += sum(_moves(lever, last[lever], value) for lever, value in vars(command).items())

    def add_site(self, site_w: float, battery_w: float, seconds: float) -> None:
        for name, power_w in zip(_OF_THE_SITE, (site_w, max(site_w, 0), battery_w), strict=True):
            self._sums[name] += power_w * seconds

    def close(self, step_s: float) -> dict[str, float]:
        """The means of the step that has ended, and the compressor's starts and the writes in it."""
        step = {name: total / step_s for name, total in self._sums.items()}
        step.update(grid_w=step["heat_pump_w"] - step["res_w"], starts=self._starts, writes=self._writes)
        self._sums, self._starts, self._writes = dict.fromkeys(_SUMS + _OF_THE_SITE, 0.0), 0, 0
        return step
