"""BOPTEST's house, as the harness sees it."""

import contextlib
from typing import Annotated

from pydantic import BaseModel, Field, FiniteFloat

from edged.base import DAY_S
from hil.plants.boptest.scenario import ZERO_C_K, Kelvin
from hil.plants.boptest.service import RunningTest
from hil.plants.plant import Reading, second_of_year
from hil.trial import STEP_S

_WARM_UP_S = 7 * DAY_S  # As before each of BOPTEST's own periods.
_GRAIN_S = 30  # BOPTEST records at this interval, and works out its KPIs from that record.

_Watts = Annotated[FiniteFloat, Field(gt=-1)]  # Its solver gives zero only roughly.


class _Measured(BaseModel):
    time: FiniteFloat
    room_k: Kelvin = Field(alias="reaTZon_y")
    return_k: Kelvin = Field(alias="reaTRet_y")
    outdoor_k: Kelvin = Field(alias="weaSta_reaWeaTDryBul_y")
    solar_w_m2: FiniteFloat = Field(alias="weaSta_reaWeaHGloHor_y")
    compressor_w: _Watts = Field(alias="reaPHeaPum_y")
    fan_w: _Watts = Field(alias="reaPFan_y")
    circulator_w: _Watts = Field(alias="reaPPumEmi_y")


class BoptestHouse:
    """The test begins only when the house is first looked at.

    The case takes a compressor speed, and its fan alone draws 510 W at any speed above zero. So a mean power is given
    to it as full speed for a part of each step.
    """

    rated_w = 3600.0  # With fan and circulator: about the mean at full speed in BOPTEST's reference results.
    curve_slope = 0.35  # There the return is at about 28 °C when it is 2 °C outside.

    def __init__(self, url: str, start: float) -> None:
        self._url, self._time_s = url, second_of_year(start)
        self._test: RunningTest | None = None
        self._owed_s = self._owed_j = 0.0
        self._step_s, self._full_w = 0, self.rated_w

    def _running(self) -> RunningTest:
        if self._test is None:
            with contextlib.ExitStack() as on_failure:
                test = on_failure.enter_context(contextlib.closing(RunningTest(self._url)))
                self._take(test, self._begin(test))
                on_failure.pop_all()
            self._test = test
        return self._test

    def _begin(self, test: RunningTest) -> _Measured:
        test.ask("PUT", "scenario", dict, electricity_price="highly_dynamic")
        return test.ask("PUT", "initialize", _Measured, start_time=self._time_s, warmup_period=_WARM_UP_S)

    def _take(self, test: RunningTest, measured: _Measured) -> None:
        if abs(measured.time - self._time_s) > 1:
            raise test.fault(f"its clock is at {measured.time:.0f} s, and should be at {self._time_s:.0f} s")
        self._measured = measured

    def read(self) -> Reading:
        self._running()
        now = self._measured
        return Reading(now.room_k - ZERO_C_K, now.outdoor_k - ZERO_C_K, now.solar_w_m2, now.return_k - ZERO_C_K)

    def _advance(self, speed: int, seconds: int) -> None:
        """The fan and the circulator follow the compressor by themselves."""
        test = self._running()
        if seconds != self._step_s:
            test.ask("PUT", "step", dict, step=seconds)
        self._step_s, self._time_s = seconds, self._time_s + seconds
        self._take(test, test.ask("POST", "advance", _Measured, oveHeaPumY_u=speed, oveHeaPumY_activate=1))

    def _whole_step(self) -> None:
        """What rounding leaves over is made up in the next step. What the pump is too small for is not."""
        on_s = min(max(_GRAIN_S * round(self._owed_j / self._full_w / _GRAIN_S), 0), STEP_S)
        if on_s:
            self._advance(1, on_s)
            drawn_w = self._measured.compressor_w + self._measured.fan_w + self._measured.circulator_w
            self._full_w = drawn_w if drawn_w > 0 else self._full_w
            self._owed_j = min(self._owed_j - drawn_w * on_s, self._full_w * _GRAIN_S / 2)
        if on_s < STEP_S:
            self._advance(0, STEP_S - on_s)

    def step(self, power_w: float, seconds: float) -> None:
        """Time short of a whole step waits for the next call."""
        while seconds > 1e-6:
            part_s = min(seconds, STEP_S - self._owed_s)
            self._owed_s, self._owed_j, seconds = (
                self._owed_s + part_s,
                self._owed_j + power_w * part_s,
                seconds - part_s,
            )
            if self._owed_s >= STEP_S - 1e-6:
                self._owed_s = 0.0
                self._whole_step()

    def scores(self) -> dict[str, float]:
        """BOPTEST's own KPIs, from the start to now. Those that the case lacks are left out."""
        kpis = self._running().ask("GET", "kpi", dict[str, FiniteFloat | None])
        return {name: value for name, value in kpis.items() if value is not None}

    def close(self) -> None:
        if self._test:
            self._test.close()
        self._test = None
