"""A home battery's commands, and whether it is what the configuration says."""

import math
from collections.abc import Callable, Sequence

from edged.base import HOUR_S, KW
from edged.control.pump import Command
from edged.control.site import Battery
from edged.devices.back_ends import Plain
from edged.devices.modbus.link import DeviceError
from edged.devices.modbus.storage import Storage

_TELLING_PERCENT = 15  # Less may be the rounding of a state of charge, or its correction.
_FITS = (0.65, 1.5)  # Of the capacity, with age, cold and what a maker holds back.
_LONGEST_GAP_S = 900
_LEAST_W, _TURNED_AFTER_S, _IGNORED_AFTER_S, _TRIED_AGAIN_S = 500, 120, 900, 6 * HOUR_S
_TAPERS_PERCENT = 10  # So near either end, a battery gives or takes less than it is told to.


class Watch:
    """It sets the power against the state of charge, and both against the command."""

    def __init__(self, battery: Battery) -> None:
        self._battery, self._last = battery, (-math.inf, 0.0)
        self._from_percent, self._given_wh, self._misfits = 0.0, 0.0, 0
        self._misfit: str | None = None
        self._strays_since, self._ignored = math.inf, (-math.inf, "")

    def problem(self, now: float) -> str | None:
        return self._misfit or (self._ignored[1] if now < self._ignored[0] else None)

    def saw(self, now: float, power_w: float, percent: float, told_w: float | None) -> None:
        (before, before_w), self._last, kept = self._last, (now, power_w), self._battery.kept
        if now - before > _LONGEST_GAP_S:
            self._from_percent, self._given_wh = percent, 0.0
        else:
            self._given_wh += before_w * (1 / kept if before_w > 0 else kept) * (now - before) / HOUR_S
        fell, counted = self._from_percent - percent, 100 * self._given_wh / KW / self._battery.capacity_kwh
        if abs(fell) >= _TELLING_PERCENT or abs(counted) >= 3 * _TELLING_PERCENT:
            self._judge(counted / fell if fell else math.inf)
            self._from_percent, self._given_wh = percent, 0.0
        self._follows(now, power_w, percent, told_w or 0.0, told_w is not None)

    def _judge(self, share: float) -> None:
        """Once may be a jump of the state of charge, unless the power went clearly the other way."""
        self._misfits = 0 if _FITS[0] < share < _FITS[1] else self._misfits + 1
        if -_FITS[1] < share < -_FITS[0] or (share < 0 and self._misfits > 1):
            self._misfit = "its power has the wrong sign. Discharging is above zero: change readings.battery_w.invert"
        elif self._misfits > 1:
            holds = f"about {share * self._battery.capacity_kwh:.1f} kWh" if share < math.inf else "far more"
            self._misfit = f"it holds {holds}, not {self._battery.capacity_kwh:g}. Correct battery.capacity_kwh"
        elif not self._misfits:
            self._misfit = None

    def _follows(self, now: float, power_w: float, percent: float, told_w: float, is_told: bool) -> None:
        end = self._battery.reserve_percent if told_w > 0 else 100
        is_able = told_w == 0 or abs(percent - end) > _TAPERS_PERCENT
        strays = is_told and is_able and abs(power_w - told_w) > max(_LEAST_W, abs(told_w) / 2)
        self._strays_since = min(self._strays_since, now) if strays else math.inf
        if abs(power_w + told_w) < abs(told_w) / 4 and now - self._strays_since >= _TURNED_AFTER_S:
            self._ignored = math.inf, "it does the opposite of its command. Change commands.battery_w.invert"
        elif now - self._strays_since >= _IGNORED_AFTER_S:
            self._ignored = now + _TRIED_AGAIN_S, "it does not follow its command. Check what it allows"


class BatteryUnit:
    def __init__(self, battery: Battery | None, outputs: Sequence[Plain | Storage], monotonic: Callable[[], float]):
        self.outputs, self._monotonic, self._watch = outputs, monotonic, battery and Watch(battery)
        self.write_fault: str | None = None
        self._told_w: float | None = None
        self._is_released = False

    @property
    def misfit(self) -> str | None:
        return self._watch.problem(self._monotonic()) if self._watch else None

    @property
    def problem(self) -> str | None:
        budgets = (budget for output in self.outputs for budget in output.budgets.values())
        spent = "its daily budget of writes is used up" * any(one.spent(self._monotonic()) for one in budgets)
        unfit = next(filter(None, (output.problem for output in self.outputs)), None)
        return self.misfit or self.write_fault or unfit or spent or None

    def saw(self, power_w: float | None, percent: float | None) -> None:
        if self._watch and power_w is not None and percent is not None:
            self._watch.saw(self._monotonic(), power_w, percent, self._told_w)

    async def apply(self, power_w: float | None, urgent: bool) -> bool:
        self._told_w, self.write_fault = power_w, None
        for output in self.outputs:
            try:
                if power_w is None and self._is_released:
                    await output.keep_released()
                else:
                    await output.apply(Command(battery_w=power_w), urgent)
            except DeviceError as error:
                self.write_fault = str(error)
        self._is_released = power_w is None and not self.write_fault
        return not self.write_fault
